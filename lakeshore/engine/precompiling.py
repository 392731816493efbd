"""Has the local workers of a first run compile the kernels side by side, each a part of them.

Left to themselves, all would compile the same kernels in the same order. `kernel_signatures.json` lists the
kernels that each product calls, with the types of their arguments. A kernel that it lacks is compiled at its
first call, so the list only saves time. `python -m tests.engine.write_signatures` writes it.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import types

from lakeshore.engine.stages.runner import StageRunner
from lakeshore.kernels.caching import cache_folder, is_cached

SIGNATURES = Path(__file__).with_name("kernel_signatures.json")

Kernels = Mapping[str, Sequence[Any]]  # the listed signatures, by the name of their kernel in its module


def uncompiled(products: Collection[str]) -> dict[str, Kernels]:
    """The kernels of these products that no earlier run has left, by module."""
    missing = defaultdict[str, dict[str, Any]](dict)
    for key, entry in json.loads(SIGNATURES.read_text("utf-8")).items():
        module, name = key.split(":")
        if set(products) & set(entry["products"]):
            import_module(module)
            if cache_folder(module) and not is_cached(module, name):  # without a cache, none could be shared
                missing[module][name] = entry["signatures"]
    return dict(missing)


def compile_side_by_side(runner: StageRunner, modules: Mapping[str, Kernels]) -> None:
    """Each module is one task, since two processes must not write the cache of one kernel at once."""
    runner.progress.start("Compiling", len(modules))
    tasks = (partial(compile_kernels, module, kernels) for module, kernels in modules.items())
    runner.pool.gather("compile", tasks, lambda *_: runner.progress.advance(1))


def compile_kernels(module: str, kernels: Kernels) -> None:
    for name, signatures in kernels.items():
        for signature in signatures:
            getattr(import_module(module), name).compile(tuple(map(_numba_type, signature)))


def _numba_type(listed: Any) -> Any:
    """A number is listed as `int64`, an array as `int32 2 C`, and a tuple as its class and its items."""
    if isinstance(listed, list):
        (module, name), items = listed[0].split(":"), tuple(map(_numba_type, listed[1:]))
        return types.BaseTuple.from_types(items, getattr(import_module(module), name))
    dtype, *array = listed.split()
    if not array:
        return getattr(types, dtype)
    return types.Array(getattr(types, dtype), int(array[0]), array[1], readonly="readonly" in array)
