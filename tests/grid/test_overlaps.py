from itertools import combinations, permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.grid.overlaps import meeting_boxes, meeting_intervals
from lakeshore.grid.tiles import Bounds

SMALL = st.integers(-4, 4)
INTERVALS = st.tuples(SMALL, SMALL).map(sorted)


@given(st.lists(st.tuples(INTERVALS, INTERVALS), max_size=8))
def test_boxes_meet_as_pair_by_pair(sides):
    boxes = [Bounds(west, south, east, north) for (west, east), (south, north) in sides]
    pairs = [[a, b] for a, b in permutations(range(len(boxes)), 2) if boxes[a].meets(boxes[b])]
    assert sorted(meeting_boxes(np.array(boxes, float)).T.tolist()) == pairs


@given(st.lists(st.tuples(st.integers(0, 2), INTERVALS), max_size=10))
def test_intervals_meet_as_pair_by_pair(listed):
    groups, firsts, lasts = np.array([(group, *ends) for group, ends in listed], int).reshape(-1, 3).T
    pairs = [
        [a, b]
        for a, b in combinations(range(len(listed)), 2)
        if groups[a] == groups[b] and firsts[a] <= lasts[b] and firsts[b] <= lasts[a]
    ]
    assert sorted(map(sorted, meeting_intervals(groups, firsts, lasts).T.tolist())) == pairs
