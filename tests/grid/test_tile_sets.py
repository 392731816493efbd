import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.engine.state.fingerprints import TileFingerprints, hashed
from lakeshore.grid.tile_sets import ShardGrid, TileLookup, TileSet

LINES = st.one_of(st.integers(-3, 3), st.sampled_from([-2_000_000, 2_000_000]))
TILES = st.sets(st.tuples(LINES, LINES), max_size=12)


@given(TILES, TILES)
def test_a_tile_set_behaves_as_a_set_in_order(one, other):
    ours, theirs = TileSet.of(one), pickle.loads(pickle.dumps(TileSet.of(other)))
    assert list(ours & theirs) == sorted(one & other)
    assert list(ours | other) == sorted(one | other)
    assert list(ours - theirs) == sorted(one - other)
    assert {tile for tile in other if tile in ours} == one & other
    steps = (0, 0), (0, 1), (1, 0), (0, -1), (-1, 0)
    assert set(ours.with_neighbours()) == {(x + dx, y + dy) for x, y in one for dx, dy in steps}


@given(st.lists(TILES, max_size=5), TILES)
def test_a_lookup_finds_the_sets_that_hold_a_tile(sets, asked):
    lookup, asked = TileLookup([TileSet.of(tiles) for tiles in sets]), TileSet.of(asked)
    holding = [[number for number, tiles in enumerate(sets) if tile in tiles] for tile in asked]
    assert [lookup.numbers_at(tile) for tile in asked] == holding
    pairs = [(place, number) for place, own in enumerate(holding) for number in own]
    assert list(zip(*lookup.pairs(asked), strict=True)) == pairs
    sums = lookup.sums(10 ** np.arange(len(sets)), asked)
    assert sums.tolist() == [sum(10**number for number in own) for own in holding]


@given(TILES, st.tuples(LINES, LINES), st.integers(1, 4))
def test_each_tile_lies_in_one_square_of_a_shard_grid(tiles, corner, side):
    split = ShardGrid(corner, side).split(TileSet.of(tiles))
    assert sorted(tile for part in split.values() for tile in part) == sorted(tiles)
    for (west, north), part in split.items():
        assert (west - corner[0]) % side == (north - corner[1]) % side == 0
        assert all(0 <= column - west < side and 0 <= north - row < side for column, row in part)


@given(TILES.filter(bool), st.data())
def test_the_sum_over_a_box_changes_with_the_fingerprints_inside_it_and_no_others(tiles, data):
    tiles = TileSet.of(tiles)
    before = TileFingerprints(tiles, hashed(np.arange(len(tiles), dtype=np.uint64)))
    column, row = changed = data.draw(st.sampled_from(list(tiles)))
    step = np.array([2 * (tile == changed) for tile in tiles], np.uint64)
    boxes = tiles.columns - 1, tiles.rows - 2, tiles.columns + 2, tiles.rows
    holds = [x - 1 <= column <= x + 2 and y - 2 <= row <= y for x, y in tiles]
    for after in (TileFingerprints(tiles, before.values + step), before.only(tiles - {changed})):
        assert (after.sums_in(*boxes) != before.sums_in(*boxes)).tolist() == holds
