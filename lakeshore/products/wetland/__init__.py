"""The wetland product: maps reed wetland vegetation by genus, and reed by its health.

It follows Zlinszky, Mücke, Lehner, Briese and Pfeifer (2012), "Categorizing wetland vegetation by airborne
laser scanning on Lake Balaton and Kis-Balaton, Hungary".

Start with `product`, which joins the layers of `features` to the decision tree that `rules` applies; the
paper's tree is preset.yaml. `dropouts` finds the pulses that gave no echo. `tuning` fits rules to field
plots, and `explanation` tells why a cell has its class.
"""
