"""Time `lakeshore.alpha_expansion` against GCO and PyMaxflow on one core.

Install the peers beside lakeshore for this alone: `pip install gco-wrapper PyMaxflow`.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import gaussian_filter

import lakeshore
from lakeshore.catalog.frame import Frame
from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.clustering import find_clusters
from lakeshore.products.fusion.features import spectral_features
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.steps import HALO

SIDE, LABELS, BLOCK = 1000, 6, 256
GCO_UNITS = 1000  # for a cost of 1, since it takes whole numbers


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
    table = np.column_stack([own.ravel()[::11] for own in features]).astype(float)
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


def timed(solve: Callable[[Array, float], Array], costs: Array, beta: float) -> tuple[float, float]:
    began = time.perf_counter()
    labels = solve(costs, beta)
    return time.perf_counter() - began, energy(costs, labels.astype(np.int64), beta)


def compare_blocks(name: str, costs: Array, beta: float) -> None:
    """Blocks a quarter as wide as fusion's, so that there are more borders, with its halo and without."""
    whole, frame = lakeshore.alpha_expansion(costs, beta), Frame(0, 0, 1, SIDE, SIDE)
    near = ((np.arange(SIDE) + 2) % BLOCK < 4) & (np.arange(SIDE) > 2)
    figures = []
    for halo in (HALO, 0):
        labels = np.empty_like(whole)
        for block in frame.blocks(BLOCK):
            window = frame.around_part(block, halo)
            solved = lakeshore.alpha_expansion(costs[frame.slices(window)], beta)
            labels[frame.slices(block)] = solved[window.slices(block)]
        figures += [np.sum(labels != whole), np.sum((labels != whole)[near[:, None] | near])]
    print(f"| {name} | {beta:g} | {' | '.join(f'{count:,}' for count in figures)} |")


def compare(name: str, costs: Array, beta: float, repeats: int) -> None:
    """Energy counts from each cell's cheapest label, so that no constant makes a difference look small."""
    costs = costs - costs.min(axis=2, keepdims=True)
    solvers = (lakeshore.alpha_expansion, with_gco, with_pymaxflow)
    (ours, own), *peers = np.median(
        [[timed(s, costs, beta) for s in solvers] for _ in range(repeats)], axis=0
    )
    decided = np.mean(np.partition(costs, 1, axis=2)[..., 1] > 4 * beta)
    others = " | ".join(f"{s:.1f} s | {s / ours:.0f} | {own / theirs - 1:+.4%}" for s, theirs in peers)
    print(f"| {name} | {beta:g} | {decided:.0%} | {ours:.2f} s | {others} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path, nargs="?", help="of blue, green, red and near infrared")
    parser.add_argument("--betas", type=float, nargs="+", default=[0.1, 1])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    lakeshore.alpha_expansion(np.zeros((2, 2, 2)), 1)  # loads the kernels
    cases = {"Simulated": patchy_costs()} | (
        {"Image": image_costs(arguments.image)} if arguments.image else {}
    )
    print("| Costs | β | Need no graph | lakeshore | GCO | Times | Energy | PyMaxflow | Times | Energy |")
    for (name, costs), beta in product(cases.items(), arguments.betas) if arguments.repeats else ():
        compare(name, costs, beta, arguments.repeats)
    print("| Costs | β | Differ in blocks | Of those, at borders | Differ without the halo | At borders |")
    for (name, costs), beta in product(cases.items(), arguments.betas):
        compare_blocks(name, costs, beta)


if __name__ == "__main__":
    main()
