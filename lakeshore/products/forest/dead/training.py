"""Fits the model of dead crowns to the user's marks: learning from positive and unlabelled examples.

The rest of the image holds dead trees too. So a first fit, of the marks against everything, only ranks it.
What scores as the marks do then joins them, what is doubtful is left out, and a second fit gives the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
_BESIDE_CELLS, _BESIDE = 1000, (1, 4)  # the same of the cells just outside a mark, and how far outside
_REFUTED_CELLS = 1000  # the most weight of the cells that corrections call not dead
_REFUTED_WEIGHT = 2  # of one such cell. With more, true crowns that look alike are lost too
_FIRST_C, _SECOND_C = 0.001, 0.003  # scikit-learn's inverse penalty. Ten crowns are easily overfitted
_SQUARE_SCALE = 0.3  # of a square beside its feature, under that penalty
_SURE, _DOUBTFUL, _MISSED = 50, 35, 14  # percentiles of the marked cells' scores
_THRESHOLDS = (0.35, 0.5)  # the limits, which keep loose or tight outlines from moving it far
# A crown's highest score must reach this percentile of the marked crowns', or this share of their median.
_LOW_PEAK, _PEAK_SHARE = 20, 0.9
_LIT = 0.6  # of a mark's brightest cell
_GROWTH, _GROWN = 6.0, 0.2  # metres that a point's crown may reach, and its rim's share of the point's score

Masks = list[Array]  # one for each window
Terms = dict[str, list[float]]


def fit_model(windows: Sequence[Window], marks: Marks, cell: float, colour: Sequence[float]) -> Any:
    """Return JSON with the `model`, and the rows of the marks that were left out as `healthy`."""
    crowns = np.hstack([lit_crown_spectra(window.bands, window.usable, cell) for window in windows])
    spectra = _mark_spectra(windows, marks)
    healthy = [row for row, spectrum in spectra.items() if looks_healthy(spectrum, crowns)]
    if spectra and looks_healthy(np.mean(list(spectra.values()), axis=0), crowns):
        healthy = healthy if 2 * len(healthy) >= len(spectra) else list(spectra)
    _require_enough(marks, len(spectra), healthy)
    rows = [row for row in spectra if row not in healthy]
    regression = _Regression.of(windows, marks, rows, crowns)
    if points := [row for row in rows if marks.points[row]]:
        outlined = regression.under([row for row in rows if row not in points])
        scores = regression.first_fit(rows, _beside(outlined))
        windows = [_grown(*pair, points, _GROWTH / cell) for pair in zip(windows, scores, strict=True)]
        regression = _Regression.of(windows, marks, rows, crowns)

    marked = regression.under(rows)
    scores = regression.first_fit(rows, _beside(marked))
    sure, doubtful = np.percentile(_values(scores, marked), [_SURE, _DOUBTFUL])
    rest = regression.rest(marked)
    found = [cells & (score > sure) for cells, score in zip(rest, scores, strict=True)]
    other = [cells & ~any_around(score > doubtful, 2) for cells, score in zip(rest, scores, strict=True)]
    beside = [cells & ~(score > sure) for cells, score in zip(_beside(marked), scores, strict=True)]
    (intercept, terms), scores = regression.fit(_SECOND_C, [marked, found], other, beside)
    # A confirmed find scores high, or it would not have been found. It must not raise the limits.
    drawn = [row for row in rows if not marks.verdicts[row]] or rows
    threshold, peak = np.min([_limits(windows, scores, chosen) for chosen in (rows, drawn)], axis=0).tolist()

    model = DeadTreeModel.model_validate(
        {
            "cell": cell,
            "marks": len(rows),
            "crown_radius": _usual_radius(marked, cell),
            "colour": colour,
            "end_members": {name: spectrum.tolist() for name, spectrum in regression.members.items()},
            "threshold": threshold,
            "peak": peak,
            "intercept": intercept,
            "terms": terms,
        }
    )
    return {"model": model.model_dump(mode="json"), "healthy": healthy}


def _mark_spectra(windows: Sequence[Window], marks: Marks) -> dict[int, Array]:
    """The mean spectrum of the lit part of each dead mark that the windows show, by its row."""
    inside = [window.usable & (window.marks > 0) for window in windows]
    rows = _values([window.marks for window in windows], inside) - 1
    pixels = np.hstack([window.bands[:, cells] for window, cells in zip(windows, inside, strict=True)])
    spectra = {}
    for row in np.unique(rows[marks.dead[rows]]).tolist():
        light = (of_mark := pixels[:, rows == row]).sum(axis=0).clip(0)
        spectra[row] = of_mark[:, light >= _LIT * light.max()].mean(axis=1, dtype=float)
    return spectra


def _require_enough(marks: Marks, seen: int, healthy: list[int]) -> None:
    if seen < LEAST_MARKS:
        raise LakeshoreError(
            f"{DEAD_KEY}: too few marks lie on clear pixels, only {seen} of {marks.dead.sum()}. The others "
            f"are outside the images, or under nodata or cloud. Mark at least {LEAST_MARKS}, and better ten."
        )
    if seen - len(healthy) < max(LEAST_MARKS, len(healthy) + 1):
        raise LakeshoreError(
            f"{DEAD_KEY}: {len(healthy)} of {counted(seen, 'mark')} look like healthy trees, as green as "
            f"the crowns around them: {name_some(marks.labels[healthy])}. Mark dead crowns alone, and check "
            "the file's CRS and the order of the bands."
        )


def _limits(windows: Sequence[Window], scores: Sequence[Array], rows: list[int]) -> tuple[float, float]:
    """The threshold and the least peak of a crown, from the scores of the marks with these rows."""
    inside = [window.usable & np.isin(window.marks - 1, rows) for window in windows]
    values = _values(scores, inside)
    peaks = ndimage.maximum(values, _values([window.marks - 1 for window in windows], inside), rows)
    threshold = np.clip(np.percentile(values, _MISSED), *_THRESHOLDS)
    return float(threshold), float(min(np.percentile(peaks, _LOW_PEAK), _PEAK_SHARE * np.median(peaks)))


def _beside(marked: Masks) -> Masks:
    """The cells just outside the marks, from which the model learns where a crown ends."""
    return [any_around(cells, _BESIDE[1]) & ~any_around(cells, _BESIDE[0]) for cells in marked]


def _grown(window: Window, scores: Array, rows: list[int], reach: float) -> Window:
    """Give each point its crown: the cells within `reach` that join it and score somewhat as it does."""
    numbers = window.marks.copy()
    for number in np.intersect1d(window.marks, np.add(rows, 1)):
        if (seed := (window.marks == number) & ~np.isnan(scores)).any():
            alike = (scores > _GROWN * scores[seed].mean()) & (ndimage.distance_transform_edt(~seed) < reach)
            numbers[ndimage.binary_propagation(seed, mask=alike | seed) & (numbers == 0)] = number
    return replace(window, marks=numbers)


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
class _Regression:
    """Fits and applies regressions within the windows."""

    windows: Sequence[Window]
    members: Mapping[str, Array]
    refuted: Array  # the rows of the marks that are not dead

    @classmethod
    def of(cls, windows: Sequence[Window], marks: Marks, rows: list[int], crowns: Array) -> "_Regression":
        """The dead end member is the mean of the marks with these `rows`."""
        spectra = _mark_spectra(windows, marks)
        members = find_members(crowns, np.mean([spectra[row] for row in rows], axis=0))
        return cls(windows, members, np.flatnonzero(~marks.dead))

    def under(self, rows: Any) -> Masks:
        """The cells of the marks with these rows."""
        return [window.usable & np.isin(window.marks - 1, rows) for window in self.windows]

    def rest(self, marked: Masks) -> Masks:
        """The cells that are neither marked nor refuted."""
        taken = zip(self.windows, marked, self.under(self.refuted), strict=True)
        return [window.usable & ~(dead | refuted) for window, dead, refuted in taken]

    def first_fit(self, rows: list[int], beside: Masks) -> list[Array]:
        """Score each window by a fit of the marks with these rows against all else."""
        marked = self.under(rows)
        return self.fit(_FIRST_C, [marked], self.rest(marked), beside)[1]

    def fit(
        self, c: float, dead: list[Masks], other: Masks, beside: Masks
    ) -> tuple[tuple[float, Terms], list[Array]]:
        """Return the intercept and terms, and each window's scores. The kinds of `dead` weigh the same."""
        from sklearn.linear_model import LogisticRegression  # only the one worker that fits loads it
        from threadpoolctl import threadpool_limits

        if not any(map(np.any, other)):
            raise LakeshoreError(f"{DEAD_KEY}: the marks cover all of the images. Mark single dead crowns.")
        dead, refuted = [kind for kind in dead if any(map(np.any, kind))], self.under(self.refuted)
        against = min(_REFUTED_WEIGHT * sum(map(np.count_nonzero, refuted)), _REFUTED_CELLS)
        weights = np.array([_OTHER_CELLS, _BESIDE_CELLS, against, *[_DEAD_CELLS / len(dead)] * len(dead)])
        names, table, kinds = self._draw([other, beside, refuted, *dead], weights)
        mean, deviation = table[kinds == 0].mean(axis=0), table[kinds == 0].std(axis=0) + 1e-4
        standard = (table - mean) / deviation
        columns = np.hstack([standard, _SQUARE_SCALE * np.minimum(standard**2, MOST_SQUARE)])
        with threadpool_limits(1):  # threads would sum in any order
            fitted = LogisticRegression(C=c, max_iter=500).fit(
                columns, kinds > 2, weights[kinds] / np.bincount(kinds)[kinds]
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
            kind, rows, columns = np.nonzero(np.array(masks) & window.usable & (keys < shares[:, None, None]))
            features = {
                name: values[rows >> level, columns >> level]
                for name, level, values in describe_cells(*prepared(window.bands, self.members))
            }
            tables.append(np.column_stack(list(features.values())))
            labels.append(kind)
        return list(features), np.vstack(tables, dtype=float), np.concatenate(labels)
