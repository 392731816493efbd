"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Fast-math stays off: it would let the compiler reorder sums, and results must be reproducible.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home folder can hold a cache
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop. A call would count references to each array that it is given."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


@kernel
def start_numba() -> None:
    """The first kernel of a process takes half a second longer than the others."""
