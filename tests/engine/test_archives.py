"""Areas of interest, indexes, the cached scan, maps in sheets, and bands."""

import json
import os
from pathlib import Path

import numpy as np
import pyproj
import pystac
import pytest
import rasterio
import shapely
from pystac.validation import JsonSchemaSTACValidator

from lakeshore.engine.cluster.pool import Pool
from tests.images import read_map
from tests.surveys import (
    CALIBRATED,
    EAST,
    NORTH,
    assert_same_results,
    polygons,
    square,
    values_at,
    write_field,
    write_vectors,
)

CORNERS = [(west, south) for west in range(0, 400, 100) for south in (0, 100)]
BOX = f"{EAST + 20},{NORTH + 20},{EAST + 100},{NORTH + 60}"
OPTIONS = (*CALIBRATED, "--tile-size", 50)


@pytest.fixture(autouse=True)
def archive(cli):
    """Eight files of 100 m."""
    return [
        write_field(f"in/{west}_{south}.laz", west, south, 100, seed=n, start=1000 * (n + 1))
        for n, (west, south) in enumerate(CORNERS)
    ]


def stac_item(file, west, south):
    box = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform_bounds(
        *square(west, south, 100).bounds
    )
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "bbox": [*box[:2], 0, *box[2:], 9],
        "properties": {"pc:count": 10_000, "proj:epsg": 32633},
        "assets": {"about": {"href": "a.xml"}, "data": {"href": f"../{file}"}},
    }


def write_index(kind, archive):
    Path("index").mkdir()
    if kind == "tindex":
        shapes = [square(*corner, 100) for corner in CORNERS]
        return write_vectors(
            "index/tiles.gpkg", shapes, "EPSG:4326", location=[str(file.resolve()) for file in archive]
        )
    items = [stac_item(file, *corner) for file, corner in zip(archive, CORNERS, strict=True)]
    links = [{"rel": "child", "href": "page.json"}, {"rel": "item", "href": "./last.json"}]
    documents = {
        "catalog": {"type": "Catalog", "stac_version": "1.0.0", "links": links},
        "page": {
            "type": "FeatureCollection",
            "features": items[:-1],
            "links": [{"rel": "next", "href": "catalog.json"}],
        },
        "last": items[-1],
    }
    for name, content in documents.items():
        Path(f"index/{name}.json").write_text(json.dumps(content))
    return "index/catalog.json"


@pytest.mark.slow
def test_an_area_has_the_whole_maps_values_and_reads_only_its_neighbours(run):
    run("in", *OPTIONS, out="whole")
    shore = shapely.LineString([(EAST + 30, NORTH + 30), (EAST + 90, NORTH + 80)])
    write_vectors("shore.gpkg", [shore], "EPSG:4326")
    summary = run("in", *OPTIONS, "--area", "shore.gpkg", "--set", "area.buffer=12")
    assert summary["points_read"] == 40_000 and summary["tiles"] < 10
    y, x = np.mgrid[21:90, 21:100].reshape(2, -1) + 0.5
    distance = shapely.distance(shore, shapely.points(x + EAST, y + NORTH))
    part, whole = (values_at(out, "wetland.tif", x, y) for out in ("out", "whole"))
    np.testing.assert_array_equal(part[distance < 11.9], whole[distance < 11.9])
    assert whole.all() and not part[distance > 12.1].any()
    hectares = sum(item["hectares"] for item in summary["maps"][0]["classes"])
    assert hectares == pytest.approx(shore.buffer(12).area / 1e4, rel=0.03)

    assert run("in", *OPTIONS)["tiles_computed"] < 32
    assert_same_results("out", "whole")


def test_polygons_are_those_of_the_area(run, town, mapped_town):
    box = shapely.box(700_000, 5_180_000, 700_060, 5_180_050)
    run(town / "catalog.yaml", "--area", ",".join(map(str, box.bounds)))
    whole = polygons(mapped_town)
    inside = whole["id"][shapely.intersects(box, shapely.point_on_surface(whole["shape"]))]
    assert 0 < len(inside) < len(whole["id"])
    np.testing.assert_array_equal(polygons("out")["id"], inside)


@pytest.mark.parametrize("kind", ["stac", "tindex"])
def test_an_index_spares_the_headers(run, cli, scheduler, archive, kind):
    index = write_index(kind, archive)
    run("in", *OPTIONS, "--area", BOX, out="plain")
    for file in archive[4:]:
        file.unlink()
    assert run(index, *OPTIONS, "--area", BOX)["points_read"] == 40_000  # the noise filter looks beyond
    assert_same_results("out", "plain")
    for file in archive[1:4]:
        file.unlink()
    reply = cli("plan", index, "-o", "new", "--scheduler", scheduler)
    assert "Files:   8 with 8" in reply.out and "Left out" not in reply.err


def test_a_second_run_opens_only_the_headers_that_changed(run, archive, monkeypatch):
    run("in", *OPTIONS)
    opened, submit = [], Pool.submit

    def spy(pool, name, task, *rest, **options):
        opened.extend(path.name for path, _ in (task.args[0] if name == "scan" else ()))
        submit(pool, name, task, *rest, **options)

    monkeypatch.setattr(Pool, "submit", spy)
    os.utime(archive[0], (1, 1))
    assert run("in", *OPTIONS)["tiles_computed"] == 9
    assert opened == [archive[0].name]


@pytest.mark.slow
def test_a_large_map_is_sheets_under_a_vrt_and_a_change_rewrites_few(run, report):
    whole = run("in", *OPTIONS, out="whole")
    summary = run("in", *OPTIONS, "--set", "largest_map=100")
    assert summary["maps"][0] == whole["maps"][0] | {"file": "maps/wetland.vrt"}
    assert_same_results("out", "whole")
    before = set(Path("out/maps/wetland").iterdir())
    with rasterio.open("out/maps/wetland.vrt") as joined, rasterio.open("whole/maps/wetland.tif") as single:
        assert (joined.colormap(1)[6], joined.tags(1), joined.crs) == (
            single.colormap(1)[6],
            single.tags(1),
            single.crs,
        )
    with rasterio.open(min(before)) as sheet:
        assert sheet.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"

    write_field("in/0_0.laz", 0, 0, 100, seed=99, intensity=30)
    run("in", *OPTIONS, "--set", "largest_map=100")
    after = set(Path("out/maps/wetland").iterdir())
    assert (len(before), len(after), len(after - before)) == (32, 32, 9)
    assert report("change", "whole", "out")["failures"] == []
    run("in", *OPTIONS)
    assert read_map("wetland").any() and not [
        *Path("out/maps").glob("wetland.vrt"),
        *Path("out/maps").glob("*/"),
    ]


def test_the_results_have_a_valid_stac_item(run):
    run("in", *OPTIONS)
    item = pystac.Item.from_file("out/item.json")
    JsonSchemaSTACValidator().validate_core(item.to_dict(), pystac.STACObjectType.ITEM, "1.1.0")
    assert all(Path(asset.get_absolute_href()).exists() for asset in item.assets.values())
    assert {"wetland.tif", "cube.zarr"} < item.assets.keys()
    assert item.bbox == pytest.approx([15, 46.9535, 15.0053, 46.9553], abs=1e-4)


@pytest.mark.slow
def test_a_scratch_limit_decodes_some_files_twice_and_changes_nothing(run):
    for n, (west, south) in enumerate(np.ndindex(8, 8)):
        write_field(f"many/{n}.laz", 20 * west, 20 * south, 20, seed=n, start=1000 * (n + 1))
    options = ("--tile-size", 20, "--set", "noise_filter=false")  # which looks further than a file is wide
    run("many", *options, out="whole")
    summary = run("many", *options, "--set", "scratch_limit=0.00001")
    assert summary["points_read"] < summary["points_decoded"] <= 1.25 * summary["points_read"]
    assert_same_results("out", "whole")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("in", "--area", "0,0,10,10"), "No file lies in the area"),
        (("in", "--area", "1,2,3"), "four numbers"),
        (("in", "--area", "9,0,1,10"), "west, south, east and north"),
        (("in", "--area", "line.gpkg"), "area.buffer"),
        (("line.gpkg",), "no column 'location'"),
        (("bad.json",), "not valid STAC"),
    ],
)
def test_a_bad_area_or_index_names_its_cause(refusal, scheduler, arguments, cause):
    write_vectors("line.gpkg", [square(0, 0).exterior], name=["shore"])
    Path("bad.json").write_text('{"type": "Feature", "stac_version": "1.0.0"}')
    assert cause in refusal("run", *arguments, "--scheduler", scheduler)
