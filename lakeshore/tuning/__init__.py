"""Rule sets fitted to field plots."""
