"""The canopy product: a canopy height model without pits or holes, a surface model and a hillshade.

`model` makes the heights from the highest echoes, and `shading` lights the surface.
"""
