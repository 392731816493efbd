import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.products.wetland.rules.smoothing import HALO, smooth
from tests.surveys import CALIBRATED, assert_same_results, results

SMOOTHED = (*CALIBRATED, "--set", "products.wetland.smoothing=0.5")


def borders(codes):
    return (codes[1:] != codes[:-1]).sum() + (codes[:, 1:] != codes[:, :-1]).sum()


def test_specks_go_and_patches_and_nodata_stay():
    tile = np.full((20, 20), 6, np.uint8)
    tile[:, 12:], tile[15, 3] = 4, 0
    specked = tile.copy()
    specked[3, 3], specked[8, 15:17] = 9, 2
    np.testing.assert_array_equal(smooth(np.pad(specked, HALO), Bounds(240, -10, 260, 10), 0.5), tile)


def test_smoothing_reads_no_point_shows_no_tile_and_can_be_undone(run, shore):
    run(shore, *CALIBRATED)
    plain = results("out")
    assert run(shore, *SMOOTHED)["points_decoded"] == 0
    smoothed = results("out")
    np.testing.assert_array_equal(smoothed["wetland/unsmoothed"][0], plain["map"][0])
    np.testing.assert_array_equal(smoothed["map"][0] > 0, plain["map"][0] > 0)
    assert borders(smoothed["map"][0]) < 0.8 * borders(plain["map"][0])
    run(shore, *SMOOTHED, "--tile-size", 110, out="small")
    assert_same_results("small", smoothed)
    run(shore, *CALIBRATED)
    assert_same_results("out", plain)
