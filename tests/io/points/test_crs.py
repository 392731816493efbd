import pytest

from lakeshore.errors import LakeshoreError
from lakeshore.io import crs
from lakeshore.io.points.header import read_header

US_FOOT = pytest.approx(1200 / 3937)


def test_a_crs_in_feet_has_an_equivalent_in_metres():
    feet = crs.horizontal("EPSG:2992")
    assert crs.label(crs.in_metres(feet)).startswith("EPSG:2991")
    assert crs.transformer(feet, crs.in_metres(feet)).transform(1e6, 2e6) == pytest.approx((304_800, 609_600))


def test_a_compound_crs_gives_its_horizontal_part_and_its_unit_of_height():
    reference = crs.from_user("EPSG:26910+6360")
    assert crs.same(reference.wkt, crs.horizontal("26910"))
    assert reference.z_unit == US_FOOT


@pytest.mark.parametrize("text", ["EPSG:99999999", "Amersfoort or so", "EPSG:5709", ""])
def test_what_is_no_horizontal_crs_is_refused(text):
    with pytest.raises(LakeshoreError, match="EPSG:28992"):
        crs.from_user(text)


@pytest.mark.parametrize(
    ("name", "xy_unit", "z_unit"),
    [
        ("formats/copc_metre_xy_feet_z.copc.laz", 1, US_FOOT),
        ("formats/v14_pf6_usfeet_wkt_and_geotiff.las", US_FOOT, US_FOOT),
        ("formats/nz_compound_crs.laz", 1, 1),
        ("shore/us_autzen_river_feet.laz", 0.3048, None),
    ],
)
def test_units_of_real_files(data, name, xy_unit, z_unit):
    reference = read_header(data / name, 10**6).reference
    assert (crs.xy_unit(reference.wkt), reference.z_unit) == (xy_unit, z_unit)


def test_empty_geotiff_records_are_no_crs(data):
    assert read_header(data / "formats/empty_geotiff_vlrs.las", 10**6).reference.wkt is None
