"""What a run tells of itself: run.json and report.html."""
