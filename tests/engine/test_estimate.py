import pytest

from lakeshore.engine.estimate import points_in_tasks


@pytest.mark.parametrize(
    ("workers", "tile_points", "expected"),
    [
        (2, 4e6, 36e6),  # four batches, each of more than one tile
        (2, 1e6, 12e6),  # a sparse tile takes its time too, so a batch has only three
        (2, 20e6, 80e6),  # a dense one fills a task
        (100, 8e6, 1600e6),
    ],
)
def test_the_forecast_of_scratch_counts_whole_batches_of_tiles(workers, tile_points, expected):
    assert points_in_tasks(workers, tile_points) == expected
