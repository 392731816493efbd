"""`assess` and `sample`, on maps that lakeshore did not make."""

import csv
from pathlib import Path

import numpy as np
import pytest
import shapely

from lakeshore.io.rasters import class_maps
from lakeshore.io.vectors.classes import find_typed_class
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from tests.surveys import EAST, NORTH, square, write_map, write_vectors

NAMES = {1: "Open water", 2: "Healthy reed", 3: "Tree"}
CODES = [[1, 1, 2, 2], [1, 1, 2, 2], [1, 2, 2, 3], [0, 2, 3, 3]]


@pytest.fixture(autouse=True)
def small_map(cli):
    write_map("map.tif", CODES, NAMES)


def point(x, y):
    return shapely.Point(EAST + x, NORTH + y)


@pytest.mark.parametrize(
    ("name", "crs"), [("a.gpkg", "EPSG:23700"), ("a.shp", "EPSG:3035"), ("a.geojson", "EPSG:4326")]
)
def test_points_in_any_format_crs_and_spelling(report, name, crs):
    points = [point(5, 35), point(15, 35), point(25, 35), point(35, 5)]
    write_vectors(name, points, crs, CLASS=["OPEN  WATER", "healthy_reed", " Healthy Reed", "3"])
    record = report("assess", "map.tif", name)
    assert record["matrix"] == [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
    assert [item["mapped_hectares"] for item in record["areas"]["classes"]] == pytest.approx(
        [0.05, 0.07, 0.03]
    )


def test_a_polygon_counts_once_or_cell_by_cell(report):
    write_vectors("a.gpkg", [square(0, 10, 20)], **{"class": ["Open water"]})
    assert report("assess", "map.tif", "a.gpkg")["matrix"][0] == [1, 0, 0]
    by_cell = report("assess", "map.tif", "a.gpkg", "--unit", "cell")
    assert [row[0] for row in by_cell["matrix"]] == [3, 1, 0]
    assert by_cell["areas"]["overall_accuracy_interval"] is None


def test_every_plot_that_is_left_out_is_named(cli, report):
    rows = [("in", 5, 35, "Tree"), ("far", 500, 5, "Tree"), ("hole", 5, 5, "Tree"), ("blank", 5, 35, "")]
    lines = [f"{name},{EAST + x},{NORTH + y},{kind}" for name, x, y, kind in rows]
    Path("a.csv").write_text("\n".join(["id,x,y,class", *lines, "lost,,,Tree"]))
    assert report("assess", "map.tif", "a.csv", status=3)["left_out"] == {
        "outside the map": ["far (line 3)"],
        "on nodata": ["hole (line 4)"],
        "without a class": ["blank (line 5)"],
        "without a point or polygon": ["lost (line 6)"],
    }
    message = cli("assess", "map.tif", "a.csv").err
    assert "1 plot outside the map: far (line 3)" in message
    assert "states no CRS" in message
    assert "Only one reference sample" in message


def test_an_unknown_class_is_refused_until_it_is_renamed(refusal, report):
    write_vectors("a.gpkg", [point(35, 5)], id=["P7"], **{"class": ["Tre"]})
    message = refusal("assess", "map.tif", "a.gpkg")
    assert all(text in message for text in ("unknown class 'Tre'", "P7", "Did you mean 'Tree'?"))
    assert report("assess", "map.tif", "a.gpkg", "--rename", "tre=Tree")["overall_accuracy"] == 1


@pytest.mark.parametrize(
    ("typed", "code"),
    [("Trees", 2), ("open land", 1), ("buildings", 1), ("shrub", 3), ("reed", None), ("s", None)],
)
def test_a_class_may_be_a_plural_or_one_part_of_a_name(typed, code):
    legend = {1: "Water, open land or building", 2: "Tree", 3: "Hedges and shrubs", 4: "Healthy reed"}
    assert find_typed_class(typed, legend) == code


def test_a_sample_names_the_classes_that_the_map_lacks(cli):
    write_map("dry.tif", [[1, 3]], NAMES)
    assert "valid in the field: Healthy reed." in cli("sample", "dry.tif").out


def test_plots_that_all_miss_the_map_point_to_their_crs(refusal):
    write_vectors("a.gpkg", [point(35, 5)], **{"class": ["Tree"]})
    assert "its CRS" in refusal("assess", "map.tif", "a.gpkg", "--crs", "EPSG:32634")


def test_a_map_in_degrees_without_a_legend(report):
    write_map("codes.tif", [[4, 7]], cell=0.001, crs="EPSG:4326", corner=(17, 60))
    Path("a.csv").write_text("lon,lat,class\n17.0005,60.0005,4\n17.0015,60.0005,9")
    record = report("assess", "codes.tif", "a.csv")
    assert [item["name"] for item in record["classes"]] == ["4", "7", "9"]
    assert record["areas"]["classes"][0]["mapped_hectares"] == pytest.approx(55.8 * 111.4 / 1e4, rel=0.01)


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp", "s.geojson", "s.csv", "s.gpx", "s.xlsx"])
def test_a_stratified_sample_has_distinct_cells_of_each_class(cli, monkeypatch, name):
    monkeypatch.setattr(class_maps, "_SIDE", 3)
    reply = cli("sample", "map.tif", "-o", name, "--per-class", 4)
    assert "so all were taken: Tree." in reply.err
    points = read_features(VectorFile(Path(name)), "EPSG:32633")
    cells = [(3 - int((p.y - NORTH) // 10), int((p.x - EAST) // 10)) for p in points.shapes]
    assert len(set(cells)) == len(cells) == 4 + 4 + 3
    assert [NAMES[CODES[row][column]] for row, column in cells] == points.columns["mapped"]


def test_a_sample_may_go_to_a_bucket(cli, refusal, s3):
    for place in ("s.csv", "s3://lake/samples/s.csv", "s3://lake/samples/s.gpkg"):
        assert cli("sample", "map.tif", "-o", place).status == 0
    assert s3.cat("lake/samples/s.csv") == Path("s.csv").read_bytes()
    assert s3.cat("lake/samples/s.gpkg").startswith(b"SQLite")
    assert "needs a disk" in refusal("sample", "map.tif", "-o", "s3://lake/samples/s.shp")


def test_a_grid_keeps_its_spacing_and_away_from_the_plots(cli):
    write_map("wide.tif", np.ones((100, 100)), cell=1)
    plot = square(20, 20, 30)
    write_vectors("plots.gpkg", [plot])
    assert cli("sample", "wide.tif", "-o", "s.csv", "--spacing", 10, "--avoid", "plots.gpkg").status == 0
    points = read_features(VectorFile(Path("s.csv")), "EPSG:32633").shapes
    assert 70 <= len(points) <= 80
    assert (np.ptp(shapely.get_coordinates(points) % 10, axis=0) == 0).all()
    assert shapely.distance(points, plot).min() >= 10


def test_a_sample_is_filled_in_assessed_and_never_overwritten(cli, report, refusal):
    cli("sample", "map.tif", "-o", "s.csv", "--per-class", 3)
    assert "9 plots without a class" in refusal("assess", "map.tif", "s.csv")
    header, *rows = csv.reader(Path("s.csv").read_text().splitlines())
    Path("s.csv").write_text("\n".join(map(";".join, [header, *([r[0], r[2], *r[2:]] for r in rows)])))
    assert report("assess", "map.tif", "s.csv")["matrix"] == (3 * np.eye(3)).tolist()
    assert "exists already" in refusal("sample", "map.tif", "-o", "s.csv")
