"""The catalog: its keys, how its YAML is checked, and the input that it names."""
