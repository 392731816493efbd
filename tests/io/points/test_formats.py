"""Every odd real file gives a map where its points are, in metres, or a message that says what to do."""

import laspy
import numpy as np
import pyproj
import pytest

import lakeshore

US_FOOT = 1200 / 3937
CASES = {  # the cause of a refusal and the options that cure it, and the metres in a unit of height
    "copc_geographic.copc.laz": ("in degrees", ("--target-crs", "EPSG:3857"), 1),
    "copc_metre_xy_feet_z.copc.laz": ("", (), US_FOOT),
    "empty_geotiff_vlrs.las": ("has no CRS", ("--crs", "EPSG:32633"), 1),
    "geographic_pf0_no_gps.las": ("in degrees", ("--target-crs", "EPSG:3857"), 1),
    "gps_time_nan.las": ("has no CRS", ("--crs", "EPSG:32633"), 1),
    "nz_compound_crs.laz": ("", (), 1),
    "v10_pf0_one_point.las": ("", (), 1),
    "v10_pf1.las": ("", (), 1),
    "v11_pf1_no_crs.las": ("has no CRS", ("--crs", "EPSG:32633"), 1),
    "v12_pf2_one_point.las": ("", (), 1),
    "v13_pf4_waveform.laz": ("has no CRS", ("--crs", "EPSG:32633"), 1),
    "v14_pf10_waveform.laz": ("", (), 1),
    "v14_pf3_array_extra_bytes.las": ("has no CRS", ("--crs", "EPSG:32633"), 1),
    "v14_pf6_odd_wkt.laz": ("", (), 1),
    "v14_pf6_usfeet_wkt_and_geotiff.las": ("", (), US_FOOT),
    "zero_points.las": ("no usable point", None, 1),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_file_is_mapped_in_its_place_or_refused(run, refusal, scheduler, data, name):
    (cause, cure, unit), path = CASES[name], data / "formats" / name
    if cause:
        assert cause in refusal("run", path, "--scheduler", scheduler)
    if cure is None:
        return
    run(path, *cure)
    cloud, dsm = laspy.read(path), lakeshore.open_cube("out")["wetland/dsm"]
    cloud = cloud[~np.isin(cloud.classification, (7, 18)) & ~np.array(cloud.withheld, bool)]
    stated, mapped = pyproj.CRS("EPSG:4326") if "degrees" in cause else None, pyproj.CRS(dsm.rio.crs)
    x, y = np.array(cloud.x), np.array(cloud.y)
    if stated or "usfeet" in name:
        x, y = pyproj.Transformer.from_crs(
            stated or cloud.header.parse_crs(), mapped, always_xy=True
        ).transform(x, y)
    assert mapped.axis_info[0].unit_conversion_factor == 1
    assert dsm.rio.bounds() == pytest.approx((x.min(), y.min(), x.max(), y.max()), abs=10.01)
    assert np.min(cloud.z) * unit - 0.01 <= float(dsm.max()) <= np.max(cloud.z) * unit + 0.01
