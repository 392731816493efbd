"""`lakeshore.alpha_expansion` on one core: against GCO at any β, and in image tiles against one solve."""

import argparse
import time
from collections.abc import Callable
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import gaussian_filter

import lakeshore
from lakeshore.grid.rasters import RasterGrid
from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.clustering import find_clusters
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.steps import HALO, spectral_features

SIDE, LABELS, IMAGE_TILE = 1000, 6, 256
GCO_UNITS = 1000  # for a cost of 1, since it takes whole numbers

Solver = Callable[[Array, float], Array]


def patchy_costs() -> Array:
    """Simulated: patches some 50 cells across, in five features with noise correlated over 1.5 cells."""
    random = np.random.default_rng(0)
    truth = gaussian_filter(random.normal(size=(SIDE, SIDE, LABELS)), (15, 15, 0)).argmax(axis=2)
    noise = gaussian_filter(random.normal(size=(SIDE, SIDE, 5)), (1.5, 1.5, 0))
    means = random.normal(size=(LABELS, 5))
    features = means[truth] + noise / noise.std()
    return ((features[:, :, None] - means) ** 2).sum(axis=3) / 2


def image_costs(path: Path) -> Array:
    """Those of fusion's model for an image of blue, green, red and near infrared, mirrored out to SIDE."""
    with rasterio.open(path) as image:
        bands = image.read([3, 2, 1, 4]).astype(np.float32)
    bands = np.pad(bands, [(0, 0), (0, SIDE), (0, SIDE)], "symmetric")[:, :SIDE, :SIDE]
    features = spectral_features(*bands)
    table = np.column_stack([band.ravel()[::11] for band in features]).astype(float)
    labels = find_clusters(table, LABELS, 0, np.array([3]))
    return Gaussians.fit(table, labels, LABELS).costs([features]).astype(float)


def energy(costs: Array, labels: Array, beta: float) -> float:
    unlike = (labels[1:] != labels[:-1]).sum() + (labels[:, 1:] != labels[:, :-1]).sum()
    return float(np.take_along_axis(costs, labels[..., None], 2).sum() + beta * unlike)


def with_gco(costs: Array, beta: float) -> Array:
    import gco

    whole = np.rint(np.minimum(costs, 1000) * GCO_UNITS).astype(np.intc)
    potts = round(beta * GCO_UNITS) * (1 - np.eye(LABELS, dtype=np.intc))
    return gco.cut_grid_graph_simple(whole, potts, n_iter=-1, connect=4).reshape(costs.shape[:2])


def with_pymaxflow(costs: Array, beta: float) -> Array:
    from maxflow.fastmin import aexpansion_grid

    return aexpansion_grid(costs, beta * (1 - np.eye(LABELS)))


def timed(solve: Solver, costs: Array, beta: float) -> tuple[float, float]:
    began = time.perf_counter()
    labels = solve(costs, beta)
    return time.perf_counter() - began, energy(costs, labels.astype(np.int64), beta)


def compare_image_tiles(name: str, costs: Array, beta: float) -> None:
    """Image tiles a quarter as wide as fusion's, to have more borders, with its halo and without."""
    whole, grid = lakeshore.alpha_expansion(costs, beta), RasterGrid(0, 0, 1, SIDE, SIDE)
    near = ((np.arange(SIDE) + 2) % IMAGE_TILE < 4) & (np.arange(SIDE) > 2)
    figures = []
    for halo in (HALO, 0):
        labels = np.empty_like(whole)
        for tile in grid.windows(IMAGE_TILE):
            window = grid.with_halo(tile, halo)
            solved = lakeshore.alpha_expansion(costs[grid.slices(window)], beta)
            labels[grid.slices(tile)] = solved[window.slices(tile)]
        figures += [np.sum(labels != whole), np.sum((labels != whole)[near[:, None] | near])]
    print(f"| {name} | {beta:g} | {' | '.join(f'{count:,}' for count in figures)} |")


def race(costs: Array, beta: float, peer: Solver) -> list[tuple[float, float]]:
    """The seconds and the energy of lakeshore, and of the peer.

    Energy counts from each cell's cheapest label, so that no constant makes a difference look small.
    """
    lakeshore.alpha_expansion(costs[:50, :50], beta)  # loads the kernels
    costs = costs - costs.min(axis=2, keepdims=True)
    return [timed(solve, costs, beta) for solve in (lakeshore.alpha_expansion, peer)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path, nargs="?", help="of blue, green, red and near infrared")
    parser.add_argument("--betas", type=float, nargs="+", default=[0.1, 1])
    arguments = parser.parse_args()
    cases = {"Simulated": patchy_costs()} | (
        {"Image": image_costs(arguments.image)} if arguments.image else {}
    )
    print("| Costs | β | lakeshore | GCO | Energy against it |")
    for (name, costs), beta in product(cases.items(), arguments.betas) if find_spec("gco") else ():
        (ours, energy), (theirs, other) = race(costs, beta, with_gco)
        print(
            f"| {name} | {beta:g} | {ours:.2f} s | {theirs:.1f} s | {energy / other - 1:+.3%} |", flush=True
        )
    print(
        "| Costs | β | Differ in image tiles | Of those, at borders | Differ without the halo | At borders |"
    )
    for (name, costs), beta in product(cases.items(), arguments.betas):
        compare_image_tiles(name, costs, beta)


if __name__ == "__main__":
    main()
