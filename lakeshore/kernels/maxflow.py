"""Maximum flow and minimum cut on a grid (Boykov and Kolmogorov, 2004), for `kernels.expansion`.

Paths are found by search trees that are repaired after each push. Only the source's trees grow. The work then
follows the nodes that have a surplus, which are few in an expansion move, and the rest of the grid is never
visited.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_FREE, _ORPHAN, _ROOT = -1, -2, -3  # in place of the direction to a node's parent
_FAR = 1 << 30
NO_LINK = 2**32 - 1  # -1 without its sign
_ROOTS_AT_ONCE = 4096  # their trees are finished before the next begin, and so stay in the processor's cache


@kernel
def max_flow(surplus: Array, residual: Array, neighbours: Array) -> Array:
    """Push all that can flow, in place, and return the smallest source side of a minimum cut.

    `surplus` is each node's capacity from the source, or if negative to the sink. `neighbours` has, by node
    and direction, a node or -1, and `residual` the capacity towards it. Directions come in opposite pairs.
    """
    (nodes, directions), links = neighbours.shape, neighbours.view(np.uint32)  # unsigned indices are quicker
    parent, waiting = np.full(nodes, _FREE, np.int8), np.zeros(nodes, np.bool_)
    depth, checked = np.empty(nodes, np.int32), np.empty(nodes, np.int64)  # the push at which a depth held
    queue, orphans = np.empty(nodes + 1, np.uint32), np.empty(nodes + 1, np.uint32)  # both are rings
    head = tail = pushes = 0
    for node in range(nodes):
        if surplus[node] <= 0:
            continue
        for way in range(directions):  # most of the flow goes no farther than a neighbour
            if residual[node, way] > 0:
                other = links[node, way]
                amount = max(min(surplus[node], residual[node, way], -surplus[other]), 0)
                surplus[node] -= amount
                surplus[other] += amount
                residual[node, way] -= amount
                residual[other, way ^ 1] += amount
        if surplus[node] > 0:
            parent[node], depth[node], checked[node], waiting[node] = _ROOT, 0, 0, True

    roots, taken = np.flatnonzero(waiting), 0
    while head != tail or taken < len(roots):
        if head == tail:
            head, tail = 0, min(_ROOTS_AT_ONCE, len(roots) - taken)
            for i in range(tail):
                queue[i] = roots[taken + i]
            taken += tail
        tip, head = queue[head], head + 1 if head < nodes else 0
        waiting[tip], out = False, 0
        while out < directions and parent[tip] != _FREE:
            end = links[tip, out]
            if residual[tip, out] == 0:
                out += 1
                continue
            if surplus[end] >= 0:  # grow, or shorten the way to a node that a tree has already
                new = parent[end] == _FREE
                if new or (checked[end] <= checked[tip] and depth[end] > depth[tip] + 1):
                    parent[end], depth[end], checked[end] = out ^ 1, depth[tip] + 1, checked[tip]
                if new and not waiting[end]:
                    waiting[end], queue[tail], tail = True, end, tail + 1 if tail < nodes else 0
                out += 1
                continue

            # Push from the root to `end`. A node whose way up is used up becomes an orphan.
            amount, node = min(residual[tip, out], -surplus[end]), tip
            while parent[node] != _ROOT:
                way = parent[node]
                node = links[node, way]
                amount = min(amount, residual[node, way ^ 1])
            amount = min(amount, surplus[node])
            surplus[end] += amount
            residual[tip, out] -= amount
            residual[end, out ^ 1] += amount
            node, first, last = tip, 0, 0
            while parent[node] != _ROOT:
                way = parent[node]
                above = links[node, way]
                residual[node, way] += amount
                residual[above, way ^ 1] -= amount
                if residual[above, way ^ 1] == 0:
                    parent[node], orphans[last], last = _ORPHAN, node, last + 1
                node = above
            surplus[node] -= amount
            if surplus[node] == 0:
                parent[node], orphans[last], last = _ORPHAN, node, last + 1
            pushes += 1
            for i in range(last // 2):  # those near the root first: their trees may then hold the others
                orphans[i], orphans[last - 1 - i] = orphans[last - 1 - i], orphans[i]

            # An orphan takes the neighbour that is nearest to a root, or else leaves the tree.
            while first != last:
                orphan, first = orphans[first], first + 1 if first < nodes else 0
                best, nearest = _FREE, _FAR
                for way in range(directions):
                    other = links[orphan, way]
                    if other == NO_LINK or parent[other] == _FREE or residual[other, way ^ 1] == 0:
                        continue
                    node, steps = other, 0
                    while parent[node] >= 0 and checked[node] != pushes:
                        node, steps = links[node, parent[node]], steps + 1
                    if parent[node] == _ORPHAN:
                        continue
                    steps += depth[node]
                    if steps < nearest:
                        best, nearest = way, steps
                    checked[node], node = pushes, other
                    while checked[node] != pushes:
                        depth[node], checked[node] = steps, pushes
                        node, steps = links[node, parent[node]], steps - 1
                parent[orphan], depth[orphan], checked[orphan] = best, nearest + 1, pushes
                for way in range(directions if best == _FREE else 0):
                    other = links[orphan, way]
                    if other == NO_LINK or parent[other] == _FREE:
                        continue
                    if residual[other, way ^ 1] > 0 and not waiting[other]:
                        waiting[other], queue[tail], tail = True, other, tail + 1 if tail < nodes else 0
                    if parent[other] == way ^ 1:
                        parent[other], orphans[last], last = _ORPHAN, other, last + 1 if last < nodes else 0
    return parent != _FREE
