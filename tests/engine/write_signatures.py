"""Writes the list of `lakeshore.engine.precompiling`, from a small run of each product of points."""

import json
import logging
import multiprocessing
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from distributed import Client
from numba import types
from numba.core.dispatcher import Dispatcher

import lakeshore
from lakeshore.engine.precompiling import SIGNATURES
from lakeshore.simulation.countryside import write_countryside

# With these settings, each needs as little of the others as it can.
PRODUCTS = {name: {} for name in ("terrain", "cover", "canopy", "trees", "urban", "floodplain")}
PRODUCTS |= {"wetland": {"rules": "paper"}, "structure": {"compatible": True}}


def listed(kind):
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.BaseTuple):
        made_by = getattr(kind, "instance_class", tuple)
        return [f"{made_by.__module__}:{made_by.__name__}", *map(listed, kind)]
    return "boolean" if kind == types.boolean else str(kind)


def called_kernels(product):
    """The signatures of each kernel that a run of this product has called from Python, in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_called_kernels, product).result()


def _called_kernels(product):
    called, usual = defaultdict(list), Dispatcher._compile_for_args

    def noting(kernel, *arguments):
        if kernel.__module__.startswith("lakeshore.") and arguments:
            signature = [listed(kernel.typeof_pyval(argument)) for argument in arguments]
            called[f"{kernel.__module__}:{kernel.__name__}"].append(signature)
        return usual(kernel, *arguments)

    Dispatcher._compile_for_args = noting
    alone = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "silence_logs": logging.ERROR}
    with tempfile.TemporaryDirectory() as folder, Client(**alone, dashboard_address=None) as client:
        write_countryside(path := Path(folder, "points.las"), 5, labelled=True)
        settings = {"reader": "laspy", "tile_size": 100}
        lakeshore.run(
            path, Path(folder, "out"), products={product: PRODUCTS[product]}, settings=settings, client=client
        )
    return dict(called)


def main():
    kernels = defaultdict(lambda: {"products": [], "signatures": []})
    for product in PRODUCTS:
        print(product, file=sys.stderr)
        for key, signatures in called_kernels(product).items():
            kernels[key]["products"].append(product)
            kernels[key]["signatures"] += [new for new in signatures if new not in kernels[key]["signatures"]]
    lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in sorted(kernels.items()))
    SIGNATURES.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
