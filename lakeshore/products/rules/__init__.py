"""Decision trees that users write as YAML."""
