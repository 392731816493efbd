import csv
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import lakeshore
from lakeshore.errors import InputWarning
from lakeshore.grid.classes import Meaning
from lakeshore.products.structure.settings import StructureSettings
from lakeshore.query.plot_metrics import plot_metrics
from tests.scenes import ORIGIN, ground, scan
from tests.surveys import EAST, NORTH, square, write_field, write_vectors

pytestmark = pytest.mark.filterwarnings("ignore::lakeshore.errors.InputWarning")


def frame(*shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=32633)


def test_the_usual_metrics_follow_their_definitions():
    z = np.array([0.01, -0.02, 0.5, 1.5, 2.5, 2.6, 3.9, 4.0])
    on_ground, intensity = np.arange(8) < 2, np.array([30, 10, 5, 5, 10, 10, 20, 10])
    points = {axis: np.arange(8, dtype=np.int32) ** power for power, axis in enumerate("zxy", 1)} | {
        "height": z,
        "intensity": intensity,
        "return_number": np.array([2, 1, 3, 1, 2, 1, 1, 1]),
        "classification": np.where(on_ground, 2, 5).astype(np.uint8),
        "meaning": np.where(on_ground, Meaning.GROUND, Meaning.VEGETATION).astype(np.uint8),
    }
    found, z = plot_metrics(points, StructureSettings()), z * ~on_ground
    expected = {
        "zmax": 4,
        "zmean": z.mean(),
        "zsd": z.std(ddof=1),
        "zskew": stats.skew(z),
        "zkurt": stats.kurtosis(z, fisher=False),
        "zentropy": stats.entropy([3, 1, 2, 2]) / np.log(4),
        "zq50": 2,
        "pzabove2": 50,
        "zpcum5": 40,  # of the five between the ground and the top
        "canopy_cover": 60,
        "p1th": 62.5,
        "p3th": 12.5,
        "pground": 25,
        "itot": 100,
        "isd": intensity.std(ddof=1),
        "ipground": 40,
        "ipcumzq50": 50,
        "mean_normalized_height": 2.5,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_plot_on_a_cell_has_the_structure_of_the_map(mapped_scene):
    corners = [(10, 10), (30, 20), (40, 70)]  # the last two are in both files, and in several tiles
    table = lakeshore.metrics(mapped_scene, frame(*(square(*corner, origin=ORIGIN) for corner in corners)))
    cube, (x, y) = lakeshore.open_cube(mapped_scene), (np.array(corners) + ORIGIN + 5).T
    for name in (layer.name for layer in StructureSettings().layers):
        cells = [cube[name].sel(x=east, y=north) for east, north in zip(x, y, strict=True)]
        np.testing.assert_allclose(table[name.partition("/")[2]], cells, 1e-3, 1e-4, err_msg=name)


def test_every_plot_gets_a_row_and_keeps_its_columns(cli, mapped_scene, scheduler):
    places = [(40, 16, ""), (41, 17, 12.5), (0, 55, ""), (20.25, 50.25, 0.1), (500, 500, "")]
    rows = [
        f"00{n};{x + ORIGIN[0]};{y + ORIGIN[1]};{radius};-3,5;=1+1" for n, (x, y, radius) in enumerate(places)
    ]
    Path("plots.csv").write_text("\n".join(["fid;x;y;radius;ZMAX;note", *rows, "lost;;;;;"]))
    reply = cli("metrics", mapped_scene, "plots.csv", "--radius", 8, "--scheduler", scheduler)
    assert reply.status == 0 and "without a position" in reply.err and "partly outside" in reply.err
    table, cloud = pd.read_csv("metrics.csv"), scan()
    x, y = cloud["x"].round(2), cloud["y"].round(2)
    inside = [np.hypot(x - east, y - north) <= (radius or 8) + 1e-9 for east, north, radius in places]
    assert table["points"].tolist() == [*map(np.sum, inside), 0] and table["points"][3] == 1
    heights = cloud["z"] - ground(y)
    np.testing.assert_allclose(
        table["zmax_lidar"][:2], [heights[rows].max() for rows in inside[:2]], atol=0.05
    )
    np.testing.assert_allclose(table["flown_share"], [1, 1, 0.5, 1, np.nan, np.nan], atol=0.05)
    assert table["zmean"][4:].isna().all() and table["plot_area"][0] == pytest.approx(np.pi * 64)
    first = next(csv.DictReader(Path("metrics.csv").read_text().splitlines()))
    assert (first["fid"], first["ZMAX"], first["note"]) == ("000", "-3,5", "'=1+1")

    assert cli("metrics", mapped_scene, "plots.csv", "--radius", 8, "-o", "m.gpkg").status == 0
    stored = gpd.read_file("m.gpkg")
    assert (stored["fid"][0], stored["ZMAX"][0], stored["note"][0]) == ("000", -3.5, "=1+1")
    np.testing.assert_allclose(stored["zq95"], table["zq95"])
    assert stored.geometry[0] == shapely.Point(ORIGIN[0] + 40, ORIGIN[1] + 16) and stored.crs == 32633
    assert not list(mapped_scene.glob(".lakeshore/scratch/*"))


def test_a_geodataframe_comes_back_as_it_was_given(mapped_scene):
    plots = (
        frame(square(3, 40, origin=ORIGIN), None, stems=pd.array([3, None])).to_crs(4326).set_axis(["a", "b"])
    )
    with pytest.warns(InputWarning, match="without a position: row b"):
        table = lakeshore.metrics(mapped_scene, plots)
    pd.testing.assert_frame_equal(table[plots.columns], plots)
    assert table["points"].tolist() == [400, 0] and table["pground"]["a"] == 100


def test_only_the_files_under_a_plot_are_read_and_faults_are_named(run, cli, refusal):
    write_field("in/a.laz", side=20), write_field("in/b.laz", west=20, side=20, start=2000)
    run("in", "--products", "terrain")
    shutil.move("in/b.laz", "b.laz")
    write_vectors("a.gpkg", [square(2, 2)], name=["one"])
    assert lakeshore.metrics("out", "a.gpkg")["points"].tolist() == [100]
    for shape, cause in (
        (square(15, 2), "b.laz has gone"),
        (shapely.Point(EAST, NORTH), "needs a radius"),
        (square(0, 0).exterior, "a line"),
        (square(0, 0, 1100), "over 100 ha"),
    ):
        assert cause in refusal("metrics", "out", write_vectors("bad.geojson", [shape]))
    assert "exists already" in refusal("metrics", "out", "a.gpkg", "-o", "a.gpkg")
    assert "does not say where to run" in refusal("metrics", "out", "a.gpkg", "--set", "crs=EPSG:2154")
    assert not Path("metrics.csv").exists()
