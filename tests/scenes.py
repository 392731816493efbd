"""A small scanned landscape with known truth, to be delivered in awkward ways.

From the south: trees and a house, bare ground, reed, and a lake. The scan lines run north. The reed west of
x = 30 loses a third of its pulses, as die-back reed does.
"""

from dataclasses import dataclass, replace

import numpy as np
import rasterio

from tests.surveys import write_las

WIDTH, LENGTH = 80, 120
ORIGIN = (412_040, 5_731_060)
BARE, REED, LAKE = 40, 70, 95  # where each begins
_YEAR = 31_557_600  # seconds


def ground(y):
    return 41.3 + 0.02 * np.maximum(LAKE - y, 0)


@dataclass(frozen=True)
class Cloud:
    """Columns under laspy's names, with x and y from ORIGIN."""

    columns: dict

    def __getitem__(self, key):
        if isinstance(key, str):
            return self.columns[key]
        return Cloud({name: values[key] for name, values in self.columns.items()})

    def __len__(self):
        return len(self["x"])

    def __add__(self, other):
        return Cloud({name: np.concatenate([self[name], other[name]]) for name in self.columns})

    def having(self, **columns):
        full = {name: np.broadcast_to(values, len(self)).copy() for name, values in columns.items()}
        return replace(self, columns=self.columns | full)

    def years_later(self, years):
        return self.having(gps_time=self["gps_time"] + years * _YEAR)

    def moved(self, count, rise, seed=0):
        """Unclassified echoes `rise` metres above some pulses' last ones."""
        last = np.flatnonzero(self["return_number"] == self["number_of_returns"])
        chosen = self[np.random.default_rng(seed).choice(last, count, replace=False)]
        return chosen.having(z=chosen["z"] + rise, classification=1)

    def write(self, path, **options):
        return write_las(path, **{"origin": ORIGIN, "point_format": 6} | self.columns | options)


def scan(density=4.0, seed=0):
    """The landscape as flown in May 2017, in EPSG:32633."""
    rng, step = np.random.default_rng(seed), density**-0.5
    lines, shots = np.mgrid[: int(WIDTH / step), : int(LENGTH / step)].reshape(2, -1)
    x, y = ((index + 0.5) * step + rng.uniform(-0.02, 0.02, len(lines)) for index in (lines, shots))
    time = 1.79e8 + lines / 100 + shots / 80_000
    floor = ground(y) + rng.normal(0, 0.012, len(x))
    lake, reed = y >= LAKE, (y >= REED) & (y < LAKE)
    house = (x > 52) & (x < 70) & (y > 11) & (y < 27)
    crowns = 17 - 0.35 * ((x % 11 - 5.5) ** 2 + (y % 11 - 5.5) ** 2) - rng.exponential(1.0, len(x))
    tree = (x < 44) & (y < 33) & (crowns > 6)
    stem = reed & (rng.random(len(x)) < 0.85)
    height = np.select([house, tree, stem], [7.5, crowns, rng.uniform(1.3, 2.2, len(x))], 0)
    passes = tree & (rng.random(len(x)) < 0.45)
    first = Cloud(
        {
            "x": x,
            "y": y,
            "z": floor + height,
            "gps_time": time,
            "classification": np.select([house, tree, stem, lake], [6, 5, 4, 9], 2),
            "return_number": np.ones(len(x), int),
            "number_of_returns": 1 + passes,
            "intensity": np.select([lake, reed], [6, 65], 95),
            "point_source_id": np.full(len(x), 3),
        }
    )
    second = first.having(z=floor, classification=2, return_number=2)[passes]
    cloud = first[~(reed & (x < 30) & (rng.random(len(x)) < 0.33))] + second
    return cloud[np.argsort(cloud["gps_time"], kind="stable")]


def hectares(summary):
    return np.array([item["hectares"] for item in summary["maps"][0]["classes"]])


def terrain_error(out):
    """The largest error of the terrain, or NaN if it has a hole."""
    with rasterio.open(f"{out}/maps/terrain.tif") as image:
        window = image.window(ORIGIN[0] + 1, ORIGIN[1] + 1, ORIGIN[0] + WIDTH - 1, ORIGIN[1] + LENGTH - 1)
        terrain = image.read(1, window=window)[::-1]
    return np.abs(terrain - ground(1.25 + np.arange(len(terrain))[:, None] / 2)).max()


def warnings_with(summary, *words):
    return [text for text in summary["warnings"] if all(word in text for word in words)]
