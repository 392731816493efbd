"""Rule sets: decision trees that users write as YAML."""
