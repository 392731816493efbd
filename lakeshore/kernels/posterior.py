"""How sure a labelling of the Potts model is of each cell."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_NEGLIGIBLE = 12.0  # in the exponent


@kernel
def local_posterior(costs: Array, labels: Array, groups: Array, steps: Array, beta: float) -> Array:
    """The probability of the group that a cell's label is in, given its costs and its neighbours' labels.

    `groups` has a number for each label. A negative label is masked, and gives NaN.
    """
    rows, columns, count = costs.shape
    sure, energy = np.full((rows, columns), np.nan, np.float32), np.empty(count)
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column]
            if label < 0:
                continue
            for k in range(count):
                energy[k] = costs[row, column, k]
            for way in range(len(steps)):
                r, c = row + steps[way, 0], column + steps[way, 1]
                if 0 <= r < rows and 0 <= c < columns and labels[r, c] >= 0:
                    energy[labels[r, c]] -= beta
            own = total = 0.0
            for k in range(count):
                if energy[k] - energy[label] < _NEGLIGIBLE:
                    weight = 1.0 if k == label else np.exp(energy[label] - energy[k])
                    total += weight
                    own += weight if groups[k] == groups[label] else 0.0
            sure[row, column] = own / total
    return sure
