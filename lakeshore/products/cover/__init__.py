"""Land cover from the points alone: water, wetland, trees and shrubs, open land and buildings.

`echoes` describes each cell of 1 m from its points. `voids` and `water` find the water, `buildings` the
roofs, and `signs` and `plants` the wetland and the woody plants. `decision` turns their scores into classes,
and `squares` does all that for a tile.
"""
