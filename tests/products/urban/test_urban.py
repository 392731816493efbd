import json
import re
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio
import shapely
from scipy import ndimage

import lakeshore
from lakeshore.api import demo
from lakeshore.engine import scanning
from lakeshore.engine.shuffle import sweep
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.regions import label_components
from lakeshore.products.urban import segmentation
from lakeshore.products.urban.echoes import echo_ratio, kinds_of
from lakeshore.products.urban.features import ATTRIBUTES, CELL_FEATURES, FEATURE_SETS, feature_names
from lakeshore.simulation import town as scene
from lakeshore.simulation.survey import ORIGIN, true_classes
from tests.surveys import (
    assert_same_results,
    polygons,
    results,
    rewrite,
    strip_classes,
    values_at,
    write_field,
    write_las,
)

URBAN = ("--products", "urban")


def write_thicket(path, planted, side=60, **options):
    """Level ground with 16 pulses/m², and rough plants that split every pulse where `planted`."""
    random = np.random.default_rng(0)
    x, y = (np.mgrid[0:side:0.25, 0:side:0.25].reshape(2, -1) + 0.12).round(2)
    leafy = planted(x, y)
    z = np.append(np.zeros(len(x)), random.uniform(4, 6, leafy.sum()))
    counts = {
        "return_number": np.append(1 + leafy, leafy[leafy]),
        "number_of_returns": np.append(1 + leafy, 2 * leafy[leafy]),
    }
    return write_las(
        path,
        np.append(x, x[leafy]),
        np.append(y, y[leafy]),
        z,
        classification=1 + (z == 0),
        **counts,
        **options,
    )


def test_echo_classes_and_their_ratio():
    numbers = {"return_number": np.uint8([1, 2, 3, 1, 0, 1]), "echo_count": np.uint8([3, 3, 3, 1, 1, 0])}
    assert kinds_of(numbers, np.float32([5, 5, 0, 5, 0, np.nan]), 1).tolist() == [3, 4, 2, 5, 2, 2]
    assert echo_ratio(np.array([0, 3, 3, 0]), np.array([0, 0, 2, 4])).tolist() == [0, 100, 150, 0]


def test_curvature_of_a_valley_and_a_dome():
    y, x = np.mgrid[-5:6, -5:6] * 0.5
    assert segmentation.minimum_curvature(0.3 * (x + y) ** 2 + x)[5, 5] == pytest.approx(-1.2)
    assert segmentation.minimum_curvature(-0.1 * x**2 - 0.4 * y**2)[5, 5] == pytest.approx(0.2)


def test_two_crowns_that_touch_part_along_their_valley_without_a_gap():
    y, x = np.mgrid[0:40, 0:60] * 0.5
    surface = np.maximum(*(12 - 0.25 * ((x - stem) ** 2 + (y - 10) ** 2) for stem in (10, 19))).clip(0)
    edges = segmentation.skeleton(segmentation.minimum_curvature(surface) < -0.2)
    labels, _ = label_components(segmentation.link_cells(surface > 1, edges, surface))
    np.testing.assert_array_equal(labels > 0, surface > 1)
    assert (
        np.unique(labels[(surface > 1) & (x < 14)]).size
        == np.unique(labels[(surface > 1) & (x > 15)]).size
        == 1
    )
    assert labels.max() == 2


def test_the_default_finds_the_trees_and_leaves_glass_wires_cars_and_roof_edges(mapped_town):
    with rasterio.open(mapped_town / "maps" / "urban_vegetation.tif") as image:
        mask, box = image.read(1), Bounds(*image.bounds)
        assert (image.nodata, image.res, image.dtypes) == (255, (0.5, 0.5), ("uint8",))
    crowns = true_classes(box, 0.5, scene.under_crown)
    assert np.mean(mask[crowns] == 1) > 0.97
    clear = ~ndimage.binary_dilation(crowns, iterations=3)
    glass = true_classes(box, 0.5, lambda x, y: scene.solid_at(x, y).glass)
    assert (glass & clear).sum() > 500
    assert np.nanmedian(lakeshore.open_cube(mapped_town)["urban/echo_ratio"].values[glass]) > 50
    assert np.mean(mask[clear] == 1) < 0.002
    assert lakeshore.open_cube(mapped_town)["urban/vegetation"].rio.nodata == 255


def test_the_papers_rule_takes_glass_for_vegetation(run, town):
    run(town / "catalog.yaml", "--set", "products.urban.model=paper")
    found = polygons("out")
    np.testing.assert_array_equal(found["vegetation"], found["echo_ratio"] > 108.4)
    x, y = np.mgrid[0:120, 0:90].reshape(2, -1) + 0.25
    mapped = values_at("out", "urban_vegetation.tif", x, y, ORIGIN)
    assert mapped[scene.solid_at(x, y).glass].mean() > 0.9
    assert mapped[scene.under_crown(x, y)].mean() > 0.9


def test_all_46_features_are_those_of_the_points_in_the_polygon(town, mapped_town):
    found = polygons(mapped_town)
    assert len(set(feature_names(ATTRIBUTES)) - set(CELL_FEATURES)) == 46
    assert set(found) == {"id", "vegetation", "shape", *feature_names(ATTRIBUTES)}
    assert [len(names) for names in FEATURE_SETS.values()][:8] == [1, 1, 8, 8, 8, 8, 8, 24]
    clouds = [laspy.read(path) for path in sorted(town.glob("survey/*.laz"))]
    x, y, z, width, number, count = (
        np.concatenate([np.asarray(cloud[name]) for cloud in clouds])
        for name in ("x", "y", "z", "Pulse width", "return_number", "number_of_returns")
    )
    height = z - ORIGIN[2] - scene.ground_at(x - ORIGIN[0], y - ORIGIN[1]) - 0.015
    for i in np.argsort(-found["area"] * found["vegetation"])[:3]:
        inside = shapely.contains_xy(found["shape"][i], x + 1e-4, y + 1e-4)
        high = inside & (height > 1)
        classes = {
            "all": inside,
            "first": high & (number == 1) & (count > 1),
            "multi": high & (number < count),
        }
        classes["last"] = high & (number == count)
        for name, echoes in classes.items():
            assert found[f"echoes_{name}"][i] == echoes.sum()
            for kind, measure in {"mean": np.mean, "sd": np.std}.items():
                assert found[f"echo_width_{kind}_{name}"][i] == pytest.approx(
                    measure(width[echoes]), rel=1e-5
                )
                assert found[f"height_{kind}_{name}"][i] == pytest.approx(measure(height[echoes]), abs=0.03)
        assert found["echo_ratio"][i] == pytest.approx(100 * classes["multi"].sum() / classes["last"].sum())
        assert found["percent_above"][i] == pytest.approx(100 * high.sum() / inside.sum())
        assert found["area"][i] == found["shape"][i].area
    # A leaf that stops the whole pulse has γ = 4ρ, and a pulse shares that among its echoes.
    trees = (found["vegetation"] == 1) & (found["area"] > 20)
    assert 0.3 < np.median(found["backscatter_mean_first"][trees]) < 0.6
    footprint = found["cross_section_mean_all"][trees] / found["backscatter_mean_all"][trees]
    assert np.median(footprint) == pytest.approx(np.pi * (515 * 0.0005 / 2) ** 2, rel=0.05)


@pytest.mark.slow
def test_tiles_windows_and_spans_change_no_cell_segment_or_feature(run, town, monkeypatch):
    for path in town.glob("survey/*.laz"):
        rewrite(path, f"raw/{path.stem}.las", strip_classes)
    run("raw", *URBAN, out="whole")
    found = polygons("whole")
    west, _, east, _ = shapely.bounds(found["shape"]).T
    assert np.sum((west // 30 != (east - 0.1) // 30) & (found["area"] > 20)) > 3
    assert shapely.is_valid(found["shape"]).all()
    assert len(set(found["id"])) == len(found["id"])
    summary = run("raw", *URBAN, "--tile-size", 30)
    assert summary["points_decoded"] == summary["points_read"]
    assert_same_results("whole", "out")
    monkeypatch.setattr(sweep, "WINDOW_POINTS", 200_000)
    monkeypatch.setattr(scanning, "SPAN_POINTS", 40_000)
    run("raw", *URBAN, "--tile-size", 130, out="parts")
    assert_same_results("whole", "parts")


def test_the_reader_does_not_show(run, town, mapped_town, pdal):
    run(town / "catalog.yaml", "--reader", pdal)
    assert_same_results(mapped_town, "out")


def test_the_mask_needs_no_class_but_the_ground(run, town):
    source = town / "survey" / "town_1.laz"
    run(source, *URBAN, out="labelled")
    run(rewrite(source, "a.laz", lambda cloud: strip_classes(cloud, [2])), *URBAN)
    labelled, stripped = (
        lakeshore.Results(out).read("urban/vegetation").values for out in ("labelled", "out")
    )
    assert np.mean(labelled != stripped) < 0.002 < np.mean(stripped == 1)


@pytest.mark.slow
def test_a_region_that_winds_through_four_shards_is_one_polygon(run):
    """The far file puts a corner of the shards at (40, 40). The hedge's ends lie in one shard."""

    def hedge(x, y):
        ring = abs(np.maximum(abs(x - 40), abs(y - 40)) - 14) < 3
        return ring & ~((x < 40) & (abs(y - 47) < 3))

    write_thicket("in/a.laz", hedge)
    write_field("in/far.laz", west=-280, south=340, side=10)
    run("in", *URBAN, "--tile-size", 400, out="whole")
    run("in", *URBAN, "--tile-size", 20)
    assert len(list(Path("out/cube.zarr/urban/segment/c").glob("*/*"))) == 4
    assert max(polygons("out", "urban_vegetation")["area"]) == pytest.approx(34**2 - 22**2 - 36, rel=0.05)
    assert_same_results("whole", "out")


@pytest.mark.parametrize("origin", [(500_000, 5_200_000), pytest.param((-40, -40), marks=pytest.mark.slow)])
def test_islands_and_holes_under_20_m2_go_also_across_tiles(run, origin):
    def planted(x, y):
        def box(east, north, width, height):
            return (abs(x - east) < width / 2) & (abs(y - north) < height / 2)

        wood = box(20, 30, 20, 40) & ~box(20, 20, 4, 4) & ~box(20, 40, 5, 5)
        return wood | box(40, 20, 4, 4) | box(40, 40, 5, 4)

    run(write_thicket("a.laz", planted, origin=origin), *URBAN, "--tile-size", 20)
    x, y = np.array([[20, 20, 40, 40], [20, 40, 20, 40]])
    assert values_at("out", "urban_vegetation.tif", x, y, origin).tolist() == [1, 0, 0, 1]
    found = polygons("out", "urban_vegetation")
    assert found["area"].tolist() == shapely.area(found["shape"]).tolist() == [800 - 25, 20]
    assert shapely.get_num_coordinates(found["shape"]).tolist() == [10, 5]
    assert found["top_height"] == pytest.approx(6, abs=0.1)
    assert found["mean_height"] == pytest.approx(5.55, abs=0.15)
    assert run("a.laz", *URBAN, "--set", "products.urban.min_area=0")["points_read"] == 0
    assert values_at("out", "urban_vegetation.tif", x, y, origin).tolist() == [0, 0, 1, 1]


@pytest.mark.slow
def test_signals_are_found_by_name_and_absent_ones_have_no_column(run, refusal):
    def write(path, name, west=0):
        extra = (
            {"extra": [laspy.ExtraBytesParams(name, "u1", scales=[0.1], offsets=[0])], name: 4.5}
            if name
            else {}
        )
        write_thicket(
            path,
            lambda x, y: np.hypot(x - 10, y - 10) < 5,
            20,
            origin=(500_000 + west, 5_200_000),
            intensity=70,
            **extra,
        )

    write("usual.laz", "EchoWidth")
    write("odd.laz", "Breite")
    write("plain.laz", None, west=20)
    warning, normalised = run("usual.laz", "plain.laz", *URBAN)["warnings"]  # the ground is at 0
    assert "normalised" in normalised and "No echo width for plain.laz" in warning
    found = polygons("out")
    assert not any(name.startswith(("amplitude", "backscatter", "cross")) for name in found)
    plain = shapely.bounds(found["shape"])[:, 0] > 500_020
    assert np.isnan(found["echo_width_mean_all"][plain]).all()
    assert found["echo_width_mean_all"][~plain] == pytest.approx(4.5)
    run("odd.laz", *URBAN)
    assert "echo_width_mean_all" not in polygons("out")
    run("odd.laz", *URBAN, "--set", "products.urban={echo_width: breite, amplitude: intensity}")
    assert (polygons("out")["echo_width_mean_all"][0], polygons("out")["amplitude_mean_all"][0]) == (4.5, 70)
    assert "one of: Breite" in refusal("run", "odd.laz", *URBAN, "--set", "products.urban.echo_width=w")


@pytest.mark.slow
def test_a_rerun_does_only_what_is_missing_and_ends_as_a_fresh_one(run, town):
    source, tiles = town / "survey" / "town_1.laz", ("--tile-size", 60)
    rewrite(source, "in/west.laz", lambda cloud: cloud.x < ORIGIN[0] + 75)
    run("in", *URBAN, *tiles)
    rewrite(source, "in/east.laz", lambda cloud: cloud.x >= ORIGIN[0] + 75)
    run("in", *URBAN)
    stamps = {path: path.stat().st_mtime_ns for path in Path("out/maps").iterdir()}
    assert run("in", *URBAN)["points_read"] == 0
    assert stamps == {path: path.stat().st_mtime_ns for path in Path("out/maps").iterdir()}
    Path("out/maps/urban_segments.gpkg").unlink()
    assert run("in", *URBAN, "--set", "products.urban.roughness=0.1")["points_read"] == 0
    run("in", *URBAN, "--set", "products.urban.roughness=0.1", out="fresh")
    assert_same_results("fresh", "out")


@pytest.mark.slow
def test_wetland_is_the_same_beside_urban_and_shares_its_decoding(run, shore):
    run(shore, out="alone")
    summary = run(shore, "--products", "wetland,urban")
    assert summary["points_decoded"] == summary["points_read"]
    alone, both = results("alone"), results("out")
    assert_same_results(alone, {name: both[name] for name in alone})
    assert any("too sparse" in text and "needs 5" in text for text in summary["warnings"])


def test_single_echoes_get_a_message_and_a_way_on(run, town, refusal):
    def first_only(cloud):
        cloud.number_of_returns = np.ones(len(cloud), np.uint8)
        return np.asarray(cloud.return_number) == 1

    summary = run(rewrite(town / "survey" / "town_1.laz", "a.laz", first_only), *URBAN)
    (warning,) = summary["warnings"]
    assert "Only single echoes in a.laz" in warning
    assert len(polygons("out")["id"]) == 0
    assert "no segment" in refusal("train", "out")
    run("a.laz", *URBAN, "--set", warning.split()[-1].rstrip("."))
    x, y = np.mgrid[1:119, 1:89].reshape(2, -1) + 0.25
    assert np.mean(values_at("out", "urban_vegetation.tif", x, y, ORIGIN) == scene.under_crown(x, y)) > 0.95


@pytest.mark.slow
def test_the_town_demo_ends_with_a_report_and_no_warning(cli, refusal, monkeypatch):
    monkeypatch.setattr(demo, "_TOWN", Bounds(0, 0, 60, 30))
    reply = cli("demo", "--town", "--workers", 1)
    assert (reply.status, "Warning" in reply.err) == (0, False)
    assert int(re.search(r"truth in (\d+)%", reply.out)[1]) > 95
    page = Path("town/report.html").read_text()
    assert all(text in page for text in ("Map: Terrain", "Map: Urban vegetation", "urban_segments.gpkg"))
    assert "another demo" in refusal("demo", "-o", "town")


def test_a_survey_of_a_few_points_ends_with_messages(run):
    write_field("a.laz", side=2)
    assert len(run("a.laz", *URBAN)["warnings"]) == 3
    assert [entry["count"] for entry in json.loads(Path("out/run.json").read_text())["polygons"]] == [0, 0]


@pytest.mark.parametrize("pattern", ["tiles/fr_town_*", "urban/fr_house_*"])
def test_real_vegetation_is_found_without_any_class(run, data, pattern):
    sources = sorted(data.glob(pattern))
    run(*(rewrite(path, f"raw/{path.name}", strip_classes) for path in sources), *URBAN)
    clouds = [laspy.read(path) for path in sources]
    x, y, z, classes = (
        np.concatenate([np.asarray(c[name]) for c in clouds]) for name in ("x", "y", "z", "classification")
    )
    order = np.argsort(-z)
    top = order[np.unique((x // 0.5 * 1e8 + y // 0.5)[order], return_index=True)[1]]
    mapped = values_at("out", "urban_vegetation.tif", x[top], y[top] + 1e-4, (0, 0)) == 1
    assert mapped[classes[top] == 5].mean() > 0.85
    assert mapped[classes[top] == 6].mean() < 0.05
