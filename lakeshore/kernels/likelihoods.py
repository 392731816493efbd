"""Class probabilities for the fusion product: Gaussian costs, and the confidence in each final label.

A cost is the negative log-likelihood of a cell under one class's normal distribution. The confidence says how
sure a labelling of the Potts model (see `kernels.expansion`) is of each cell.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_RUN = 256  # cells that are worked on side by side
_NEGLIGIBLE = 12.0  # in the exponent


@kernel
def gaussian_costs(
    features: Array, used: Array, cells: Array, means: Array, whitening: Array, constants: Array, costs: Array
) -> None:
    """Write `constants[k] + |whitening[k] @ (x - means[k])|² / 2` to `costs[cell, k]`.

    `features` is (features, cells), and x its rows `used`. Each `whitening` is lower triangular.
    """
    centred = np.zeros((len(used), _RUN), np.float32)
    white, total = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for first in range(0, len(cells), _RUN):
        batch = cells[first : first + _RUN]
        for k in range(len(means)):
            for i in range(len(used)):
                values, row, mean = features[used[i]], centred[i], means[k, i]
                for n in range(len(batch)):
                    row[n] = values[batch[n]] - mean
            total[:] = 0
            for i in range(len(used)):
                white[:] = 0
                for j in range(i + 1):
                    weight = whitening[k, i, j]
                    for n in range(_RUN):
                        white[n] += weight * centred[j, n]
                for n in range(_RUN):
                    total[n] += white[n] * white[n]
            for n in range(len(batch)):
                costs[batch[n], k] = constants[k] + min(total[n], np.float32(1e30)) / 2


@kernel
def local_posterior(costs: Array, labels: Array, groups: Array, steps: Array, beta: float) -> Array:
    """The probability of the group that a cell's label is in, given its costs and its neighbours' labels.

    `groups` has a number for each label. A negative label is masked, and gives NaN.
    """
    rows, columns, count = costs.shape
    posterior, energy = np.full((rows, columns), np.nan, np.float32), np.empty(count)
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
            in_group = total = 0.0
            for k in range(count):
                if energy[k] - energy[label] < _NEGLIGIBLE:
                    weight = 1.0 if k == label else np.exp(energy[label] - energy[k])
                    total += weight
                    in_group += weight if groups[k] == groups[label] else 0.0
            posterior[row, column] = in_group / total
    return posterior
