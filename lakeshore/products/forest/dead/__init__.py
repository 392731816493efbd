"""Finds dead crowns in the photographs from a few that the user has marked.

`steps` runs the parts in order. `marks` reads the user's files, `sampling` cuts windows around the marks, and
`training` fits a `model` to the `features` of their cells. `mapping` applies it, `outlines` writes the
crowns, and `report` shows them.
"""
