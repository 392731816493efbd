"""Reads the crowns that the user has marked as dead, and the user's verdicts on the finds of a run."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.tiles import Bounds
from lakeshore.io.storage import fingerprint, on_disk
from lakeshore.io.vectors.features import Features, read_features
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.settings import KEY, DeadTrees
from lakeshore.text import one_line, plain

DEAD_KEY = f"{KEY}.dead_trees"
VERDICT = "verdict"
POINT_RADIUS = 1.0  # metres around a marked point that are surely its crown
_WIDEST = 100  # metres of a marked crown, or of a group that touch
_YES = ("dead", "yes", "y", "true", "1", "right", "correct")
_NO = ("notdead", "no", "n", "false", "0", "wrong", "alive", "healthy", "other")


@dataclass(frozen=True)
class Marks:
    """Places that the user has called dead, or not dead. A point has become a small circle."""

    shapes: Array = field(default_factory=lambda: np.empty(0, object))
    dead: Array = field(default_factory=lambda: np.empty(0, bool))
    points: Array = field(default_factory=lambda: np.empty(0, bool))  # whose crown's outline is not known
    verdicts: Array = field(default_factory=lambda: np.empty(0, bool))  # which are corrections
    labels: Array = field(default_factory=lambda: np.empty(0, object))  # what messages call each

    def take(self, rows: Array) -> "Marks":
        return Marks(*(column[rows] for column in vars(self).values()))

    def near(self, box: Bounds) -> "Marks":
        return self.take(shapely.intersects(self.shapes, shapely.box(*box)))

    def outlines(self, dead: bool) -> Outlines:
        return Outlines(self.shapes[self.dead == dead])

    def joined(self, other: "Marks") -> "Marks":
        return Marks(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def stamp(self) -> list[str]:
        return [
            Outlines(self.shapes).stamp(),
            fingerprint(np.array([self.dead, self.points, self.verdicts]).tolist()),
        ]


def read_marks(settings: DeadTrees, folder: Path, crs: str) -> tuple[Marks, list[str]]:
    """Return the marks together with the corrections, and the warnings from reading them.

    A mark in the middle of a crown that a correction calls not dead is dropped.
    """
    marks, notes = Marks(), list[str]()
    if file := settings.marks(folder, DEAD_KEY):
        features = read_features(file, crs)
        marks, notes = _as_marks(features), features.notes
    if entry := settings.corrections:
        key = f"{DEAD_KEY}.corrections"
        features = read_features(entry.file(folder, key), crs)
        texts = features.column([entry.column or VERDICT], f"{key}.column")
        if not (rows := [row for row, text in enumerate(texts) if text]):
            raise LakeshoreError(
                f"{features.path} has no value in its column '{entry.column or VERDICT}'. Write dead or "
                "not dead for the crowns that you have checked."
            )
        dead = [_is_dead(texts[row], f"{features.path}, {features.labels[row]}") for row in rows]
        corrections, notes = _as_marks(features.take(rows), np.array(dead)), [*notes, *features.notes]
        refuted = shapely.union_all(corrections.outlines(dead=False).shapes)
        marks = marks.take(~shapely.intersects(shapely.centroid(marks.shapes), refuted)).joined(corrections)
    return marks, notes


def _is_dead(text: str, place: str) -> bool:
    if plain(text) not in (*_YES, *_NO):
        raise LakeshoreError(f"{place}: '{one_line(text)[:40]}' is no verdict. Write dead or not dead.")
    return plain(text) in _YES


def _as_marks(features: Features, verdicts: Array | None = None) -> Marks:
    """One mark for each point and each polygon. Without `verdicts` on the features, all are dead."""
    labels = np.array([f"{label} of {features.path.name}" for label in features.labels], object)
    parts, rows = shapely.get_parts(features.shapes, return_index=True)
    points = shapely.get_dimensions(parts) == 0
    usable = points | (shapely.area(parts) > 0)
    parts, rows, points = parts[usable], rows[usable], points[usable]
    west, south, east, north = shapely.bounds(parts).T
    for faulty, problem in (
        (np.setdiff1d(range(len(labels)), rows), "no point or polygon"),
        (rows[np.maximum(east - west, north - south) > _WIDEST], f"a polygon over {_WIDEST} m wide"),
    ):
        if len(faulty):
            names = name_some(features.labels[row] for row in faulty)
            raise LakeshoreError(f"{features.path} has {problem} in {names}. Mark single crowns.")
    shapes = np.where(points, shapely.buffer(parts, POINT_RADIUS), parts)
    dead = np.ones(len(rows), bool) if verdicts is None else verdicts[rows]
    return Marks(shapes, dead, points, np.full(len(rows), verdicts is not None), labels[rows])


def require_no_verdicts(finds: Path) -> None:
    """Refuse to go on if the user has written verdicts into the finds that the run would replace."""
    if not finds.exists():
        return
    import pyogrio

    try:
        query = {"where": f"{VERDICT} <> ''", "max_features": 1, "columns": [VERDICT]}
        with locking_if_possible(local := on_disk(finds)):
            (verdicts,) = pyogrio.raw.read(local, read_geometry=False, **query)[3]
    except (RuntimeError, ValueError):  # a damaged file holds nothing to lose
        return
    if len(verdicts):
        raise LakeshoreError(
            f"{finds} holds your verdicts, and this run would replace it. Move it out of that folder, and "
            f"give it as {DEAD_KEY}.corrections."
        )
