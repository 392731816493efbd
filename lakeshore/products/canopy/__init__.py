"""The canopy product: a canopy height model without pits or holes, a surface model and a hillshade.

`model` makes the heights from the highest echoes, `shading` lights the surface, and `change` compares the
canopy and the terrain of two surveys.
"""
