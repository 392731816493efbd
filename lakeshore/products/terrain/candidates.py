"""Selects the ground candidates: the one echo of each 0.5 m cell from which the terrain is built.

A terrain model must see far beyond the halo that a tile's points can afford. So these few echoes are selected
while a file is decoded, and sent further as a stream of their own. The lowest of each 5 m cell goes
further still, past the widest building. The best echo of a cell is the best of the candidates from each file,
so it does not matter how files cut the cell.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lakeshore.engine.stages.cleaning import NOISE
from lakeshore.engine.stages.definitions import PointStream
from lakeshore.grid.classes import UNDECIDED, Meaning, in_landscape, meant_as
from lakeshore.grid.points import STEPS, Columns
from lakeshore.kernels.candidates import pick_candidates
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import of_classes
from lakeshore.products.terrain import roofs

CELL = 0.5  # metres
CELL_STEPS = round(CELL * STEPS)
CANDIDATE_FIELDS = {"x": np.int32, "y": np.int32, "z": np.int32, "labelled": np.bool_, NOISE: np.bool_}
CANDIDATES = "ground_candidates"  # the name of their stream
LOWEST = "lowest_candidates"  # and of the one with the lowest in each wide cell
UNLABELLED = "unlabelled"  # the name of the stream's count of points that were decoded without any ground
USUAL_CLASSES = (2, 9)  # they stand for every class that means ground or water
_WATER = 9  # the LAS class
_MEMORY, _WIDE_MEMORY = 300, 4  # bytes that the terrain model needs for each square metre of the two streams

Origin = Literal["auto", "class", "filter"]


@dataclass(frozen=True)
class CandidateRule:
    """Which echoes stand for the ground, and how far around a tile they are needed."""

    halo: int  # metres; a multiple of 10
    labelled_halo: int  # the part of it that is used where all candidates are labelled
    wide_halo: int  # that of LOWEST
    origin: Origin
    classes: tuple[int, ...]

    @property
    def streams(self) -> tuple[PointStream, PointStream]:
        settings = {"halo": self.halo, "origin": self.origin, "classes": self.classes}
        fields, wide = dict.fromkeys("xyz", np.int32), self.wide_halo
        costs = CELL**-2, _MEMORY
        return (
            PointStream(
                CANDIDATES, CANDIDATE_FIELDS, settings, self.select, self.halo, *costs, self.used_halo
            ),
            PointStream(LOWEST, fields, wide, self.select_lowest, wide, roofs.CELL**-2, _WIDE_MEMORY),
        )

    def used_halo(self, candidates: Columns) -> int:
        return self.labelled_halo if candidates["labelled"].all() else self.halo

    def select(self, points: Columns) -> tuple[Columns, dict[str, int]]:
        """Pick each cell's most central ground point or, without ground classes, its lowest last echo.

        The UNLABELLED count is returned with them.
        """
        wanted, labelled, has_ground = self._wanted(points)
        labels = np.full(len(wanted), labelled)
        best = pick_candidates(points["x"], points["y"], points["z"], labels, wanted, CELL_STEPS)
        candidates = {axis: points[axis][best] for axis in "xyz"}
        candidates |= {"labelled": labels[: len(best)], NOISE: np.zeros(len(best), bool)}
        # Doubtful ground has its own warning.
        doubted = not has_ground and meant_as(points["meaning"], Meaning.DOUBTFUL_GROUND).any()
        return candidates, {UNLABELLED: 0 if has_ground or doubted else len(wanted)}

    def select_lowest(self, points: Columns) -> tuple[Columns, dict[str, int]]:
        """Pick the lowest of the same points in each wide cell."""
        x, y, z = (points[axis] for axis in "xyz")
        best = pick_candidates(x, y, z, np.zeros(len(x), bool), self._wanted(points)[0], roofs.CELL * STEPS)
        return {"x": x[best], "y": y[best], "z": z[best]}, {}

    def _wanted(self, points: Columns) -> tuple[Array, bool, bool]:
        """The points that may be candidates, whether they count as labelled, and whether any is ground."""
        ground, water = self._ground_and_water(points)
        has_ground, meanings = bool(ground.any()), points["meaning"]  # water alone does not show it
        if labelled := self.origin == "class" or (self.origin == "auto" and has_ground):
            wanted = ground | water
        else:
            wanted = (points["return_number"] >= points["echo_count"]) | meant_as(meanings, Meaning.WATER)
            wanted = (wanted if wanted.any() else ~wanted) & in_landscape(meanings)  # or first echoes alone
            if self.origin == "auto" and not meant_as(meanings, *UNDECIDED).any():
                wanted &= ~meant_as(meanings, Meaning.VEGETATION, Meaning.BUILDING)  # its ground is elsewhere
        return wanted, labelled, has_ground

    def _ground_and_water(self, points: Columns) -> tuple[Array, Array]:
        if self.classes == USUAL_CLASSES:
            ground = (
                (Meaning.GROUND, Meaning.DOUBTFUL_GROUND) if self.origin == "class" else (Meaning.GROUND,)
            )
            return meant_as(points["meaning"], *ground), meant_as(points["meaning"], Meaning.WATER)
        codes, chosen = points["classification"], set(self.classes)
        return of_classes(codes, chosen - {_WATER}), of_classes(codes, chosen & {_WATER})
