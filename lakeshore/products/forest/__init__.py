"""The forest product: maps the defoliation of floodplain forest from aerial photographs.

It follows Bucha and Slávik (2013), "Improved methods of classification of multispectral aerial photographs:
evaluation of floodplain forests in the inundation area of the Danube".

Start with `procedure`, which runs the steps in order once `product` has checked the inputs. `stands`,
`tree_signs` and `crowns` make the mask. `dead` finds dead crowns from a few marked ones. `transformation`,
`groups` and `defoliation` turn colours into defoliation, which `tree_defoliation` and `compartments` average.
"""
