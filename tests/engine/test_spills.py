import numpy as np
import pytest

from lakeshore.engine.shuffle.spills import read_spills, write_spill

FIELDS = {"x": np.int32, "source_id": np.uint16, "time": np.float64, "echo": np.uint8}


def test_a_column_with_one_value_takes_no_room_and_reads_back(tmp_path):
    one = {"x": [1, 2, 3], "source_id": [7, 7, 7], "time": [0.5, 0.5, 0.5], "echo": [1, 2, 1]}
    other = {"x": [-4, -4], "source_id": [8, 9], "time": [1.5, 2.5], "echo": [3, 3]}
    spills = [write_spill(tmp_path / name, FIELDS, rows) for name, rows in (("a", one), ("b", other))]
    assert [spill.path.stat().st_size for spill in spills] == [3 * (4 + 8 + 1), 2 * (2 + 8)]
    np.testing.assert_equal(read_spills(FIELDS, spills), {name: one[name] + other[name] for name in FIELDS})
    np.testing.assert_equal(
        read_spills(FIELDS, spills, [slice(1, 3), slice(1, 2)]),
        {name: one[name][1:] + other[name][1:] for name in FIELDS},
    )


@pytest.mark.parametrize(
    ("dtype", "low", "step", "count", "stray", "size"),
    [
        (np.int32, -3_000_037, 1000, 65_536, 0, 2),
        (np.int32, 37, 1000, 65_537, 0, 4),
        (np.int32, 37, 1000, 200, 1, 4),  # one value is off the step that all the others keep
        (np.int32, -(2**31), 2**31 - 1, 3, 0, 4),
        (np.int64, 5 * 10**11, 100, 2**20, 0, 4),
        (np.int64, -(2**62), 3, 2**32, 0, 4),
        (np.int64, 0, 2**40, 2**20, 0, 8),
        (np.int16, -5000, 1, 256, 0, 2),
    ],
)
def test_wide_integers_take_half_their_bytes_where_that_loses_nothing(
    tmp_path, dtype, low, step, count, stray, size
):
    values = low + step * np.random.default_rng(0).integers(count, size=20_000)
    values[1:4] = low, low + step * (count - 1), low + stray
    fields = {"x": dtype, "y": dtype}
    spill = write_spill(tmp_path / "a", fields, {"x": values, "y": values[::-1]})
    assert spill.path.stat().st_size == 2 * size * len(values)
    np.testing.assert_equal(read_spills(fields, [spill]), {"x": values, "y": values[::-1]})
    np.testing.assert_equal(read_spills(fields, [spill], [slice(2, 9)])["y"], values[::-1][2:9])
