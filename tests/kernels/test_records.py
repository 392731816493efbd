import laspy
import numpy as np
import pytest

from lakeshore.kernels.records import unpack_records


@pytest.mark.parametrize("number", range(11))
def test_the_fields_of_random_records_are_those_of_laspy(number):
    layout = laspy.PointFormat(number)
    layout.add_extra_dimension(laspy.ExtraBytesParams("odd", "u1"))
    raw = np.random.default_rng(number).integers(0, 256, 50 * layout.size, np.uint8)
    records, modern = raw.view(layout.dtype()), number >= 6
    timed = "gps_time" in records.dtype.names

    xyz, time, words, angle, flags = unpack_records(raw, layout.size, modern, timed)

    names = ["X", "Y", "Z", "intensity", "point_source_id", "bit_fields"]
    names += ["classification_flags", "scan_angle"] if modern else ["raw_classification", "scan_angle_rank"]
    found = dict(zip(names, (*xyz, *words, *flags[:2], angle), strict=True))
    found |= {"classification": flags[2]} if modern else {}
    for name, values in found.items():
        assert values.tolist() == records[name].tolist(), name
    assert time.tobytes() == (records["gps_time"].tobytes() if timed else b"")
