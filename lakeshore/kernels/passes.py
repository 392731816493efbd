"""Groups echoes into passes. A pass is the echoes that one flight strip left in one block of 10 m.

A pass is found from its own block alone, so it is the same in every tile and every file that holds it.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.numbers import divide


@kernel
def find_passes(
    x: Array, y: Array, source_id: Array, time: Array, block: int, columns: int, rows: int, pause: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Group each block's points by source id, and split a group wherever it has a gap longer than `pause`.

    Returns each point's pass, then each pass's block (row * columns + column), source id, first time and
    last time. Passes are numbered by block.
    """
    head = np.full(columns * rows, -1, np.int32)
    following = np.empty(len(x), np.int32)
    ids = np.empty(len(x), np.int32)
    first, last = np.empty(len(x)), np.empty(len(x))
    labels = np.empty(len(x), np.int32)
    blocks, count, i = np.empty(len(x), np.int32), 0, np.uint64(0)
    for k in range(len(x)):
        blocks[k] = divide(y[k], block) * columns + divide(x[k], block)
    while i < len(x):
        current, strip, span = blocks[i], source_id[i], head[blocks[i]]
        while span >= 0 and not (
            ids[span] == strip and time[i] - last[span] <= pause and first[span] - time[i] <= pause
        ):
            span = following[span]
        if span < 0:
            span = count
            count += 1
            ids[span], first[span], last[span] = strip, time[i], time[i]
            following[span], head[current] = head[current], span
        early, late = first[span], last[span]
        while i < len(x) and (  # the next points of a scan line mostly lie in the same block
            (blocks[i] == current)
            & (source_id[i] == strip)
            & (time[i] - late <= pause)
            & (early - time[i] <= pause)
        ):
            early, late = time[i] if time[i] < early else early, time[i] if time[i] > late else late
            labels[i] = span
            i += np.uint64(1)
        first[span], last[span] = early, late

    # Points out of time order can start two spans that later grow together.
    number = np.full(count, -1, np.int32)
    roots = np.empty(count, np.int32)
    passes = 0
    for current in range(len(head)):
        root = head[current]
        while root >= 0:
            if number[root] < 0:
                number[root], blocks[passes], roots[passes] = passes, current, root
                other = following[root]
                while other >= 0:
                    apart = max(first[other] - last[root], first[root] - last[other])
                    if number[other] < 0 and ids[other] == ids[root] and apart <= pause:
                        number[other] = passes
                        first[root], last[root] = min(first[root], first[other]), max(last[root], last[other])
                        other = root
                    other = following[other]
                passes += 1
            root = following[root]
    for k in range(len(x)):
        labels[k] = number[np.uint32(labels[k])]
    roots = roots[:passes]
    return labels, blocks[:passes].copy(), ids[roots], first[roots], last[roots]


@kernel
def match_passes(
    blocks: Array,
    ids: Array,
    first: Array,
    last: Array,
    starts: Array,
    other_ids: Array,
    other_first: Array,
    other_last: Array,
    pause: float,
) -> Array:
    """For each query, the pass of the same strip in the block it names, or -1.

    The candidates in block b are `starts[b]` up to `starts[b + 1]`. The nearest in time wins, then the
    earlier. A negative block matches nothing.
    """
    found = np.full(len(blocks), -1, np.int32)
    for i in range(len(blocks)):
        if blocks[i] < 0:
            continue
        nearest, earliest = pause, np.inf
        for other in range(starts[blocks[i]], starts[blocks[i] + 1]):
            apart = max(other_first[other] - last[i], first[i] - other_last[other], 0.0)
            closer = apart < nearest or (apart == nearest and other_first[other] < earliest)
            if other_ids[other] == ids[i] and closer:
                found[i], nearest, earliest = other, apart, other_first[other]
    return found


@kernel
def patch_bins(x: Array, y: Array, labels: Array, block: int, cells: int) -> Array:
    """Each point's flat index into an array of shape (passes, cells, cells), with rows running north."""
    bins = np.empty(len(x), np.int32)
    for i in range(len(x)):
        px, py = np.float64(x[i]), np.float64(y[i])
        column = divide(px * cells, block) - divide(px, block) * cells
        row = divide(py * cells, block) - divide(py, block) * cells
        bins[i] = np.int32((np.float64(labels[i]) * cells + row) * cells + column)
    return bins
