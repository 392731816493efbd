import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.patches import chosen_cells, first_to_reach, paste_patches
from tests.kernels.strategies import generators


@given(generators, st.integers(0, 9))
def test_a_cell_goes_to_the_first_pass_that_occupies_it(random, passes):
    blocks, order = random.integers(0, 3, passes, np.int32), random.permutation(passes)
    occupied, otherwise = random.random((passes, 2, 2)) < 0.4, np.array([-1, 50, 60], np.int32)
    choice = first_to_reach(order, blocks, occupied, otherwise)
    for block, row, column in np.ndindex(3, 2, 2):
        there = (patch for patch in order if blocks[patch] == block and occupied[patch, row, column])
        assert choice[block, row, column] == next(there, otherwise[block])


@given(generators, st.sampled_from([(1, 1), (1, 2), (4, 4), (4, 10)]))
def test_each_cell_is_pasted_from_the_pass_chosen_under_its_centre(random, sides):
    coarse, cells = sides
    blocks, patches = np.arange(6, dtype=np.int32).repeat(2), random.random((12, cells, cells))
    choice = (2 * np.arange(6)[:, None, None] + random.integers(0, 2, (6, coarse, coarse))).astype(np.int32)
    choice[random.random(choice.shape) < 0.2] = -1
    raster, chosen = np.full((2 * cells, 3 * cells), np.nan, np.float32), np.zeros(patches.shape, bool)
    for block, row, column in np.ndindex(6, cells, cells):
        patch = choice[block, int((row + 0.5) * coarse / cells), int((column + 0.5) * coarse / cells)]
        if patch >= 0:
            raster[block // 3 * cells + row, block % 3 * cells + column] = patches[patch, row, column] / 4
            chosen[patch, row, column] = True
    np.testing.assert_array_equal(paste_patches(patches, choice, 3, 4.0), raster[::-1])
    np.testing.assert_array_equal(chosen_cells(choice, blocks, cells), chosen)
