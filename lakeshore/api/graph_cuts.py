"""The public function for graph cuts. It checks its input, and `kernels.expansion` does the work."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import expand


def alpha_expansion(
    costs: ArrayLike, beta: float, *, neighbours: int = 4, mask: ArrayLike | None = None
) -> NDArray[np.int32]:
    """Label a grid by graph cuts, so that neighbouring cells tend to agree.

    α-expansion lowers the sum of the cells' costs and `beta` for each pair of unlike neighbours. Two
    labels get the optimum. With more, no expansion move can improve the result.

    Parameters
    ----------
    costs
        An array of (rows, columns, labels). Infinity forbids a label. A cell whose costs are all NaN or
        masked is left out.
    beta
        The cost of two neighbours with different labels.
    neighbours
        4 or 8.
    mask
        True for each cell to leave out.

    Returns
    -------
    numpy.ndarray
        The label of each cell, from 0, and -1 where it was left out.

    Examples
    --------
    >>> lakeshore.alpha_expansion([[[0, 9], [1, 0], [0, 9]]], beta=1).tolist()
    [[0, 0, 0]]
    """
    if not (isinstance(beta, int | float | np.integer | np.floating) and 0 <= beta < math.inf):
        raise LakeshoreError(f"beta is {beta!r}. Give a finite number of 0 or more.")
    if neighbours not in (4, 8):
        raise LakeshoreError(f"neighbours is {neighbours!r}. Give 4 or 8.")
    values = _as_costs(costs)
    if mask is not None:
        left_out = np.asarray(mask, bool)
        if left_out.shape != values.shape[:2]:
            raise LakeshoreError(
                f"mask has the shape {left_out.shape}, and the costs have {values.shape[:2]} cells."
            )
        values = np.where(left_out[..., None], np.nan, values)
    labels = expand(np.ascontiguousarray(values), float(beta), int(neighbours))
    faulty = np.argwhere(labels < 0)[~np.isnan(values[labels < 0]).all(axis=1)]
    if len(faulty):
        row, column = faulty[0]
        raise LakeshoreError(
            f"costs[{row}, {column}] is {values[row, column].tolist()}. A cell needs a finite cost, and may "
            "hold neither NaN nor -inf. To leave it out, mask it."
        )
    return labels


def _as_costs(costs: ArrayLike) -> Array:
    try:
        values = np.asarray(costs)
    except ValueError:
        raise LakeshoreError("costs is ragged. Give an array of (rows, columns, labels).") from None
    if values.dtype.kind not in "biuf":
        raise LakeshoreError(f"costs holds {values.dtype}. Give real numbers.")
    if values.ndim != 3 or not values.shape[2]:
        raise LakeshoreError(
            f"costs has the shape {values.shape}. Give (rows, columns, labels), with at least one label."
        )
    values = values.astype(np.float32 if values.dtype == np.float32 else np.float64, copy=False)
    return np.where(costs.mask, np.nan, values) if isinstance(costs, np.ma.MaskedArray) else values
