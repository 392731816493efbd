"""The trees product: the top and the crown of each single tree.

`detection` finds them in the canopy height, `attributes` measures them, and `report` sums them up.
"""
