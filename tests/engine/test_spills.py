import numpy as np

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
