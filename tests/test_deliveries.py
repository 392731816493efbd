"""The deliveries of the test data give the results of their README, and real files no false alarm."""

import numpy as np
import pyproj
import pytest

import lakeshore
from tests.scenes import hectares, warnings_with
from tests.surveys import CALIBRATED, assert_same_results, rewrite, strip_classes

pytestmark = pytest.mark.slow

# Hectares, from the scene's description. Its reed is as rough as the limit between healthy and stressed.
CLEAN = np.array([0.65, 0.15, 0, 0, 0, 0.10, 0.10, 0, 0, 0])
AS_CLEAN = (
    *("clean", "low_noise", "low_noise_raw", "high_noise", "photon_noise", "power_line", "overlap_class"),
    *("topo_bathy", "split_by_class", "ept", "ept/ept.json", "doubled_in_one_file", "prj_alone", "zipped"),
)
WARNED = {  # and as clean too
    "class_20_vegetation": ("Class 20", "classes"),
    "few_ground_labels": ("Too few", "ground"),
    "classes_swapped": ("implausible", "classes"),
    "return_zero": ("Return numbers",),
    "mostly_synthetic": ("synthetic",),
    "web_mercator": ("EPSG:3857",),
    "keys_and_liblas_wkt": ("feet",),
    "prj_disagrees": ("EPSG:32632", "EPSG:32633"),
    "count_halved": ("count",),
    "count_in_legacy_field": ("count",),
    "stale_extra_bytes": ("extra-bytes",),
}
ONLY_WARNED = {
    "ground_only": ("only ground", "no plants"),
    "feet_as_metres": ("outside", "feet"),
    "feet_undeclared": ("north.laz", "feet"),
    "two_years": ("2012", "2020", "period"),
    "two_intensity_depths": ("north_16bit.laz", "south_8bit.laz"),
}


THE_READER_MATTERS = (
    *("clean", "overlap_class", "ept", "zipped", "mostly_synthetic", "return_zero"),
    *("count_halved", "count_in_legacy_field", "stale_extra_bytes"),
)


@pytest.fixture
def deliver(run, data):
    return lambda name, *options: run(data / "deliveries" / name, *CALIBRATED, *options)


@pytest.mark.parametrize("name", THE_READER_MATTERS)
def test_pdal_reads_a_delivery_as_laspy_does(run, data, pdal, name):
    options = (data / "deliveries" / name, *CALIBRATED, "--set", "products.wetland.rules=paper")
    ours, theirs = run(*options), run(*options, "--reader", pdal, out="pdal")
    assert_same_results("out", "pdal")
    assert (ours["survey_quality"], ours["points_mapped"]) == (
        theirs["survey_quality"],
        theirs["points_mapped"],
    )


@pytest.mark.parametrize("name", [*AS_CLEAN, *WARNED])
def test_a_delivery_maps_as_the_clean_one(deliver, name):
    with_heights = name.startswith(("high", "photon", "power", "overlap", "class_20", "topo"))
    summary = deliver(name, "--products", "wetland,structure" if with_heights else "wetland")
    np.testing.assert_allclose(hectares(summary), CLEAN, atol=0.02)
    assert summary["survey_quality"]["findings"] == (
        warnings_with(summary, *WARNED[name]) if name in WARNED else []
    )
    assert len(summary["survey_quality"]["findings"]) == (name in WARNED)
    cube = lakeshore.open_cube("out")
    terrain = cube["terrain/dtm"].values[-198:-2, 2:198]
    assert np.abs(terrain - 100 - 0.01 * np.maximum(np.arange(196) / 2 - 23.75, 0)).max() < 0.3
    if with_heights:
        assert cube["structure/max_normalized_height"].max() == pytest.approx(
            18, abs=3 if "photon" in name else 0.3
        )
        assert cube["structure/pulse_penetration_ratio"][:, 5].min() > 0.95
    if name.startswith(("count", "stale", "zipped")):
        assert summary["points_mapped"] == 10_653
    if name == "keys_and_liblas_wkt":
        longitude, _ = pyproj.Transformer.from_crs(2993, 4326, always_xy=True).transform(
            *summary["bounds"][:2]
        )
        assert summary["crs"].startswith("EPSG:2993") and longitude == pytest.approx(-123.07, abs=0.005)


@pytest.mark.parametrize("name", ONLY_WARNED)
def test_a_delivery_that_cannot_be_mended_is_named(deliver, name):
    assert warnings_with(deliver(name), *ONLY_WARNED[name])


def test_the_other_deliveries(deliver, refusal, data):
    west, south, east, north = deliver("towgs84", "--target-crs", "EPSG:32633")["bounds"]
    assert ((west + east) / 2, (south + north) / 2) == pytest.approx((461_972, 5_205_289), abs=5)
    from_text = hectares(deliver("ascii_points", "--crs", "EPSG:32633"))
    np.testing.assert_allclose(
        from_text[[0, 1, 9]], [*CLEAN[:2], CLEAN[2:].sum()], atol=0.02
    )  # reed, without its genus
    np.testing.assert_allclose(hectares(deliver("two_years", "--set", "period=2012")), CLEAN, atol=0.02)
    assert "zone number 32" in refusal("run", data / "deliveries/zone_prefix")


def test_other_landscapes_and_wires_without_a_class(run, data):
    def cover(summary):
        return [item["hectares"] for item in summary["maps"][1]["classes"]]

    (wires,) = data.glob("deliveries/power_line/*.laz")
    raw = run(rewrite(wires, "raw.laz", strip_classes), *CALIBRATED, out="wires")
    np.testing.assert_allclose(hectares(raw), CLEAN, atol=0.02)
    np.testing.assert_allclose(cover(raw), [0.25, 0.2, 0.15, 0.368, 0.032], atol=0.021)  # cells of 2 m
    np.testing.assert_allclose(cover(run(data / "deliveries/steep_slope"))[:3], [0, 0, 0.15], atol=0.005)
    hall = run(data / "deliveries/wide_roof", out="hall")
    np.testing.assert_allclose(cover(hall), [0, 0, 0, 7.68, 1.32], atol=0.025)  # two walls halve their cells
    assert np.abs(lakeshore.open_cube("hall")["terrain/dtm"] - 100).max() < 0.3


def test_the_marsh_runs_with_its_crs_alone(run, data):
    summary = run(data / "marsh", "--crs", "EPSG:28992")
    assert summary["points_mapped"] == summary["points_read"]
    assert summary["survey_quality"]["findings"] == warnings_with(summary, "synthetic")


def test_the_quebec_lakes_lack_pulses_and_the_forest_tiles_nothing(run, data):
    assert warnings_with(run(data / "shore/ca_quebec_lakes.laz"), "pulses are missing over land")
    assert not run(data / "tiles/ca_bc_*.laz", out="forest")["survey_quality"]["findings"]
