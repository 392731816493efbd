"""The structure product: maps the metrics of vegetation height that ecologists take from national surveys.

The metrics and their names are those of Laserfarm and laserchicken (the eEcoLiDAR project). `settings` lists
the layers, and `product` computes them.
"""
