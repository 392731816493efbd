from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given

from lakeshore.errors import LakeshoreError
from lakeshore.io.tables import parse_number
from lakeshore.io.vectors.classes import find_class, parse_pairs
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.plots import cells_under
from tests.kernels.strategies import generators
from tests.surveys import square, write_vectors

UTM = "EPSG:32633"
TABLE = "class,x,y\nRöhricht,500010.5,5200020.25\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        f"Plots of 2026\n\n{TABLE},,\n".encode(),
        TABLE.replace("class,x,y", "Class, Easting (m), NORTHING").encode(),
        'class,WKT\nRöhricht,"POINT Z (500010.5 5200020.25 3)"'.encode(),
    ],
)
def test_a_table_as_it_is_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    features = read_features(VectorFile(tmp_path / "a.csv", UTM), UTM)
    assert features.column(["class"], "") == ["Röhricht"]
    assert features.shapes.tolist() == [shapely.Point(500010.5, 5200020.25)]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", "id,x,y\nозеро,1,2".encode("cp1251"), "line 2 is not UTF-8"),
        ("a.csv", b"class,a,b\nx,1,2", "has no positions"),
        ("a.csv", b"x,y\n1,north", "line 2: 'north' is not a number"),
        ("a.csv", b"x,y\n1,5,2,5", "line 2 has more values"),
        ("a.csv", b"x,y,X\n1,2,3", "two columns"),
        ("a.csv", b"lon,lat\n500000,5200000", "should be in degrees"),
        ("a.csv", b"x,y,crs\n1,2,EPSG:32633\n1,2,EPSG:32634", "one CRS"),
        ("a.csv", b"id,wkt\n1,CIRCLE", "line 2: 'CIRCLE'"),
        ("a.csv", b"x,y\n", "no point or polygon"),
        ("a.csv", b"", "no table"),
        ("a.gpkg", b"text", "cannot be read as a vector file"),
        ("a.xlsx", b"PK", "cannot be read as a spreadsheet"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(LakeshoreError, match=expected):
        read_features(VectorFile(tmp_path / name), UTM)


def test_one_of_several_layers_must_be_named(tmp_path):
    write_vectors(tmp_path / "a.gpkg", [square(0, 0)], layer="spring")
    path = write_vectors(tmp_path / "a.gpkg", [square(0, 0), square(20, 0)], layer="summer")
    with pytest.raises(LakeshoreError, match=r"spring, summer.*--layer"):
        read_features(VectorFile(path), UTM)
    assert len(read_features(VectorFile(Path(path), layer="Summer"), UTM).shapes) == 2


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,5", 1.5),
        ("5 200 020,25", 5200020.25),
        ("1,234.5", 1234.5),
        ("−2e3", -2000),
        ("nan", None),
        ("1_0", None),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize(
    ("name", "code"),
    [("DIEBACK reed", 8), ("water/artificial", 1), ("die back", 8), ("8.0", 8), (">2 m", 3), ("reed", None)],
)
def test_class_names(name, code):
    assert find_class(name, {1: "Water or artificial", 2: "<2 m", 3: ">2 m", 8: "Die-back reed"}) == code


@pytest.mark.parametrize("pair", [("Cattail", "Typha"), (">=2 m", "Tree"), ("low", "<=2 m"), ("h>", "Tree")])
def test_a_renamed_class_may_hold_a_comparison(pair):
    assert parse_pairs(["=".join(pair)], "--rename", "") == [pair]


@given(generators)
def test_polygons_that_share_an_edge_share_no_cell(random):
    x, y = random.integers(4, 16, 2) / 2
    quarters = [shapely.box(x, y, east, north) for east in (0, 10) for north in (0, 10)]
    covered = np.zeros((10, 10), int)
    for quarter in quarters:
        covered[cells_under(quarter, rasterio.Affine(1, 0, 0, 0, -1, 10), range(10), range(10))] += 1
    assert (covered == 1).all()
