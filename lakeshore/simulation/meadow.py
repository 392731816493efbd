"""Simulates dormant herbs on undulating ground, under a first-pulse scanner (Straatsma and Middelkoop).

The meadow is a chequerboard of even stands, of which one in nine is bare. x and y are metres.
"""

import datetime
from pathlib import Path

import laspy
import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.io.tables import write_csv
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.flight import fire
from lakeshore.simulation.noise import lattice, patches
from lakeshore.simulation.survey import CRS, ORIGIN, new_header, writing_laz
from lakeshore.simulation.waveform import covering_flight, pulses_in

STAND, PLOT_RADIUS = 20, 8.0  # a plot has the paper's 200 m²
_STEM_SPREAD = 0.15  # the deviation of a stem's height, as a share of the stand's
_RANGE_NOISE = 0.04  # metres
_FIELD_ERRORS = 0.05, 0.15  # of a measured height in metres, and of a density as a share


def ground_at(x: Array, y: Array) -> Array:
    return 0.01 * x + 0.6 * patches(x, y, 25, 60) + 0.12 * patches(x, y, 6, 61)


def stand_at(x: Array, y: Array) -> tuple[Array, Array]:
    """The herbs' height, from 0.2 to 2 m, and density, from 0.05 to 0.7 per metre. Both are 0 where bare."""
    column, row = np.floor(x / STAND), np.floor(y / STAND)
    grown = (column % 3 != 1) | (row % 3 != 1)
    return grown * (0.2 + 1.8 * lattice(column, row, 62)), grown * (0.05 + 0.65 * lattice(column, row, 63))


def write_meadow(path: Path, area: Bounds, density: float, seed: int = 0) -> None:
    """Write a survey of the meadow as an unclassified LAZ file, with `density` pulses a square metre.

    Each metre of stems stops pulses at a rate that equals the density of the stems.
    """
    scanner, (strip, _) = covering_flight(area, 2 * density)
    header, random = new_header("1.2", 1, datetime.date(2003, 3, 1)), np.random.default_rng(seed)
    with writing_laz(path, header) as writer:
        for pulses in fire(scanner, strip):
            inside = pulses_in(pulses, area)
            x, y = pulses.x[inside], pulses.y[inside]
            height, stems = stand_at(x, y)
            path_length = random.exponential(1, len(x)) / np.maximum(stems, 1e-9)
            hit = np.maximum(height * random.normal(1, _STEM_SPREAD, len(x)) - path_length, 0)
            points = laspy.ScaleAwarePointRecord.zeros(len(x), header=header)
            points.x, points.y, points.gps_time = x + ORIGIN[0], y + ORIGIN[1], pulses.time[inside]
            points.z = ground_at(x, y) + hit + random.normal(0, _RANGE_NOISE, len(x)) + ORIGIN[2]
            points.return_number = points.number_of_returns = np.ones(len(x), np.uint8)
            writer.write_points(points)


def write_herb_plots(path: Path, area: Bounds, seed: int = 0) -> None:
    """Write as CSV a plot in the middle of each stand of herbs, measured with the errors of field work."""
    x, y = (np.array(area.grown(-1).tiles(STAND)).T + 0.5) * STAND
    (height, density), random = stand_at(x, y), np.random.default_rng(seed)
    measured = np.abs(
        [
            height + random.normal(0, _FIELD_ERRORS[0], len(x)),
            density * random.normal(1, _FIELD_ERRORS[1], len(x)),
        ]
    )
    values = np.column_stack([x + ORIGIN[0], y + ORIGIN[1], *measured.round(3)])[height > 0].tolist()
    rows = ((f"H{number:02}", *row, PLOT_RADIUS, CRS) for number, row in enumerate(values, 1))
    write_csv(path, [("id", "x", "y", "height", "density", "radius", "crs"), *rows])
