"""The decorators with which every kernel is compiled by numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

from lakeshore.kernels.caching import cache_folder

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
# Fast-math stays off: it would let the compiler reorder sums, and results must be reproducible.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache the result on disk."""
    config: Any = numba.config
    folder, usual = cache_folder(function.__module__), config.CACHE_DIR
    config.CACHE_DIR = str(folder or usual)  # a kernel takes its folder as it is defined
    try:
        return cast(Function, numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # the folder is another user's
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = usual


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. That is quicker than making it a kernel itself."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop inline, since a call would count references to each of its arrays."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@kernel
def start_numba() -> None:
    """Do nothing, to warm numba up: a process's first kernel takes half a second longer than the others."""
