"""Steps 2 to 6 of section 2.3.2, as functions of one block or of the whole area's sample.

Codes in a layer count from 1, and labels in a model from 0.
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
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.naming import GREEN
from lakeshore.products.fusion.settings import FusionSettings

HALO = 32  # cells around a block, which its graph cut takes in
_PER_CENT = 100
_WHITE = 0.9  # of red, which blue reaches in a cloud and not on soil or dry plants
SPECTRAL = ("red", "green", "blue", "nir", "ndvi")
_NOISE = 1  # a stream of lots; the sample's is 0


@dataclass(frozen=True)
class Stack:
    """Step 2: the features of some dates and of the prior, a group for each (equation 3)."""

    dates: tuple[tuple[Layer, ...], ...]  # the bands of each
    prior: Layer | None
    options: FusionSettings

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*(band for bands in self.dates for band in bands), *([self.prior] if self.prior else []))

    def seen(self, rasters: Rasters) -> Array:
        return np.logical_or.reduce([~np.isnan(rasters[bands[0].name]) for bands in self.dates])

    def groups(self, rasters: Rasters, grid: RasterGrid, cells: Any = ...) -> list[list[Array]]:
        groups = [spectral_features(*(rasters[band.name][cells] for band in bands)) for bands in self.dates]
        if self.prior:  # by itself it labels no cell
            wetland = np.where(self.seen(rasters), rasters[self.prior.name], np.nan)[cells]
            lots = noise_random(grid, self.options.seed)[cells]
            groups.append([wetland_probability(wetland, self.options.alpha, lots)])
        return groups


@dataclass(frozen=True)
class Sample:
    """Rows of a lot, a code and the features, for the cells whose lot is below their code's share."""

    stack: Stack
    teacher: Layer | None  # gives the codes; without it they are 0
    shares: list[float]  # by code

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*self.stack.inputs, *([self.teacher] if self.teacher else []))

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Array:
        codes = rasters[self.teacher.name] if self.teacher else np.zeros(grid.shape, np.uint8)
        lots = sample_random(grid, self.stack.options.seed)
        cells = np.nonzero((lots < np.array(self.shares)[codes]) & self.stack.seen(rasters))
        features = [values for group in self.stack.groups(rasters, grid, cells) for values in group]
        return np.column_stack([lots[cells], codes[cells], *features])


def fit_fused(stack: Stack, clusters: int, rows: Array) -> dict[str, Any] | None:
    """Step 3. Rows with codes are from training polygons."""
    if not len(rows):
        return None
    labels, table = _in_order(rows)
    if labels.max() < 0:
        infrared = len(SPECTRAL) * np.arange(len(stack.dates)) + SPECTRAL.index("nir")
        labels = find_clusters(table, clusters, stack.options.seed, infrared)
        clusters = int(labels.max()) + 1
    return Gaussians.fit(table, labels, clusters).to_json()


def label_fused(
    stack: Stack, model: dict[str, Any], name: str, rasters: Rasters, grid: RasterGrid
) -> Rasters:
    """Step 4 (equations 5 to 7)."""
    costs = Gaussians.from_json(model).costs(stack.groups(rasters, grid))
    return {name: (expand(costs, stack.options.beta, stack.options.neighbours) + 1).astype(np.uint8)}


def fit_date(clusters: int, rows: Array) -> dict[str, Any] | None:
    """Step 5, with what tells of a faulty image."""
    if not len(rows):
        return None
    labels, table = _in_order(rows)
    red, _, blue, _, ndvi = table.T
    return Gaussians.fit_unchanged(table, labels, clusters).to_json() | {
        "constant": [name for name, own in zip(SPECTRAL[:-1], table.T, strict=False) if not np.ptp(own)],
        "white": round(float(np.mean((blue >= _WHITE * red) & (np.abs(ndvi) < GREEN))), 3),
    }


@dataclass(frozen=True)
class DateLabeller:
    """Step 6, with the recursion of section 3.1.

    Equation 2 enters as the probability of each cluster, and not as a feature. As one, it would shift the
    borders between clusters, and find change between two copies of one image.
    """

    stack: Stack  # of this date alone
    model: dict[str, Any]
    covers: list[int]  # the land cover of each cluster
    wetland: tuple[int, ...]  # the covers that are
    earlier: tuple[Layer, ...]  # the clusters of other dates, the first choice first
    prior: Layer | None  # for cells that those did not see
    layers: tuple[Layer, Layer, Layer]  # clusters, land cover and confidence

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*self.stack.inputs, *self.earlier, *([self.prior] if self.prior else []))

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Rasters:
        options, covers = self.stack.options, np.array([0, *self.covers], np.uint8)
        model = Gaussians.from_json(self.model)
        before = np.zeros(grid.shape, np.uint8)
        for layer in self.earlier:
            before = np.where(before > 0, before, rasters[layer.name])
        costs = model.costs(self.stack.groups(rasters, grid))
        costs += self._prior_costs(model.cells / model.cells.sum(), before, rasters)
        labels = expand(costs, options.beta, options.neighbours, before.astype(np.int32) - 1)
        sure = local_posterior(costs, labels, covers[1:], STEPS[: options.neighbours], options.beta)
        results = (labels + 1).astype(np.uint8), covers[labels + 1], sure.round(2)
        return {layer.name: values for layer, values in zip(self.layers, results, strict=True)}

    def _prior_costs(self, shares: Array, before: Array, rasters: Rasters) -> Array:
        """With the chance α a cell is as it was. Else it is any cluster, by their `shares` of the area."""
        alpha, count = self.stack.options.alpha, len(shares)
        known, was = np.vstack([shares, np.eye(count)]), before.astype(np.int32)  # a row for each code
        wet = np.isin(self.covers, self.wetland)
        if self.prior and shares[wet].any() and shares[~wet].any():  # and one for each per cent of wetland
            none, whole = (shares * side / (shares * side).sum() for side in (~wet, wet))
            known = np.vstack([known, np.linspace(none, whole, _PER_CENT + 1)])
            mapped = np.rint(rasters[self.prior.name] * _PER_CENT) + count + 1
            was = np.where(was > 0, was, np.nan_to_num(mapped).astype(np.int32))
        with np.errstate(divide="ignore"):
            table = -np.log(alpha * known + (1 - alpha) * shares).astype(np.float32)
        return table.take(was, axis=0)


def _in_order(rows: Array) -> tuple[Array, Array]:
    """Labels and features by lot, an order that no division into blocks can change."""
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows[:, 1].astype(np.int64) - 1, rows[:, 2:]


def spectral_features(red: Array, green: Array, blue: Array, nir: Array) -> list[Array]:
    """Equation 1. Atmospheric correction can leave water below 0, which would throw NDVI out of its range."""
    visible, infrared = np.maximum(red, 0), np.maximum(nir, 0)
    total = infrared + visible
    return [red, green, blue, nir, (infrared - visible) / np.where(total == 0, 1, total)]


def wetland_probability(wetland: Array, alpha: float, lots: Array) -> Array:
    """Equation 2. Without its noise, a cluster on one side of the map would have no variance here."""
    return (alpha * wetland + (1 - alpha) * ndtri(lots)).astype(np.float32)


def noise_random(grid: RasterGrid, seed: int) -> Array:
    return cell_random(*grid.centres(), 2 * seed + _NOISE)


def sample_random(grid: RasterGrid, seed: int) -> Array:
    return cell_random(*grid.centres(), 2 * seed)
