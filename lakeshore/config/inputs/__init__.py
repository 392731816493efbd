"""What a catalog's paths resolve to: its point files, its images and its area of interest."""
