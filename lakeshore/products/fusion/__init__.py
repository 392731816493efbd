"""The fusion product: maps land cover and its change from images of several dates and a lidar wetland map.

It is the multi-layer fusion Markov random field of Shadaydeh, Zlinszky, Manno-Kovács and Szirányi (2017),
"Wetland mapping by fusion of airborne laser scanning and multitemporal multispectral satellite imagery".

Start with `procedure`, which runs the paper's steps in order once `product` has checked the inputs. `steps`,
`clustering` and `gaussians` do the arithmetic. `evidence` and `naming` give the clusters their names.
"""
