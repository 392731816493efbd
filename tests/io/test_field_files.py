"""Field files as GIS programs, spreadsheets and receivers save them."""

import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lakeshore import LakeshoreError
from lakeshore.io.degrees import parse_angle
from lakeshore.io.units import length_in, per_metre_in, share_in
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from tests.surveys import write_map, write_vectors

CRS = "EPSG:32633"
LONGITUDE, LATITUDE = 17.625, 46.7625
X, Y = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform(LONGITUDE, LATITUDE)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*rows):
    Path("a.csv").write_text("\n".join(";".join(map(str, row)) for row in rows), "utf-8")
    return read_features(VectorFile(Path("a.csv")), CRS)


def assert_at_the_plot(features):
    np.testing.assert_allclose(shapely.get_coordinates(features.shapes), [[X, Y]], rtol=0, atol=0.01)


@pytest.mark.parametrize(
    "names",
    [
        ("xcoord", "ycoord"),
        ("POINT_X", "POINT_Y"),
        ("X-coördinaat", "Y-coördinaat"),
        ("Easting (m)", "Northing (m)"),
        ("UTM E", "UTM N"),
        ("Rechtswert", "Hochwert"),
        ("plot_x", "plot_y"),
    ],
)
def test_the_names_of_x_and_y(names):
    assert_at_the_plot(read(("x_error", "y_error", *names[::-1]), (1, 2, Y, X)))


@pytest.mark.parametrize(
    "names",
    [("decimalLongitude", "decimalLatitude"), ("Lon (°)", "Lat (°)"), ("GPS_long", "GPS_lat"), ("X", "Y")],
)
def test_the_names_of_longitude_and_latitude(names):
    assert_at_the_plot(read(names, (LONGITUDE, LATITUDE)))


@pytest.mark.parametrize(
    "cells",
    [
        ("17°37'30\"E", "46°45'45\"N"),
        ("17° 37′ 30.0″ E", "46º 45’ 45,0’’ N"),
        ("E017 37.500", "N46 45.750"),
        ("17:37:30", "46:45:45"),
        ("17d37m30s E", "46d45m45s N"),
        ("01737.500E", "4645.750N"),
        ("17,625°", "46,7625°"),
        ("46.7625 N", "17.625 E"),
    ],
)
def test_degrees_and_minutes_in_any_spelling(cells):
    assert_at_the_plot(read(("lon", "lat"), cells))


def test_both_angles_in_one_column():
    assert_at_the_plot(read(("id", "Position"), (1, "N46 45.750 E17 37.500")))


@given(
    st.integers(0, 89),
    st.integers(0, 59),
    st.integers(0, 599),
    st.sampled_from(["{}°{}'{}\"{}", "{} {} {} {}", "{3} {0}° {1}′ {2}″", "{}:{}:{}{}"]),
    st.sampled_from("NSEW"),
)
def test_the_letter_gives_the_sign_also_within_the_first_degree(degrees, minutes, tenths, form, letter):
    wanted = (degrees + minutes / 60 + tenths / 36_000) * (-1 if letter in "SW" else 1)
    assert parse_angle(form.format(degrees, minutes, tenths / 10, letter)).degrees == approx(wanted)


@pytest.mark.parametrize("text", ["17°61'E", "17.5°30'E", "-17°30'E", "17°30'O", "N17E", "near the dike"])
def test_a_doubtful_angle_is_refused_with_its_line(text):
    with pytest.raises(LakeshoreError, match=r"line 2.*not a longitude"):
        read(("lon", "lat"), (text, "46°45'N"))


def test_two_pairs_of_columns_are_not_guessed_between():
    with pytest.raises(LakeshoreError, match="start_x and start_y; end_x and end_y"):
        read(("start_x", "start_y", "end_x", "end_y"), (X, Y, X, Y))


def test_positions_that_disagree_are_named():
    header, degrees = ("x", "y", "crs", "lon", "lat"), (CRS, LONGITUDE, LATITUDE)
    assert not read(header, (X + 1, Y, *degrees)).notes
    (note,) = read(header, (X, Y, *degrees), (X + 56, Y, *degrees)).notes
    assert "in 1 row, by up to 56 m (line 3)" in note


@pytest.mark.parametrize("cells", [("", ""), ("NA", "NA"), ("-", "-"), (LONGITUDE, ""), (0, 0)])
def test_a_row_without_a_position_is_kept_without_one(cells):
    shapes = read(("id", "lon", "lat"), (1, LONGITUDE, LATITUDE), (2, *cells)).shapes
    assert (shapely.is_missing(shapes) | shapely.is_empty(shapes)).tolist() == [False, True]


def test_a_shapefile_in_a_folder_of_a_zip():
    write_vectors("plots.shp", [shapely.Point(X, Y)])
    with zipfile.ZipFile("a.zip", "w") as archive:
        for path in Path().glob("plots.*"):
            archive.write(path, f"field work/2026/{path}")
            archive.writestr(f"__MACOSX/field work/2026/._{path}", b"")
    assert_at_the_plot(read_features(VectorFile(Path("a.zip")), CRS))


def test_units_in_a_header_or_a_cell():
    columns = "Height (cm)", "height_mm", "height [ft]", "height"
    assert [length_in("50", column, "") for column in columns] == approx([0.5, 0.05, 15.24, 50])
    assert length_in("54 cm", "height (m)", "") == approx(0.54)
    assert per_metre_in("0.002", "density (1/cm)", "") == approx(0.2)
    assert share_in("53.5", "reflectance (%)", "") == share_in("53.5%", "reflectance", "") == approx(0.535)


def test_a_column_of_notes_in_a_matrix(report):
    Path("m.csv").write_text(",Reed,Water,Notes\nReed,8,2,by boat\nWater,1,9,")
    assert report("assess", "--matrix", "m.csv")["matrix"] == [[8, 2], [1, 9]]


def test_a_class_column_in_another_language_is_listed_and_can_be_named(refusal, report):
    write_map("map.tif", [[1]], {1: "Riet"}, corner=(X - 5, Y - 5))
    read(("nummer", "lengtegraad", "breedtegraad", "begroeiing"), (1, "17,625", "46,7625", "riet"))
    message = refusal("assess", "map.tif", "a.csv")
    assert "--column" in message and "begroeiing" in message
    assert report("assess", "map.tif", "a.csv", "--column", "begroeiing")["matrix"] == [[1]]
