"""Labels segments as vegetation or buildings for training (section 4.5).

The labels come from files of trees and buildings, or from the classes of the survey's points.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError
from lakeshore.grid.classes import STANDARD, Meaning
from lakeshore.io.vectors.features import Features, read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.kernels.compiling import Array
from lakeshore.products.urban.echoes import ABOVE
from lakeshore.products.urban.stored_segments import Segments

VEGETATION_CLASSES, BUILDING_CLASSES = STANDARD[Meaning.VEGETATION], STANDARD[Meaning.BUILDING]
LEAST_AREA = 1.0  # m²; a smaller segment has too few echoes to learn from
_OVERLAP = 0.5


@dataclass(frozen=True)
class Labelled:
    """The segments that have a label, and whether each is vegetation or else a building."""

    places: Array  # the indices of the labelled segments
    vegetation: Array
    warnings: list[str]


@dataclass(frozen=True)
class LabelSources:
    """Where the labels come from. Without a file of trees or buildings, the survey's classes are used."""

    trees: VectorFile | None = None
    buildings: VectorFile | None = None
    vegetation_classes: Sequence[int] = VEGETATION_CLASSES
    building_classes: Sequence[int] = BUILDING_CLASSES
    min_area: float = LEAST_AREA

    def label(self, segments: Segments, least: int) -> Labelled:
        """Label the segments, and raise an error unless each label is given to `least` of them.

        A segment that is both vegetation and building, or neither, or smaller than `min_area`, is left out.
        """
        if shared := set(self.vegetation_classes) & set(self.building_classes):
            raise LakeshoreError(
                f"Class {min(shared)} is given for both vegetation and buildings. Choose one."
            )
        box = segments.cube.bounds
        trees, buildings = (
            file and read_features(file, segments.cube.crs, box) for file in (self.trees, self.buildings)
        )
        shares = [] if trees and buildings else self._class_shares(segments)
        vegetation = _under(segments, trees) if trees else shares[0] > _OVERLAP
        built = _under(segments, buildings.require_polygons()) if buildings else shares[1] > _OVERLAP
        places = np.flatnonzero((vegetation != built) & (segments.columns["area"] >= self.min_area))
        for marked, kind, file, classes, option in (
            (
                vegetation,
                "vegetation",
                self.trees,
                self.vegetation_classes,
                "--trees or --vegetation-classes",
            ),
            (built, "buildings", self.buildings, self.building_classes, "--buildings or --building-classes"),
        ):
            if (count := marked[places].sum()) < least:
                origin = file.path if file else f"the survey's class {', '.join(map(str, classes))}"
                cure = "Check its CRS, and that it covers the survey" if file else f"Give {option}"
                raise LakeshoreError(
                    f"{count} of the {len(segments):,} segments of {segments.output.folder} are {kind} by "
                    f"{origin}, and {least} are needed. {cure}."
                )
        notes = [note for file in (trees, buildings) if file for note in file.notes]
        return Labelled(places, vegetation[places], notes)

    def _class_shares(self, segments: Segments) -> list[Array]:
        """The share of each segment's raised echoes in the vegetation and in the building classes."""
        counts = np.zeros((len(segments) + 1, 3), np.int64)
        for echoes in segments.echoes():
            groups = np.zeros(len(echoes["kind"]), np.int64)
            for group, codes, meaning in (
                (1, self.vegetation_classes, Meaning.VEGETATION),
                (2, self.building_classes, Meaning.BUILDING),
            ):
                usual = tuple(codes) == STANDARD[meaning]  # these stand for every class of that meaning
                members = echoes["meaning"] == meaning if usual else np.isin(echoes["classification"], codes)
                groups[members] = group
            raised = echoes["kind"] >= ABOVE
            np.add.at(counts.reshape(-1), 3 * echoes["segment"][raised] + groups[raised], 1)
        return list(counts[1:, 1:].T / np.maximum(counts[1:].sum(axis=1), 1))


def _under(segments: Segments, features: Features) -> Array:
    """The segments that hold one of the points, or that the polygons cover at least half."""
    places, others = shapely.STRtree(features.shapes).query(segments.shapes, "intersects")
    is_point = shapely.get_dimensions(features.shapes[others]) == 0
    marked = np.zeros(len(segments), bool)
    marked[places[is_point]] = True
    places, others = places[~is_point], others[~is_point]
    parts = shapely.intersection(segments.shapes[places], features.shapes[others])
    met, starts = np.unique(places, return_index=True)
    covered = [shapely.union_all(group).area for group in np.split(parts, starts)[1:]]  # polygons may overlap
    marked[met] |= covered >= _OVERLAP * shapely.area(segments.shapes[met])
    return marked
