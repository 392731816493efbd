"""The negative log-likelihood of cells under several normal distributions."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_RUN = 256  # cells that are worked on side by side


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
        own = cells[first : first + _RUN]
        for k in range(len(means)):
            for i in range(len(used)):
                values, row, mean = features[used[i]], centred[i], means[k, i]
                for n in range(len(own)):
                    row[n] = values[own[n]] - mean
            total[:] = 0
            for i in range(len(used)):
                white[:] = 0
                for j in range(i + 1):
                    weight = whitening[k, i, j]
                    for n in range(_RUN):
                        white[n] += weight * centred[j, n]
                for n in range(_RUN):
                    total[n] += white[n] * white[n]
            for n in range(len(own)):
                costs[own[n], k] = constants[k] + min(total[n], np.float32(1e30)) / 2
