"""Fits the model of dead crowns to the user's marks: learning from positive and unlabelled examples.

The rest of the image holds dead trees too. So a first fit, of the marks against everything, only sorts it.
What scores as the marks do then joins them, what is doubtful is left out, and a second fit gives the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around
from lakeshore.products.forest.dead.features import describe_cells
from lakeshore.products.forest.dead.marks import DEAD_KEY, Marks
from lakeshore.products.forest.dead.model import MOST_SQUARE, DeadTreeModel, prepared, score_cells
from lakeshore.products.forest.dead.sampling import Window
from lakeshore.products.forest.end_members import find_members, lit_crown_spectra, looks_healthy
from lakeshore.text import counted

LEAST_MARKS = 3
_DEAD_CELLS, _OTHER_CELLS = 2500, 15_000  # drawn for a fit, and the weight of each side in it
_REFUTED_CELLS = 1500  # the most weight of the cells that corrections call not dead
_REFUTED_WEIGHT = 10  # of one such cell
_FIRST_C, _SECOND_C = 0.001, 0.003  # scikit-learn's inverse penalty. Ten crowns are easily learnt by heart
_SQUARE_SCALE = 0.3  # of a square beside its feature, under that penalty
_SURE, _DOUBTFUL, _MISSED = 50, 15, 14  # percentiles of the marked cells' scores
_THRESHOLDS = (0.35, 0.5)  # the limits, which keep loose or tight outlines from moving it far
_GROWTH, _GROWN = 6.0, 0.2  # metres that a point's crown may reach, and its rim's share of the point's score

Masks = list[Array]  # one for each window
Terms = dict[str, list[float]]


def fit_model(windows: Sequence[Window], marks: Marks, cell: float, colour: Sequence[float]) -> Any:
    """Return JSON with the `model`, and the rows of the marks that were left out as `healthy`."""
    crowns = np.hstack([lit_crown_spectra(window.bands, window.usable, cell) for window in windows])
    spectra = _mark_spectra(windows, marks)
    healthy = [row for row, spectrum in spectra.items() if looks_healthy(spectrum, crowns)]
    _require_enough(marks, len(spectra), healthy)
    rows = [row for row in spectra if row not in healthy]
    members = find_members(crowns, np.mean([spectra[row] for row in rows], axis=0))
    learner = _Learner(windows, members)
    marked, refuted = learner.under(rows), learner.under(np.flatnonzero(~marks.dead))

    _, scores = learner.fit(_FIRST_C, [marked], learner.rest(marked), refuted)
    if points := [row for row in rows if marks.points[row]]:
        grown = (_grow(*pair, points, _GROWTH / cell) for pair in zip(windows, scores, strict=True))
        marked = [one | other for one, other in zip(marked, grown, strict=True)]
        _, scores = learner.fit(_FIRST_C, [marked], learner.rest(marked), refuted)
    sure, doubtful = np.percentile(_values(scores, marked), [_SURE, _DOUBTFUL])
    rest = learner.rest([one | other for one, other in zip(marked, refuted, strict=True)])
    found = [cells & (score > sure) for cells, score in zip(rest, scores, strict=True)]
    other = [cells & ~any_around(score > doubtful, 2) for cells, score in zip(rest, scores, strict=True)]
    (intercept, terms), scores = learner.fit(_SECOND_C, [marked, found], other, refuted)

    model = DeadTreeModel.model_validate(
        {
            "cell": cell,
            "marks": len(rows),
            "crown_radius": _usual_radius(marked, cell),
            "colour": colour,
            "end_members": {name: spectrum.tolist() for name, spectrum in members.items()},
            "threshold": float(np.clip(np.percentile(_values(scores, marked), _MISSED), *_THRESHOLDS)),
            "intercept": intercept,
            "terms": terms,
        }
    )
    return {"model": model.model_dump(mode="json"), "healthy": healthy}


def _mark_spectra(windows: Sequence[Window], marks: Marks) -> dict[int, Array]:
    """The mean spectrum of the brighter half of each dead mark that the windows show, by its row."""
    inside = [window.usable & (window.marks > 0) for window in windows]
    rows = _values([window.marks for window in windows], inside) - 1
    pixels = np.hstack([window.bands[:, cells] for window, cells in zip(windows, inside, strict=True)])
    spectra = {}
    for row in np.unique(rows[marks.dead[rows]]).tolist():
        light = (own := pixels[:, rows == row]).sum(axis=0)
        spectra[row] = own[:, light >= np.median(light)].mean(axis=1, dtype=float)
    return spectra


def _require_enough(marks: Marks, seen: int, healthy: list[int]) -> None:
    if seen < LEAST_MARKS:
        raise LakeshoreError(
            f"{DEAD_KEY}: too few marks lie on clear pixels, only {seen} of {marks.dead.sum()}. The others "
            f"are outside the images, or under nodata or cloud. Mark at least {LEAST_MARKS}, and better ten."
        )
    if seen - len(healthy) < max(LEAST_MARKS, len(healthy)):
        raise LakeshoreError(
            f"{DEAD_KEY}: {len(healthy)} of {counted(seen, 'mark')} look like healthy trees, as green as "
            f"the crowns around them: {name_some(marks.labels[healthy])}. Mark dead crowns alone, and check "
            "the file's CRS and the order of the bands."
        )


def _grow(window: Window, scores: Array, rows: list[int], reach: float) -> Array:
    """Mark the crown of each point: the cells within `reach` that join it and score nearly as it does."""
    crowns = np.zeros(scores.shape, bool)
    for row in np.intersect1d(window.marks, np.add(rows, 1)):
        seed = (window.marks == row) & ~np.isnan(scores)
        if seed.any():
            alike = (scores > _GROWN * scores[seed].mean()) & (ndimage.distance_transform_edt(~seed) < reach)
            crowns |= ndimage.binary_propagation(seed, mask=alike | seed)
    return crowns & window.usable


def _usual_radius(marked: Masks, cell: float) -> float:
    """The median radius in metres of the widest circle in each marked crown."""
    depths = []
    for cells in filter(np.any, marked):
        labels, count = ndimage.label(cells)
        depths += ndimage.maximum(ndimage.distance_transform_edt(cells), labels, range(1, count + 1)).tolist()
    return round(min(float(np.median(depths)) * cell, 50), 2)


def _values(rasters: Sequence[Array], masks: Masks) -> Array:
    return np.concatenate([raster[cells] for raster, cells in zip(rasters, masks, strict=True)])


@dataclass(frozen=True)
class _Learner:
    """Fits and applies regressions within the windows."""

    windows: Sequence[Window]
    members: Mapping[str, Array]

    def under(self, rows: Any) -> Masks:
        """The cells of the marks with these rows."""
        return [window.usable & np.isin(window.marks - 1, rows) for window in self.windows]

    def rest(self, masks: Masks) -> Masks:
        return [window.usable & ~cells for window, cells in zip(self.windows, masks, strict=True)]

    def fit(
        self, c: float, dead: list[Masks], other: Masks, refuted: Masks
    ) -> tuple[tuple[float, Terms], list[Array]]:
        """Return the intercept and terms, and each window's scores. The kinds of `dead` weigh the same."""
        from sklearn.linear_model import LogisticRegression  # only the one worker that fits loads it
        from threadpoolctl import threadpool_limits

        if not any(map(np.any, other)):
            raise LakeshoreError(f"{DEAD_KEY}: the marks cover all of the images. Mark single dead crowns.")
        dead = [kind for kind in dead if any(map(np.any, kind))]
        against = min(_REFUTED_WEIGHT * sum(map(np.count_nonzero, refuted)), _REFUTED_CELLS)
        weights = np.array([_OTHER_CELLS, against, *[_DEAD_CELLS / len(dead)] * len(dead)])
        names, table, kinds = self._draw([other, refuted, *dead], weights)
        mean, deviation = table[kinds == 0].mean(axis=0), table[kinds == 0].std(axis=0) + 1e-4
        standard = (table - mean) / deviation
        columns = np.hstack([standard, _SQUARE_SCALE * np.minimum(standard**2, MOST_SQUARE)])
        with threadpool_limits(1):  # threads would sum in any order
            fitted = LogisticRegression(C=c, max_iter=500).fit(
                columns, kinds > 1, weights[kinds] / np.bincount(kinds)[kinds]
            )
        linear, square = fitted.coef_.reshape(2, -1)
        rows = np.column_stack([mean, deviation, linear, _SQUARE_SCALE * square]).round(7).tolist()
        model = round(float(fitted.intercept_[0]), 7), dict(zip(names, rows, strict=True))
        return model, [score_cells(window.bands, self.members, *model) for window in self.windows]

    def _draw(self, kinds: list[Masks], counts: Array) -> tuple[list[str], Array, Array]:
        """Draw about so many cells of each kind. Return the features' names, their table, and the kinds."""
        random, tables, labels = np.random.default_rng(0), [], []
        shares = counts / [max(sum(map(np.count_nonzero, masks)), 1) for masks in kinds]
        for window, *masks in zip(self.windows, *kinds, strict=True):
            keys = random.random(window.usable.shape)
            kind, rows, columns = np.nonzero(np.array(masks) & (keys < shares[:, None, None]))
            features = {
                name: values[rows >> level, columns >> level]
                for name, level, values in describe_cells(*prepared(window.bands, self.members))
            }
            tables.append(np.column_stack(list(features.values())))
            labels.append(kind)
        return list(features), np.vstack(tables, dtype=float), np.concatenate(labels)
