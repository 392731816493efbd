"""The floodplain product: maps the height and density of herbs, and the hydraulic roughness that they cause.

It follows Straatsma and Middelkoop, "Extracting structural characteristics of dormant herbaceous floodplain
vegetation from airborne laser scanner data".

Start with `product`. `measuring` computes statistics of the points, the regressions in `models` turn them
into height and density, and `roughness` turns those into Chézy and Manning coefficients. `field_plots` and
`fitting` fit new regressions to field plots.
"""
