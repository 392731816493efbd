"""The public functions and `Results`, and the steps of a run. `lakeshore.__all__` names what is public."""
