"""Writes the field data of a simulated survey: trajectory, reference surfaces, plots and check points."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from lakeshore.calibration.positions import week_time
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.tables import write_csv
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.shore import CLASS_NAMES, YARDS, surface_at
from lakeshore.simulation.survey import CRS, ORIGIN
from lakeshore.simulation.town import buildings_in, trees_in

PLOT_SIDE = 10.0  # metres
_PURE = 0.9  # share of a plot that has its class
_CANDIDATES = 20_000
_SBET_RATE, _SBET_VALUES = 50, 17


def flight_path(strips: Sequence[Strip], scanner: Scanner) -> Array:
    """Rows of time, x, y and z, from two seconds before each strip to two after."""
    rows = []
    for strip in strips:
        elapsed = np.arange(-2, abs(strip.end - strip.start) / scanner.speed + 2, 1 / _SBET_RATE)
        x = strip.start + np.sign(strip.end - strip.start) * scanner.speed * elapsed
        z = scanner.altitude + strip.climb + strip.height_offset
        rows.append(np.column_stack(np.broadcast_arrays(strip.time + elapsed, x, strip.y, z)))
    return np.concatenate(rows) + np.array([0, *ORIGIN])


def write_sbet(path: Path, strips: Sequence[Strip], scanner: Scanner) -> None:
    """Write the strips' trajectory as an SBET file."""
    time, x, y, z = flight_path(strips, scanner).T
    longitude, latitude = np.radians(crs.transformer(CRS, crs.DEGREES).transform(x, y))
    records = np.zeros((len(time), _SBET_VALUES), "<f8")
    records[:, :4] = np.column_stack([week_time(time), latitude, longitude, z])
    records.tofile(path)


def write_reference(path: Path, yards: Mapping[str, tuple[Bounds, float]] = YARDS) -> None:
    """Write the calibration's reference surfaces as CSV: the yards without their outermost metre."""
    rows = [(name, value, CRS, _in_crs(box.grown(-1))) for name, (box, value) in yards.items()]
    write_csv(path, [("name", "reflectance", "crs", "wkt"), *rows])


def write_cadastre(trees: Path, buildings: Path, area: Bounds) -> None:
    """Write the town's tree stems and the outlines of its buildings as two CSV files."""
    stems = (trees_in(area) + ORIGIN[:2]).round(2).tolist()
    write_csv(trees, [("x", "y", "crs"), *((x, y, CRS) for x, y in stems)])
    write_csv(buildings, [("crs", "wkt"), *((CRS, _in_crs(box)) for box in buildings_in(area))])


def write_plots(path: Path, area: Bounds, count: int, seed: int = 0) -> list[Bounds]:
    """Write square plots of one class each as CSV, and return their boxes.

    They lie at random in the scene's `area` and do not touch. The classes take turns.
    """
    random = np.random.default_rng(seed)
    corners = np.floor(random.uniform(area[:2], area.grown(-PLOT_SIDE)[2:], (_CANDIDATES, 2)) * 10) / 10
    within = (np.mgrid[0:5, 0:5].reshape(2, -1) + 0.5) * PLOT_SIDE / 5
    labels = surface_at(*(corners.T[:, :, None] + within[:, None, :]).reshape(2, -1)).label.reshape(
        _CANDIDATES, -1
    )
    waiting = {code: iter(corners[(labels == code).mean(axis=1) >= _PURE]) for code in CLASS_NAMES}
    plots: list[tuple[Bounds, int]] = []
    for code in (list(CLASS_NAMES) * count)[:count]:
        boxes = (Bounds(x, y, x + PLOT_SIDE, y + PLOT_SIDE) for x, y in waiting[code])
        if box := next((box for box in boxes if not any(box.meets(other) for other, _ in plots)), None):
            plots.append((box, code))
    rows = [(f"P{i + 1:02}", CLASS_NAMES[code], CRS, _in_crs(box)) for i, (box, code) in enumerate(plots)]
    write_csv(path, [("id", "class", "crs", "wkt"), *rows])
    return [box for box, _ in plots]


def write_checks(
    path: Path, area: Bounds, plots: Sequence[Bounds], count: int, balanced: bool = False, seed: int = 0
) -> None:
    """Write random check points as CSV, at least a plot's width from every plot, edges of stands included.

    `balanced` takes as many of each true class, which suits accuracies but not estimates of area.
    """
    x, y = np.random.default_rng([seed, 1]).uniform(area[:2], area[2:], (50 * count, 2)).round(2).T
    taken = shapely.union_all([shapely.box(*box.grown(PLOT_SIDE)) for box in plots])
    labels, is_free = surface_at(x, y).label, ~shapely.intersects_xy(taken, x, y)
    # The plots take up more of the rare classes, so each class gets the points of a draw that ignores them.
    wanted = {
        code: count // len(CLASS_NAMES) if balanced else (labels[:count] == code).sum()
        for code in CLASS_NAMES
    }
    chosen = np.concatenate(
        [np.flatnonzero(is_free & (labels == code))[:size] for code, size in wanted.items()]
    )
    rows = [
        (CLASS_NAMES[labels[i]], round(x[i] + ORIGIN[0], 2), round(y[i] + ORIGIN[1], 2), CRS)
        for i in (chosen if balanced else np.sort(chosen))
    ]
    write_csv(path, [("class", "x", "y", "crs"), *rows])


def _in_crs(box: Bounds) -> str:
    return shapely.to_wkt(shapely.box(*(np.array(box) + ORIGIN[:2] * 2)), rounding_precision=2)
