"""Tells a normalised survey, whose z is a height above the ground, by its terrain."""

from collections.abc import Mapping

AT_ZERO, MOSTLY = 0.1, 0.9  # so much of its terrain is within so many metres of 0
_FEWEST_CELLS = 400  # a smaller patch may lie there by chance


def is_normalised(terrain_cells: Mapping[int, int]) -> bool:
    """`terrain_cells` is the number of cells for each centimetre of elevation."""
    at_zero = sum(count for centimetres, count in terrain_cells.items() if abs(centimetres) < 100 * AT_ZERO)
    return at_zero > max(MOSTLY * sum(terrain_cells.values()), _FEWEST_CELLS)
