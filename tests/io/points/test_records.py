import laspy
import numpy as np
import pytest

from lakeshore.io.points.records import parse_header
from tests.surveys import write_las

FIGURES = ("point_count", "number_of_points_by_return", "scales", "offsets", "mins", "maxs")


@pytest.mark.parametrize("point_format", [1, 6])
def test_headers_that_differ_only_in_their_figures_each_keep_their_own(tmp_path, point_format):
    files, parsed = [], []
    for n in (1, 2):
        x, given = np.arange(5 * n), {"origin": (500_000 * n, 100 * n), "scale": 0.1**n, "return_number": n}
        files.append(
            write_las(tmp_path / f"{n}.laz", x, 2 * x, 3 * x + n, point_format=point_format, **given)
        )
        with files[-1].open("rb") as stream:
            parsed.append(parse_header(stream).header)
    assert parsed[0].vlrs is parsed[1].vlrs  # the rest was parsed once
    for file, ours in zip(files, parsed, strict=True):
        with laspy.open(file) as theirs:
            for name in FIGURES:
                np.testing.assert_array_equal(getattr(ours, name), getattr(theirs.header, name), strict=True)
