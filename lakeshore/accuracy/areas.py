"""Estimates class areas and accuracies for the whole map from a sample, by the stratified estimator.

The strata are the mapped classes, weighted by their area. They stay apart when classes are merged, since each
may have been sampled at its own rate.
"""

from typing import Any

import numpy as np

from lakeshore.accuracy.confusion import Confusion, Groups, ratio
from lakeshore.kernels.compiling import Array

_Z_95 = 1.959964
_WIDEST_VARIANCE = 0.25  # of a share that one sample stands for


def estimate_areas(
    confusion: Confusion, hectares: Array, groups: Groups, independent: bool
) -> dict[str, Any]:
    """Estimate the area and the accuracies of each group, over the mapped classes that have a sample.

    `hectares` are the mapped areas of the classes. Only `independent` samples give 95% intervals.
    """
    samples = confusion.counts.sum(axis=1)
    sampled = (samples > 0) & (hectares > 0)
    area, samples, members = hectares[sampled], samples[sampled, None], groups.members[sampled]
    shares = confusion.counts[sampled] @ groups.members / samples  # (strata, groups)
    right = (shares * members).sum(axis=1, keepdims=True)

    def interval(values: Array, scale: float, highest: float) -> list[list[float] | None]:
        variance = np.where(samples > 1, values * (1 - values) / np.maximum(samples - 1, 1), _WIDEST_VARIANCE)
        middle, margin = area @ values / scale, _Z_95 * np.sqrt(area**2 @ variance) / scale
        limits = np.clip(np.column_stack([middle - margin, middle + margin]), 0, highest).tolist()
        return [pair if independent else None for pair in limits]

    total, estimated, correct = area.sum(), area @ shares, area @ (shares * members)
    intervals = interval(shares, 1, total)
    return {
        "hectares": float(total),
        "hectares_without_sample": float(hectares[~sampled].sum()),
        "overall_accuracy": ratio(correct.sum(), total),
        "overall_accuracy_interval": interval(right, total, 1)[0],
        "classes": [
            {
                "name": name,
                "mapped_hectares": float(hectares @ groups.members[:, i]),
                "estimated_hectares": float(estimated[i]),
                "interval": intervals[i],
                "users_accuracy": ratio(correct[i], float(area @ members[:, i])),
                "producers_accuracy": ratio(correct[i], estimated[i]),
            }
            for i, name in enumerate(groups.names)
        ],
    }
