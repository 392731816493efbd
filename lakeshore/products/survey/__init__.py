"""The survey product: maps the quality of the survey itself. No catalog names it; it comes with the others.

It compares the heights of overlapping strips, as in section 3.3.3 of the wetland paper (Zlinszky et al.
2012). `strips` computes the layers, `product` has the stages, and `report` the report's section.
"""
