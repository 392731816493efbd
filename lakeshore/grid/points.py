"""Points as a dict of NumPy columns, and the integer units of their coordinates and scan angles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array

STEPS = 100_000
"""Coordinates are integers, this many to the metre: exact for any usual LAS scale, whatever the offset."""
Columns = dict[str, Array]


ANGLE_STEP = 0.006  # degrees
Fields = Mapping[str, Any]  # the type of each column, in the order of the file


def select(columns: Columns, which: Array | slice) -> Columns:
    """The rows that a mask, indices or a slice pick."""
    return {name: values[which] for name, values in columns.items()}


def concatenate(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
