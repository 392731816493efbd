from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.surveys import CALIBRATED, EAST, NORTH, write_field, write_las, write_map


def read(name):
    with rasterio.open(f"change/{name}.tif") as image:
        return image.read(1).tolist()


def test_classes_are_matched_by_name_on_the_earlier_grid(report):
    write_map("a.tif", [[1, 1, 2], [2, 3, 0]], {1: "Water", 2: "Reed", 3: "=Field"})
    later = np.kron([[7, 5, 7], [5, 9, 5]], np.ones((2, 2)))
    write_map("b.tif", later, {5: "REED", 7: "water", 9: "=field"}, cell=5)
    record = report("change", "a.tif", "b.tif")
    assert read("change") == [[11, 12, 21], [22, 33, 0]]
    assert read("wetland_change") == [[1, 3, 4], [2, 1, 0]]
    assert record["wetland"] == {"stable": 0.01, "new": 0.01, "lost": 0.01}
    assert (record["hectares"], record["changed_hectares"], record["warnings"]) == (0.05, 0.02, [])
    assert "33,'=Field,'=Field,0.01" in Path("change/change.csv").read_text("utf-8-sig")


def test_maps_without_names_go_by_code(report):
    write_map("a.tif", [[200, 30]])
    write_map("b.tif", [[30, 30]])
    record = report("change", "a.tif", "b.tif", "--wetland", "200")
    assert [(row["from"], row["to"]) for row in record["transitions"]] == [("30", "30"), ("200", "30")]
    assert read("wetland_change") == [[4, 1]]
    assert "--wetland" in report("change", "a.tif", "b.tif")["warnings"][0]
    assert not Path("change/wetland_change.tif").exists()


def test_code_0_is_a_class_in_a_map_without_nodata(report):
    for name, codes in (("a.tif", [[0, 1, 0]]), ("b.tif", [[1, 0]])):
        with rasterio.open(write_map(name, codes), "r+") as image:
            image.nodata = None
    report("change", "a.tif", "b.tif", "--wetland", "1")
    assert read("wetland_change") == [[3, 4, 0]]


def test_a_later_map_in_degrees(report):
    write_map("a.tif", [[1, 2]], {1: "Water", 2: "Marsh"})
    write_map("b.tif", [[2]], {1: "Water", 2: "Marsh"}, cell=2, crs="EPSG:4326", corner=(14, 46))
    assert report("change", "a.tif", "b.tif")["wetland"] == {"stable": 0.01, "new": 0.01, "lost": 0}


@pytest.mark.slow
def test_two_lidar_surveys(run, report):
    run(write_field("a.laz"), out="a")
    y, x = np.mgrid[:40, :40].reshape(2, -1) + 0.5
    run(write_las("b.laz", x, y, gps_time=1000 + y / 60 + x / 50_000), *CALIBRATED, out="b")  # mown
    record = report("change", "a", "b")
    assert record["wetland"]["lost"] == pytest.approx(0.16, rel=0.05)
    assert read("change")[20][20] == 1001


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("far.tif",), "no mapped cell in common"),
        (("a.tif", "--wetland", "Red"), "Did you mean 'Reed'"),
        (("a.tif", "-o", "."), "holds other files"),
        (("strips",), "does not exist"),
    ],
)
def test_bad_input_is_named(refusal, arguments, words):
    write_map("a.tif", [[1]], {1: "Reed"})
    write_map("far.tif", [[1]], {1: "Reed"}, corner=(EAST + 50, NORTH))
    assert words in refusal("change", "a.tif", *arguments)
    assert not Path("change").exists()
