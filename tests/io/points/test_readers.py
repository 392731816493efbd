import sys

import laspy
import numpy as np
import pytest

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.points import STEPS, concatenate
from lakeshore.io.points import readers
from lakeshore.io.points.conversion import Conversion, load_points
from lakeshore.io.points.header import read_header
from lakeshore.io.points.reflectance import REFLECTANCE_STEPS, file_reflectance_scale
from tests.surveys import EAST, write_field, write_las


def load(path, reader, span_points=1_000_000, **conversion):
    spans = read_header(path, span_points).spans
    return concatenate([load_points(path, span, Conversion(**conversion), reader) for span in spans])


@pytest.mark.parametrize("name", ["a.las", "a.laz", "Å b [1]*.LAZ"])
@pytest.mark.parametrize("point_format", [1, 6])
def test_spans_give_every_point_once_and_in_order(tmp_path, reader, name, point_format):
    count = 120_001
    x = np.arange(count) / 100
    path = write_las(tmp_path / name, x, x, point_format=point_format, gps_time=x + 1)
    assert len(read_header(path, 50_000).spans) == 3
    points = load(path, reader, span_points=50_000)
    np.testing.assert_array_equal(points["x"], EAST * STEPS + np.arange(count) * 1000)
    np.testing.assert_array_equal(points["time"], x + 1)


@pytest.mark.parametrize("point_format", [0, 3, 6, 8])
def test_noise_withheld_and_synthetic_points_are_left_out(tmp_path, reader, point_format):
    flags = {
        "classification": [2, 7, 18, 1, 1, 12],
        "withheld": [0, 0, 0, 1, 0, 0],
        "synthetic": [0, 0, 0, 0, 1, 0],
    }
    path = write_las(tmp_path / "a.laz", np.arange(6), np.zeros(6), point_format=point_format, **flags)
    assert load(path, reader)["classification"].tolist() == [2, 12]


def test_feet_become_metres_across_and_up(tmp_path, reader):
    path = write_las(tmp_path / "a.las", [100.0], [0.0], 10.0, origin=(0, 0))
    points = load(path, reader, xy_unit=0.3048, z_unit=1200 / 3937)
    assert (points["x"][0], points["z"][0]) == (3_048_000, 304_801)


@pytest.mark.parametrize(
    ("description", "stored", "expected"),
    [("Reflectance [dB]", -10.0, 0.1), ("", -3.0, 0.501), ("", 0.25, 0.25)],
)
def test_a_files_own_reflectance_is_read_in_its_unit(tmp_path, reader, description, stored, expected):
    extra = [laspy.ExtraBytesParams("Reflectance", "i2", description, scales=[0.01], offsets=[0])]
    path = write_field(tmp_path / "a.laz", extra=extra, Reflectance=stored, point_format=6)
    scale, _ = file_reflectance_scale(read_header(path, 10**6))
    np.testing.assert_allclose(
        load(path, reader, reflectance=scale)["reflectance"] / REFLECTANCE_STEPS, expected, atol=1e-3
    )


def test_a_reflectance_of_unknown_scale_is_not_guessed(tmp_path):
    path = write_field(
        tmp_path / "a.laz", extra=[laspy.ExtraBytesParams("reflectance", "u2")], reflectance=900
    )
    scale, remark = file_reflectance_scale(read_header(path, 10**6))
    assert scale is None
    assert "reflectance.scale" in remark


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("kept", [0, 0.005, 0.03, 0.5, 0.9995])
def test_a_truncated_file_is_named(tmp_path, name, kept):
    path = write_field(tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(UnreadableFileError, match=rf"{name} is (truncated|empty)"):
        read_header(path, 1000)


@pytest.fixture
def unloaded_pdal(monkeypatch):
    monkeypatch.delitem(sys.modules, "pdal", raising=False)
    readers._load_pdal.cache_clear()
    yield
    readers._load_pdal.cache_clear()


def test_asking_for_pdal_without_it_says_what_to_do(monkeypatch, unloaded_pdal):
    monkeypatch.setattr(readers, "find_spec", lambda _: None)
    assert (readers.choose_reader("auto"), readers.reader_warnings("auto")) == ("laspy", [])
    with pytest.raises(LakeshoreError, match=r"Install them .* --reader laspy"):
        readers.choose_reader("pdal")


@pytest.mark.parametrize("error", ["ImportError", "OSError", "ValueError"])
def test_a_pdal_that_fails_to_import_is_reported_with_its_cause(monkeypatch, tmp_path, unloaded_pdal, error):
    (tmp_path / "pdal.py").write_text(f"raise {error}('undefined symbol: sqlite3_error_offset')")
    monkeypatch.syspath_prepend(tmp_path)
    cause = f"installed, but cannot be imported ({error}: undefined symbol: sqlite3_error_offset)"
    with pytest.raises(LakeshoreError) as refused:
        readers.choose_reader("pdal")
    assert cause in str(refused.value)
    assert readers.choose_reader("auto") == "laspy"
    assert cause in readers.reader_warnings("auto")[0]
    assert readers.reader_warnings("laspy") == []


def test_real_files_read_as_laspy_reads_them_whole(data, reader):
    paths = [path for folder in ("formats", "waveform") for path in sorted((data / folder).glob("*.la?"))]
    assert len(paths) > 15
    for path in paths:
        cloud, header = laspy.read(path), read_header(path, 300)
        assert sum(span.count for span in header.spans) == len(cloud), path.name
        if not len(cloud):
            continue
        names = list(header.attributes)
        spans = [readers.READERS[reader](path, span, names) for span in header.spans]
        found = concatenate(
            [span.columns | {axis: span.coordinate(axis) for axis in "xyz"} for span in spans]
        )
        las = {"time": "gps_time", "source_id": "point_source_id", "echo_count": "number_of_returns"} | {
            readers.EXTRA + name: name for name in names
        }
        flags = ("synthetic", "key_point", "withheld", *["overlap"] * (cloud.point_format.id >= 6))
        assert (found["flags"] == sum(np.asarray(cloud[name]) << bit for bit, name in enumerate(flags))).all()
        for name in found.keys() - {"flags", "channel", "scan_angle"}:
            expected = np.asarray(cloud[las.get(name, name)])
            if name == readers.EXTRA + "Deviation" and path.name.startswith("dk_flat"):
                expected = np.where(expected == 0, np.nan, expected)  # its no-data value
            np.testing.assert_allclose(found[name], expected, rtol=1e-14, err_msg=f"{path.name} {name}")


def test_both_readers_give_the_same_points(data, pdal):
    for path in [
        *(data / "formats").glob("*.la?"),
        *(data / "waveform").glob("*.la?"),
        *(data / "shore").glob("us_*"),
    ]:
        header = read_header(path, 10**6)
        if header.count:
            one, other = (
                load(path, name, reflectance=file_reflectance_scale(header)[0]) for name in ("laspy", pdal)
            )
            for name in one:
                np.testing.assert_array_equal(
                    one[name], other[name], err_msg=f"{path.name} {name}", strict=True
                )
