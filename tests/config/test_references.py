"""Reference systems as deliveries state them, and neighbouring files that differ."""

import struct
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
import rasterio

from lakeshore.io import crs
from lakeshore.io.crs_checks import outside_cause, true_scale_crs
from lakeshore.io.points.header import read_header
from tests.scenes import LENGTH, ORIGIN, WIDTH, hectares, scan, warnings_with
from tests.surveys import CALIBRATED

LOCAL = "+proj=tmerc +lat_0=51 +lon_0=10 +x_0=70000 +y_0=20000 +ellps=intl +units=m"
SHIFT = " +towgs84=-87,-98,-121"


@pytest.fixture(scope="module")
def cloud():
    return scan(1.5, seed=6)


def reprojected(cloud, path, system, **options):
    x, y = pyproj.Transformer.from_crs(32633, system, always_xy=True).transform(
        cloud["x"] + ORIGIN[0], cloud["y"] + ORIGIN[1]
    )
    origin = round(x[0]), round(y[0])
    return cloud.having(x=x - origin[0], y=y - origin[1]).write(path, crs=system, origin=origin, **options)


def with_records(cloud, path, wkt_bit=False, **records):
    stored = laspy.read(cloud.write(path, crs=None))
    stored.header.global_encoding.wkt = wkt_bit
    for name, code in records.items():
        content = pyproj.CRS(code).to_wkt("WKT1_GDAL").encode() + b"\0"
        if name == "keys":
            content = struct.pack("<12H", 1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, code)
        owner = "liblas" if name == "liblas" else "LASF_Projection"
        stored.vlrs.append(laspy.VLR(owner, 34735 if name == "keys" else 2112, "", content))
    stored.write(path)
    return read_header(path, 1 << 30)


@pytest.mark.parametrize(
    ("wkt_bit", "records", "code", "disagrees"),
    [
        (True, {"wkt": 32633, "keys": 32632}, 32633, True),
        (False, {"wkt": 32633, "keys": 32632}, 32632, True),
        (False, {"wkt": 32633}, 32633, False),
        (True, {"keys": 32632}, 32632, False),
        (False, {"liblas": 25833}, 25833, False),
        (False, {"liblas": 32633, "keys": 32633}, 32633, False),
    ],
)
def test_the_wkt_bit_chooses_among_the_records(tmp_path, cloud, wkt_bit, records, code, disagrees):
    header = with_records(cloud[:9], tmp_path / "a.las", wkt_bit, **records)
    assert crs.label(header.reference.wkt).startswith(f"EPSG:{code}")
    assert bool(header.remarks) == disagrees


def test_a_datum_shift_is_kept(run, cloud):
    path = reprojected(cloud, "a.laz", LOCAL + SHIFT)
    summary = run(path, "--target-crs", "EPSG:32633")
    assert summary["bounds"] == [*ORIGIN, ORIGIN[0] + WIDTH, ORIGIN[1] + LENGTH]
    run(path, out="own")
    with rasterio.open("own/maps/wetland.tif") as image:
        middle = pyproj.Transformer.from_crs(image.crs, 32633).transform(
            *image.xy(*np.array(image.shape) / 2)
        )
    np.testing.assert_allclose(middle, (ORIGIN[0] + WIDTH / 2, ORIGIN[1] + LENGTH / 2), atol=10, rtol=0)


def test_a_datum_is_never_guessed(run, cloud):
    for text in (
        "+proj=utm +zone=32 +ellps=intl",
        "+proj=utm +zone=32 +ellps=intl" + SHIFT,
        "+proj=utm +zone=33 +ellps=GRS80",
    ):
        assert "EPSG" not in crs.label(crs.horizontal(text))
    assert warnings_with(
        run(reprojected(cloud, "a.laz", LOCAL), "--target-crs", "EPSG:32633"), "no datum", "a.laz"
    )


def test_a_known_crs_with_its_shift_spelt_out_is_the_same_crs():
    shift = "TOWGS84[565.417,50.3319,465.552,-0.398957,0.343988,-1.8774,4.0725],"
    wkt = (
        pyproj.CRS(28992)
        .to_wkt("WKT1_GDAL")
        .replace('AUTHORITY["EPSG","6289"]', shift + 'AUTHORITY["EPSG","6289"]')
    )
    assert pyproj.CRS(wkt).is_bound and crs.same(crs.horizontal(wkt), crs.horizontal("EPSG:28992"))
    assert crs.label(crs.horizontal(wkt)).startswith("EPSG:28992")


@pytest.mark.slow
def test_a_prj_serves_a_file_without_a_crs_and_is_named_when_it_disagrees(run, refusal, cloud):
    cloud.write("survey/a.laz", crs=None)
    Path("survey/lakes.prj").write_text(pyproj.CRS(32634).to_wkt("WKT1_ESRI"))
    assert "has no CRS" in refusal("run", "survey")
    for code in (32633, 25833):
        Path("survey/A.PRJ").write_text(pyproj.CRS(code).to_wkt("WKT1_ESRI"), "utf-8-sig")
        assert run("survey")["crs"].startswith(f"EPSG:{code}")
    cloud.write("survey/a.laz")
    assert warnings_with(run("survey"), "EPSG:32633", "EPSG:25833", "a.laz")


@pytest.mark.parametrize(
    ("code", "x", "y", "cause"),
    [
        (25833, 33_412_000, 5_731_000, "zone number 33 before the easting: set points[N].crs to EPSG:5650"),
        (31467, 512_000, 5_600_000, "lack the zone number"),
        (32140, 2_130_000, 13_700_000, "feet: set points[N].crs to EPSG:2278"),
        (2278, 649_000, 4_175_000, "metres, not feet"),
        (2180, 5_500_000, 7_500_000, "Set points[N].crs"),
        (3067, 6_900_000, 420_000, "axes swapped"),
        (25833, 1_090_000, 7_880_000, None),  # Norway's far east, in its one zone
        (25833, -45_000, 6_700_000, None),
        (25832, 880_000, 6_120_000, None),  # Bornholm
        (2193, 1_750_000, 5_900_000, None),
        (3460, 2_100_000, 4_000_000, None),  # across the date line
        (27572, 600_000, 2_200_000, None),  # from Paris, in grads
    ],
)
def test_coordinates_outside_their_crs_get_the_likely_cause(code, x, y, cause):
    found = outside_cause(crs.horizontal(f"EPSG:{code}"), x, y)
    assert cause in found if cause else found is None


def test_a_missing_or_wrong_crs_names_the_option_that_mends_it(refusal, cloud):
    good, bare = cloud[:9].write("a.laz"), cloud[:9].write("b.laz", crs=None)
    given = ("plan", good, bare, "--workers", 1)
    assert "--set 'points[1].crs=EPSG:CODE'" in refusal(*given)
    assert "correct --crs" in refusal(*given, "--crs", "EPSG:4326")
    assert "--set 'points[1].crs=EPSG:CODE'" in refusal(*given, "--set", "points[1].crs=EPSG:4326")


@pytest.mark.slow
def test_degrees_and_metres_under_the_other_kind_of_crs_are_refused(refusal, cloud):
    in_degrees = cloud.having(x=cloud["x"] / 7e4, y=cloud["y"] / 1e5).write(
        "a.laz", origin=(13, 51), scale=1e-7
    )
    assert "look like degrees" in refusal("run", in_degrees)
    assert "are not degrees" in refusal(
        "run", cloud.write("b.laz", crs="EPSG:4326"), "--target-crs", "EPSG:32633"
    )
    assert "zone number 33" in refusal("plan", cloud.write("c.laz", origin=(33_412_000, 5_731_000)))


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--target-crs", "EPSG:3857")])
def test_web_mercator_is_mapped_in_true_metres(run, cloud, options):
    expected = run(cloud.write("true.laz"), *CALIBRATED, out="true")
    summary = run("true.laz" if options else reprojected(cloud, "a.laz", "EPSG:3857"), *CALIBRATED, *options)
    assert summary["crs"] == expected["crs"] and warnings_with(summary, "EPSG:3857", "2.60 times")
    np.testing.assert_allclose(hectares(summary), hectares(expected), atol=0.005)


@pytest.mark.parametrize(
    ("code", "x", "y", "true"),
    [
        (3035, 4_900_000, 4_500_000, 3035),
        (3005, 1_200_000, 500_000, 3005),
        (3034, 4_000_000, 2_800_000, 25832),
    ],
)
def test_only_a_projection_far_from_true_is_replaced(code, x, y, true):
    assert crs.label(true_scale_crs(crs.horizontal(f"EPSG:{code}"), x, y)[0]).startswith(f"EPSG:{true}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words", "before"),
    [
        (lambda c: {}, None, False),
        (lambda c: {"z": c["z"] / 0.3048}, ("east.laz", "feet", "z_unit"), True),
        (lambda c: {"z": c["z"] + 2.3}, ("east.laz", "2.3 m above", "height system"), False),
        (lambda c: {"crs": "EPSG:32633+5783"}, ("east.laz", "west.laz", "height system"), True),
        (lambda c: {"intensity": c["intensity"] * 257}, ("west.laz", "east.laz", "intensity depth"), False),
        (lambda c: {"intensity": c["intensity"] * 2}, None, False),
        (lambda c: {"gps_time": c["gps_time"] + 3.2e7}, ("2017 in west.laz", "2018 in east.laz"), True),
        (lambda c: {"gps_time": c["gps_time"] - 1.4e7}, None, False),  # the December before
    ],
)
def test_neighbours_that_differ_are_named(cli, run, cloud, change, words, before):
    cloud[cloud["x"] < 47].write("survey/west.laz", crs="EPSG:32633+7837")
    (east := cloud[cloud["x"] >= 47]).write("survey/east.laz", **change(east))
    summary = run("survey", *CALIBRATED)
    assert (
        summary["warnings"]
        == summary["survey_quality"]["findings"]
        == (warnings_with(summary, *words) if words else [])
    )
    assert len(summary["warnings"]) == bool(words)
    assert ("Warning" in cli("plan", "survey", *CALIBRATED).err) == before


def test_feet_show_at_the_border_of_low_land(run, cloud):
    low = cloud.having(z=cloud["z"] - 38)
    low[low["x"] < 47].write("survey/west.laz")
    (east := low[low["x"] >= 47]).write("survey/east.laz", z=east["z"] / 0.3048)
    assert warnings_with(run("survey"), "east.laz", "feet")


def test_a_box_in_web_mercator_still_finds_its_place(run, cloud):
    move = pyproj.Transformer.from_crs(32633, 3857).transform
    box = (*move(ORIGIN[0] + 22, ORIGIN[1] + 42), *move(ORIGIN[0] + 38, ORIGIN[1] + 58))
    summary = run(reprojected(cloud, "a.laz", "EPSG:3857"), "--area", ",".join(map(str, box)))
    assert summary["bounds"] == [ORIGIN[0] + 20, ORIGIN[1] + 40, ORIGIN[0] + 40, ORIGIN[1] + 60]
