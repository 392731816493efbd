"""The computations of fusion: the features of a cell, the fits, and the labelling by graph cuts.

They are the paper's features (section 2.3.1) and its steps 2 to 6 (section 2.3.2). Each works on one image
tile, or on a sample of the whole area, and `procedure` runs them in order.

Cluster codes in a layer count from 1, and labels in a model from 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import STEPS, expand
from lakeshore.kernels.hashing import cell_random
from lakeshore.kernels.likelihoods import local_posterior
from lakeshore.products.fusion.clustering import find_clusters
from lakeshore.products.fusion.false_change import ChangeCheck, first_code
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.naming import GREEN, WATER
from lakeshore.products.fusion.settings import FusionSettings

HALO = 32  # cells around an image tile, which its graph cut takes in
_PER_CENT = 100
_WHITE = 0.9  # of red, which blue reaches in a cloud and not on soil or dry plants
SPECTRAL = ("red", "green", "blue", "nir", "ndvi")
_WHOLLY = 0.9  # the share of wetland in the prior, for a cluster that holds nothing else
_NOISE = 1  # added to the seed, so that the noise and the sample draw different random numbers


@dataclass(frozen=True)
class Stack:
    """The stacked features of some dates and of the prior map (step 2, equation 3)."""

    dates: tuple[tuple[Layer, ...], ...]  # the bands of each
    prior: Layer | None
    settings: FusionSettings

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*(band for bands in self.dates for band in bands), *([self.prior] if self.prior else []))

    def seen(self, rasters: Rasters) -> Array:
        """Mark the cells that have a value on at least one date."""
        return np.logical_or.reduce([~np.isnan(rasters[bands[0].name]) for bands in self.dates])

    def groups(self, rasters: Rasters, grid: RasterGrid, cells: Any = ...) -> list[list[Array]]:
        """Compute the features of `cells`: one group for each date, and one for the prior."""
        groups = [spectral_features(*(rasters[band.name][cells] for band in bands)) for bands in self.dates]
        if self.prior:  # it is NaN where no date has a value, so that it labels no cell by itself
            wetland = np.where(self.seen(rasters), rasters[self.prior.name], np.nan)[cells]
            uniform = cell_random(*grid.centres(), 2 * self.settings.seed + _NOISE)[cells]
            groups.append([wetland_probability(wetland, self.settings.alpha, uniform)])
        return groups


@dataclass(frozen=True)
class Sample:
    """Draws a random sample of cells from an image tile, for a fit to the whole area.

    Each cell has a random key, and is drawn if that is below the share for its code. A row of the result
    holds the key, the code and the features.
    """

    stack: Stack
    classes: Layer | None  # gives the codes; without it they are 0
    shares: list[float]  # the share of the cells to draw, for each code

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*self.stack.inputs, *([self.classes] if self.classes else []))

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Array:
        codes = rasters[self.classes.name] if self.classes else np.zeros(grid.shape, np.uint8)
        keys = cell_random(*grid.centres(), 2 * self.stack.settings.seed)
        cells = np.nonzero((keys < np.array(self.shares)[codes]) & self.stack.seen(rasters))
        features = [values for group in self.stack.groups(rasters, grid, cells) for values in group]
        return np.column_stack([keys[cells], codes[cells], *features])


def fit_fused(stack: Stack, clusters: int, rows: Array) -> dict[str, Any] | None:
    """Fit a normal distribution to each cluster of the sampled stack (step 3), or None without a sample.

    The clusters come from K-means, unless the rows have codes from training polygons.
    """
    if not len(rows):
        return None
    labels, table = _in_order(rows)
    if labels.max() < 0:
        infrared = len(SPECTRAL) * np.arange(len(stack.dates)) + SPECTRAL.index("nir")
        labels = find_clusters(table, clusters, stack.settings.seed, infrared)
        clusters = int(labels.max()) + 1
    return Gaussians.fit(table, labels, clusters).to_json()


def label_fused(
    stack: Stack, model: dict[str, Any], name: str, rasters: Rasters, grid: RasterGrid
) -> Rasters:
    """Give each cell of an image tile its cluster, from all fused dates (step 4, equations 5 to 7).

    A cell that has changed may fit no cluster, and would take the widest. So none takes a cluster that is
    wetland if the prior has no wetland in it, as long as there is another.
    """
    clusters = Gaussians.from_json(model)
    costs = clusters.costs(stack.groups(rasters, grid))
    if stack.prior and not (wet := clusters.means[:, -1] > _WHOLLY)[clusters.cells > 0].all():
        costs[(rasters[stack.prior.name] == 0)[..., None] & wet] = np.inf
    return {name: (expand(costs, stack.settings.beta, stack.settings.neighbours) + 1).astype(np.uint8)}


def fit_date(clusters: int, rows: Array) -> dict[str, Any] | None:
    """Fit each cluster's normal distribution to the features of one date (step 5), or None without a sample.

    Two signs of a faulty image are added: its `constant` bands, and the share of it that is `white`.
    """
    if not len(rows):
        return None
    labels, table = _in_order(rows)
    red, _, blue, _, ndvi = table.T
    return Gaussians.fit_unchanged(table, labels, clusters).to_json() | {
        "constant": [name for name, band in zip(SPECTRAL[:-1], table.T, strict=False) if not np.ptp(band)],
        "white": round(float(np.mean((blue >= _WHITE * red) & (np.abs(ndvi) < GREEN))), 3),
    }


@dataclass(frozen=True)
class DateLabeller:
    """Labels an image tile on one date, given the dates before it (step 6, with section 3.1's recursion).

    Equation 2 enters as the probability of each cluster, and not as a feature. As one, it would shift the
    borders between clusters, and find change between two copies of one image.
    """

    stack: Stack  # of this date alone
    model: dict[str, Any]
    covers: list[int]  # the land cover of each cluster
    wetland: tuple[int, ...]  # the covers that count as wetland
    earlier: tuple[Layer, ...]  # the clusters of other dates, the first choice first
    prior: Layer | None  # for cells that those did not see
    layers: tuple[Layer, ...]  # clusters, land cover and confidence
    check: ChangeCheck | None = None  # the paper has none

    @property
    def inputs(self) -> tuple[Layer, ...]:
        others = (*([self.prior] if self.prior else []), *(self.check.inputs if self.check else ()))
        return (*self.stack.inputs, *self.earlier, *others)

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Rasters:
        settings, covers = self.stack.settings, np.array([0, *self.covers], np.uint8)
        model = Gaussians.from_json(self.model)
        before, made = first_code(rasters, self.earlier, grid), {}
        costs = model.costs(self.stack.groups(rasters, grid))
        costs += self._prior_costs(model.cells / model.cells.sum(), before, rasters)
        labels = expand(costs, settings.beta, settings.neighbours, before.astype(np.int32) - 1)
        if self.check:
            labels, made[self.check.shadow.name] = self.check(labels, before, rasters, grid)
        confidence = local_posterior(costs, labels, covers[1:], STEPS[: settings.neighbours], settings.beta)
        results = (labels + 1).astype(np.uint8), covers[labels + 1], confidence.round(2)
        return made | {layer.name: values for layer, values in zip(self.layers, results, strict=True)}

    def _prior_costs(self, shares: Array, before: Array, rasters: Rasters) -> Array:
        """The cost, -log P, of each cluster in each cell before its features are seen.

        With the chance α a cell is as it was. Else it is any cluster, by their `shares` of the area. But
        water that turns green is a new wetland rather than a crop, so it then stays wet with the chance α.
        """
        alpha, count = self.stack.settings.alpha, len(shares)
        chances, rows = np.vstack([shares, np.eye(count)]), before.astype(np.int32)  # a row for each code
        wet = np.isin(self.covers, self.wetland)
        if self.prior and shares[wet].any() and shares[~wet].any():  # and one for each per cent of wetland
            none, whole = (shares * side / (shares * side).sum() for side in (~wet, wet))
            chances = np.vstack([chances, np.linspace(none, whole, _PER_CENT + 1)])
            mapped = np.rint(rasters[self.prior.name] * _PER_CENT) + count + 1
            rows = np.where(rows > 0, rows, np.nan_to_num(mapped).astype(np.int32))
        changed, is_water = np.tile(shares, (len(chances), 1)), np.equal(self.covers, WATER.code)
        if shares[wet].any():
            staying = shares * (wet | is_water)
            changed[1 + np.flatnonzero(is_water)] = alpha * staying / staying.sum() + (1 - alpha) * shares
        with np.errstate(divide="ignore"):
            table = -np.log(alpha * chances + (1 - alpha) * changed).astype(np.float32)
        return table.take(rows, axis=0)


def _in_order(rows: Array) -> tuple[Array, Array]:
    """Return a sample's labels and features, sorted by random key so that image tiles cannot show."""
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows[:, 1].astype(np.int64) - 1, rows[:, 2:]


def spectral_features(red: Array, green: Array, blue: Array, nir: Array) -> list[Array]:
    """The five features of one date: its four bands and the NDVI (equation 1).

    Atmospheric correction can leave water below 0, which would throw the NDVI out of its range.
    """
    visible, infrared = np.maximum(red, 0), np.maximum(nir, 0)
    total = infrared + visible
    return [red, green, blue, nir, (infrared - visible) / np.where(total == 0, 1, total)]


def wetland_probability(wetland: Array, alpha: float, uniform: Array) -> Array:
    """The prior map's feature: its share of wetland, mixed with normal noise (equation 2).

    Without the noise, a cluster wholly inside or outside the wetland would have no variance here.
    """
    return (alpha * wetland + (1 - alpha) * ndtri(uniform)).astype(np.float32)
