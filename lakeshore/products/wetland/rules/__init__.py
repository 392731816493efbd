"""Rule sets: decision trees that users write as YAML, and that turn layers into a class map.

`ruleset` reads the file, `conditions` evaluates the condition of one rule, and `classify` applies the whole
tree. `smoothing` and `masks` then correct the map. `writing` saves a rule set.
"""
