"""Archives, octrees, text and other formats, and headers that can be mended."""

import gzip
import json
import struct
import zipfile
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
from numcodecs import Zstd

import lakeshore
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, concatenate
from lakeshore.io.points import archives, containers
from lakeshore.io.points.conversion import Conversion, load_points
from lakeshore.io.points.header import read_header
from lakeshore.io.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS, file_reflectance_scale
from lakeshore.io.points.selection import dates_of
from tests.scenes import ORIGIN, hectares, scan, warnings_with
from tests.servers import web_share
from tests.surveys import CALIBRATED, assert_same_results, write_las, write_stac

UTM = ("--crs", "EPSG:32633")


@pytest.fixture(scope="module")
def cloud():
    return scan(1.5, seed=4)


def read(path, reader="laspy", conversion=None):
    spans = read_header(Path(path), 40_000).spans
    return concatenate([load_points(Path(path), span, conversion or Conversion(), reader) for span in spans])


def pack(archive, members, remove=True):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as opened:
        for name, file in members.items():
            opened.writestr(name, Path(file).read_bytes())
            if remove:
                Path(file).unlink()
    return Path(archive)


def patched(path, place, form, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(form, content, place, *values)
    path.write_bytes(content)
    return path


def thirds(cloud, folder, suffixes=(".laz", ".las", ".laz"), **options):
    part = np.digitize(cloud["x"], [25, 55])
    return [cloud[part == n].write(f"{folder}/{n}{suffix}", **options) for n, suffix in enumerate(suffixes)]


@pytest.mark.slow
def test_packed_files_map_as_plain_ones_and_outlast_a_broken_archive(run, cloud, reader):
    thirds(cloud, "plain")
    run("plain", *CALIBRATED, out="expected")
    first, second, third = thirds(cloud, "survey", crs=None)
    for file in (first, second, third):
        file.with_suffix(".prj").write_text(pyproj.CRS(32633).to_wkt("WKT1_ESRI"))
    members = {"deep/0.laz": first, "deep/0.prj": "survey/0.prj", "../1.las": second, "1.prj": "survey/1.prj"}
    archive = pack("survey/tiles.ZIP", members)
    Path("survey/2.laz.gz").write_bytes(gzip.compress(third.read_bytes()))
    third.unlink()
    assert not run("survey", *CALIBRATED, "--reader", reader)["warnings"]
    assert_same_results("expected", "out")
    assert run("survey", *CALIBRATED)["tiles_computed"] == 0
    line = [(ORIGIN[0] + 40, ORIGIN[1]), (ORIGIN[0] + 40, ORIGIN[1] + 120)]
    assert len(lakeshore.Results("out").points(line, width=100)) == len(cloud)

    archive.write_bytes(archive.read_bytes()[:-40])
    assert "download it again" in run("survey", *CALIBRATED, status=3)["failures"][0]
    assert_same_results("expected", "out")


def test_an_archive_that_was_unpacked_beside_itself_is_read_once(run, cloud):
    pack("a.zip", {"a.laz": cloud.write("a.laz")}, remove=False)
    assert run(".")["points_read"] == len(cloud)


@pytest.mark.slow
def test_files_that_look_like_points_are_named_and_tables_are_not(cli, run, cloud):
    cloud.write("survey/a.laz")
    rows = np.column_stack([cloud["x"] + ORIGIN[0], cloud["y"] + ORIGIN[1], cloud["z"]])
    for name, heading in (
        ("b.xyz", ""),
        ("c.csv", "Rechts Hoch Gelaende"),
        ("flight.txt", "x y roll"),
        ("plots.csv", "x y note"),
    ):
        np.savetxt(f"survey/{name}", rows, "%.2f", header=heading, comments="")
    Path("survey/d.7z").write_bytes(b"7z")
    (warning,) = warnings_with(run("survey"), "Not read")
    assert warning.endswith(": b.xyz, c.csv, d.7z.") and warning in cli("plan", "survey").err
    assert run("survey", "survey/b.xyz", *UTM)["points_read"] == 2 * len(cloud)


@pytest.mark.parametrize(
    ("heading", "row", "encoding"),
    [
        ("", "{x} {y} {z}", "ascii"),
        ("", "  {x}\t {y}   {z} \r", "ascii"),
        ("", "{n},{x},{y},{z},", "ascii"),
        ("", "{X};{Y};{Z}", "ascii"),
        ("", "{X} {Y} {Z}", "ascii"),
        ("50\n", "{x} {y} {z} -900 12 13 14", "ascii"),
        ("//X,Y,Z,Intensity\n", "{x},{y},{z},{i}", "utf-8-sig"),
        ("Flight 7, 2017, 3 strips\n\n# x y z intensity\n", "{x} {y} {z} {i}", "utf-16"),
        ('"Intensity","Northing","Easting","Höhe"\n', '{i},"{y}","{x}","{z}"', "utf-8"),
        ("X [m] Y [m] Z [m] Intensity\n", "{x} {y} {z} {i}", "ascii"),
        ("Name|Elevation (m)|Easting (m)|Northing (m)\n", "P {n}|{z}|{x}|{y}", "ascii"),
        ("x,y,z\n", '"{X}","{Y}","{Z}"', "ascii"),
    ],
)
def test_text_is_read_however_it_is_delimited_or_headed(tmp_path, cloud, heading, row, encoding):
    xyz = np.column_stack([cloud["x"] + ORIGIN[0], cloud["y"] + ORIGIN[1], cloud["z"]])[:50].round(2)
    lines = []
    for n, point in enumerate(xyz):
        cells = dict(zip("xyz", map("{:.2f}".format, point), strict=True))
        cells |= {name.upper(): text.replace(".", ",") for name, text in cells.items()}
        lines.append(row.format(**cells, n=n + 1, i=n + 7))
    lines.insert(30, "")
    (tmp_path / "a.txt").write_bytes((heading + "\n".join(lines) + "\n\n").encode(encoding))
    points = read(tmp_path / "a.txt")
    np.testing.assert_allclose(
        np.column_stack([points[axis] for axis in "xyz"]) / STEPS, xyz, atol=1e-4, rtol=0
    )
    assert points["intensity"].tolist() == ([n + 7 for n in range(50)] if "{i}" in row else [0] * 50)


def test_text_with_all_columns_maps_as_the_laz_does(run, cloud):
    run(cloud.write("laz/a.laz"), *CALIBRATED, out="expected")
    Path("text").mkdir()
    columns = {name: np.asarray(laspy.read("laz/a.laz")[name]) for name in cloud.columns}
    np.savetxt(
        "text/a.csv.gz", np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns)
    )
    assert not run("text", *CALIBRATED, *UTM)["warnings"]
    assert_same_results("expected", "out")


def test_text_that_is_out_of_reach_keeps_its_results(run, cloud):
    rows = np.column_stack([cloud["x"] + ORIGIN[0], cloud["y"] + ORIGIN[1], cloud["z"]])
    Path("text").mkdir()
    for name, part in zip("ab", np.array_split(rows, 2), strict=True):
        Path(f"text/{name}.txt.gz").write_bytes(
            gzip.compress("".join(f"{x} {y} {z}\n" for x, y, z in part).encode())
        )
    expected = hectares(run("text", *UTM))
    Path("text/b.txt.gz").write_bytes(Path("text/b.txt.gz").read_bytes()[:300])
    summary = run("text", *UTM, status=3)
    assert "b.txt.gz is truncated" in summary["failures"][0]
    np.testing.assert_array_equal(hectares(summary), expected)


def test_points_without_an_intensity_are_not_taken_for_dark_water(run, cloud):
    summary = run(cloud.having(intensity=0).write("a.laz"), *CALIBRATED)
    assert warnings_with(summary, "intensity is 0") and hectares(summary)[-1] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("row", [0, 70])
def test_a_faulty_row_is_named(tmp_path, row):
    rows = [f"{n}.5 {n}.5 1.0" for n in range(100)]
    rows[row] = "70.5 oops 1.0"
    (tmp_path / "a.xyz").write_text("x y z\n" + "\n".join(rows))
    with pytest.raises(LakeshoreError, match=rf"line {row + 2}: '70\.5 oops 1\.0'"):
        read(tmp_path / "a.xyz")


def test_archives_and_text_past_their_limits_are_refused(tmp_path, monkeypatch, cloud):
    (tmp_path / "zeros").write_bytes(b"LASF" + bytes(30_000_000))
    (tmp_path / "bomb.las.gz").write_bytes(gzip.compress((tmp_path / "zeros").read_bytes()))
    (tmp_path / "wide.xyz").write_text("1 2 3\n" * 11_000 + "1 " * 9_000_000)
    (tmp_path / "long.xyz").write_text("1 2 3\n" * 3_500_000)
    pack(tmp_path / "bomb.zip", {"a.las": tmp_path / "zeros"})
    pack(tmp_path / "large.zip", {"a.las": cloud.write(tmp_path / "a.las")})
    monkeypatch.setattr(containers, "LARGEST_TEXT", 20_000_000)
    causes = {
        "bomb.zip/a.las": "200 times",
        "bomb.las.gz": "200 times",
        "wide.xyz": "4,096",
        "long.xyz": "20 MB",
    }
    for name, cause in causes.items():
        with pytest.raises(LakeshoreError, match=cause):
            read(tmp_path / name)
    for limit, cause in (
        ("LARGEST_MEMBER", "unpacks to over the limit"),
        ("MOST_MEMBERS", "holds over the limit"),
    ):
        monkeypatch.setattr(archives, limit, 0)
        with pytest.raises(LakeshoreError, match=cause):
            read(tmp_path / "large.zip/a.las")


def write_octree(folder, cloud, kind):
    """The root has a third of the points. One node is listed on a page of its own, and none states a CRS."""
    quarters = np.char.add(np.where(cloud["x"] < 64, "1-0-", "1-1-"), np.where(cloud["y"] < 64, "0-0", "1-0"))
    nodes = np.where(np.random.default_rng(0).random(len(cloud)) < 0.3, "0-0-0-0", quarters)
    names = ["X", "Y", "Z", "GpsTime", "Intensity", "Classification", "ReturnNumber", "NumberOfReturns"]
    for name in (counts := {str(name): int((nodes == name).sum()) for name in np.unique(nodes)}):
        path = cloud[nodes == name].write(folder / f"ept-data/{name}.laz", crs=None)
        if kind != "laszip":
            stored = laspy.read(path)
            keys = (
                "x",
                "y",
                "z",
                "gps_time",
                "intensity",
                "classification",
                "return_number",
                "number_of_returns",
            )
            content = np.column_stack([np.asarray(stored[key], float) for key in keys]).tobytes()
            path.unlink()
            packed = kind == "zstandard"
            path.with_suffix(".zst" if packed else ".bin").write_bytes(
                Zstd().encode(content) if packed else content
            )
    (folder / "ept-hierarchy").mkdir()
    (folder / "ept-hierarchy/0-0-0-0.json").write_text(json.dumps(counts | {"1-1-1-0": -1}))
    (folder / "ept-hierarchy/1-1-1-0.json").write_text(json.dumps({"1-1-1-0": counts["1-1-1-0"]}))
    about = {
        "bounds": [*ORIGIN, 0, ORIGIN[0] + 128, ORIGIN[1] + 128, 128],
        "dataType": kind,
        "schema": [{"name": name, "type": "float", "size": 8} for name in names],
        "srs": {"authority": "EPSG", "horizontal": "32633"},
    }
    (folder / "ept.json").write_text(json.dumps(about))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [("laszip", "ept.json"), ("binary", ""), ("zstandard", "ept.json")]
)
def test_an_octree_maps_as_one_file_does(run, tmp_path, cloud, kind, name):
    expected = run(cloud.write("a.laz"), *CALIBRATED, out="expected")
    write_octree(tmp_path / "octree", cloud, kind)
    summary = run(tmp_path / "octree" / name, *CALIBRATED)
    assert summary["points_mapped"] == len(cloud) and not summary["warnings"]
    np.testing.assert_allclose(hectares(summary), hectares(expected), atol=0.005)


@pytest.mark.slow
def test_an_octree_and_an_archive_are_read_from_a_web_server(run, tmp_path, cloud):
    write_octree(tmp_path / "site/octree", cloud, "laszip")
    pack(tmp_path / "site/a.zip", {"my tile.laz": cloud.write("a.laz")})
    with web_share(tmp_path / "site") as (address, _):
        assert run(f"{address}/a.zip")["points_mapped"] == len(cloud)
        area = ",".join(map(str, (*ORIGIN, ORIGIN[0] + 10, ORIGIN[1] + 10)))
        summary = run(f"{address}/octree/ept.json", "--area", area, "--set", "noise_filter=no", out="part")
    assert len(summary["inputs"]) == 2


def test_a_zipped_virtual_point_cloud_is_read(run, cloud):
    write_stac("a.vpc", [f"./{file}" for file in thirds(cloud, "tiles")])
    assert run(pack("a.vpz", {"a.vpc": "a.vpc"}))["points_mapped"] == len(cloud)


@pytest.mark.parametrize("suffix", [".ply", ".pcd"])
def test_pdal_reads_its_other_formats(run, cloud, pdal, suffix):
    import pdal as library

    Path("other").mkdir()
    options = {
        ".ply": {"storage_mode": "little endian"},
        ".pcd": {"order": "X=Double,Y=Double,Z=Double", "precision": 3},
    }
    writer = library.Writer(f"other/a{suffix}", **options[suffix])
    (library.Reader(str(cloud.write("a.laz", crs=None))) | writer).execute()
    assert run("other", *UTM)["points_read"] == len(cloud)
    np.testing.assert_allclose(read(f"other/a{suffix}")["z"] / STEPS, cloud["z"], atol=0.006)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize(("point_format", "stated"), [(1, 0), (1, 20_000), (1, 61_000), (6, 0), (6, 61_000)])
def test_a_short_count_is_mended(tmp_path, reader, suffix, point_format, stated):
    x, y, z = np.random.default_rng(stated).uniform(0, 90, (3, 73_211))
    path = write_las(tmp_path / f"a{suffix}", x, y, z, point_format=point_format, gps_time=x)
    expected = read(path)
    patched(path, *((247, "<Q") if point_format == 6 else (107, "<I")), stated)
    if stated != 61_000:  # the counts by return are no help either
        patched(path, *((255, "<Q") if point_format == 6 else (111, "<I")), stated)
    assert "count of points is wrong" in read_header(path, 1 << 30).remarks[0]
    np.testing.assert_array_equal(read(path, reader)["z"], expected["z"])


def test_padding_after_the_points_is_not_read(tmp_path, cloud):
    path = cloud.write(tmp_path / "a.las", point_format=1)
    path.write_bytes(path.read_bytes() + bytes(28 * 5))
    assert read_header(path, 1 << 30).count == len(cloud)


def with_reflectance(path, values, **options):
    about = laspy.ExtraBytesParams("Reflectance", "i2", "Rueckstrahlung", **options)
    return write_las(path, np.arange(len(values)), np.arange(len(values)), extra=[about], Reflectance=values)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_an_attributes_no_data_value_is_no_reflectance(tmp_path, reader, suffix):
    values = np.where(np.arange(90) % 3, 32.767, 0.2)
    path = with_reflectance(tmp_path / f"a{suffix}", values, scales=[0.001], offsets=[0.0], no_data=[32767])
    scale, _ = file_reflectance_scale(read_header(path, 1 << 30))
    found = read(path, reader, Conversion(reflectance=scale))["reflectance"]
    assert found.tolist() == np.where(values == 0.2, 0.2 * REFLECTANCE_STEPS, NO_REFLECTANCE).tolist()


@pytest.mark.parametrize(
    ("offset", "content", "attributes", "remark"),
    [
        (156, b"R\xfcckstrahlung\0", {"Reflectance": "Rückstrahlung"}, "Latin-1"),
        (-2, b"\x0a", {}, "does not fit"),
    ],
)
def test_a_faulty_extra_bytes_record_is_mended(tmp_path, reader, offset, content, attributes, remark):
    path = with_reflectance(tmp_path / "a.laz", np.arange(40))
    patched(path, path.read_bytes().index(b"Reflectance") + offset, f"{len(content)}s", content)
    header = read_header(path, 1 << 30)
    assert header.attributes == attributes and remark in header.remarks[0]
    assert len(read(path, reader)["x"]) == 40


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_las_1_5_is_read_with_its_offset_of_time(tmp_path, reader, suffix):
    header = laspy.LasHeader(version="1.5", point_format=6)
    header.global_encoding.value, header.gps_time_offset = 0b101_0001, 1400
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(5, header=header))
    cloud.gps_time, cloud.x = np.arange(5) + 1e6, np.arange(5.0)
    cloud.write(path := tmp_path / f"a{suffix}")
    assert read(path, reader)["time"].tolist() == (np.arange(5) + 401e6).tolist()
    assert dates_of([read_header(path, 10).first_time])[0].year == 2024


def test_an_impossible_date_and_a_records_owner_in_latin_1_do_no_harm(tmp_path, reader):
    path = write_las(tmp_path / "a.laz", np.arange(9), np.arange(9))
    patched(patched(path, 90, "<HH", 400, 9999), 229, "5s", b"B\xfcro\0")
    assert len(read(path, reader)["x"]) == 9


def test_only_a_file_that_is_cut_short_is_to_be_downloaded_again(tmp_path, cloud):
    path = cloud.write(tmp_path / "a.laz")
    whole = path.read_bytes()
    faults = {
        "truncated": whole[:-900],
        "is LAS 2.0": whole[:24] + b"\2\0" + whole[26:],
        "point format 42": whole[:104] + b"\x2a" + whole[105:],
        "not a LAS": b"<html>Sign in</html>",
        "no room": whole[:100] + b"\xff\xff\0\0" + whole[104:],
    }
    for cause, content in faults.items():
        path.write_bytes(content)
        with pytest.raises(LakeshoreError, match=cause) as raised:
            read(path)
        assert ("download it again" in str(raised.value)) == (cause == "truncated")
