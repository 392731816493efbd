"""Fusion on small images of four plain surfaces."""

import csv
import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import rasterio
import shapely

import lakeshore
from lakeshore.products.fusion import procedure
from tests.images import FIRST, SECOND, THIRD, catalog, purity, quarters, read_map, render, write_image
from tests.surveys import EAST, NORTH, snapshot, square, write_field, write_map, write_vectors

A, B, C = (f"{date}.tif" for date in (FIRST, SECOND, THIRD))
SOUTH_WEST = (EAST, NORTH - 80)
PRIOR = {"prior": "prior.tif", "clusters": 4}


@pytest.fixture(autouse=True)
def images(cli):
    """On the second date, 4 by 5 cells of reed have become water."""
    later = quarters()
    later[:4, 20:25] = 0
    write_image(A, render(quarters()))
    write_image(B, render(later, 1))
    write_map(
        "prior.tif",
        quarters() + 1,
        {1: "Lake", 2: "Reed bed", 3: "Forest", 4: "Non-wetland"},
        2,
        corner=SOUTH_WEST,
    )
    return later


def test_clusters_are_named_and_change_is_mapped(run, images):
    record = run(catalog(A, B, **PRIOR))["fusion"]
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), quarters() + 1)
    np.testing.assert_array_equal(read_map(f"landcover_{SECOND}"), images + 1)
    np.testing.assert_array_equal(read_map(f"change_{FIRST}_{SECOND}"), 10 * quarters() + images + 11)
    wetland = np.where(quarters() == 1, np.where(images == 1, 2, 4), 1)
    np.testing.assert_array_equal(read_map(f"wetland_change_{FIRST}_{SECOND}"), wetland)
    assert record["changes"][0]["wetland"] == {"stable": 0.152, "new": 0, "lost": 0.008}
    rows = list(csv.reader(Path(f"out/maps/change_{FIRST}_{SECOND}.csv").read_text("utf-8-sig").splitlines()))
    assert ["21", "Wetland", "Water", "0.008"] in rows
    assert "mostly wetland in the prior map" in Path("out/report.html").read_text("utf-8")

    sure = lakeshore.open_cube("out")[f"fusion/confidence_{SECOND}"]
    assert sure.rio.bounds() == (EAST, NORTH - 80, EAST + 80, NORTH)
    assert 0.95 < float(sure.mean()) <= 1


def test_without_a_prior_no_wetland_is_made_up_until_the_user_names_it(run):
    summary = run(catalog(A, B, clusters=4))
    assert "products.fusion.names" in summary["warnings"][0]
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), np.array([1, 4, 3, 4])[quarters()])
    clusters = read_map(f"clusters_{FIRST}")
    reed, soil = int(clusters[10, 30]), int(clusters[30, 30])
    summary = run(
        catalog(A, B, clusters=4, names={soil: "<b>Soil"}), "--set", f"products.fusion.names.{reed}=WETLAND"
    )
    assert summary["warnings"] == []
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), np.array([1, 2, 3, 5])[quarters()])
    assert "<b>" not in Path("out/report.html").read_text("utf-8")


def test_a_change_with_a_cluster_of_its_own_is_found(run):
    later = quarters()
    later[:10, 20:30], later[10:20, :10] = 0, 1
    write_image(B, render(later, 1))
    record = run(catalog(A, B, prior="prior.tif"))["fusion"]
    assert sum("some dates" in cluster["reason"] for cluster in record["clusters"]) == 2
    np.testing.assert_array_equal(read_map(f"change_{FIRST}_{SECOND}"), 10 * quarters() + later + 11)


@pytest.mark.parametrize("settings", [{}, {"prior": "prior.tif"}])
def test_a_change_between_land_covers_with_a_cluster_of_its_own_is_found(run, settings):
    later = quarters()
    later[20:, :8], later[30:, 32:] = 3, 2  # a wood is felled, and another has grown
    write_image(B, render(later, 1))
    record = run(catalog(A, B, **settings))["fusion"]
    assert sum(cluster["reason"].startswith("a change") for cluster in record["clusters"]) == 2
    np.testing.assert_array_equal(
        read_map(f"change_{FIRST}_{SECOND}")[20:], (10 * quarters() + later + 11)[20:]
    )


def test_a_cleared_wood_is_found_where_nothing_else_is_bare(run):
    before = np.minimum(quarters(), 2)
    later = np.where((before == 2) & (np.arange(40) < 12), 3, before)
    write_image(A, render(before))
    write_image(B, render(later, 1))
    write_map("prior.tif", before + 1, {1: "Lake", 2: "Reed bed", 3: "Forest"}, 2, corner=SOUTH_WEST)
    run(catalog(A, B, **PRIOR))
    np.testing.assert_array_equal(read_map(f"change_{FIRST}_{SECOND}"), 10 * before + later + 11)
    assert run(catalog(A, B, method="paper", **PRIOR))["fusion"]["changes"][0]["changed_hectares"] == 0


def test_a_cell_of_misregistration_is_no_change(run):
    moved = np.pad(quarters(), ((1, 0), (1, 0)), "edge")[:-1, :-1]
    write_image(B, render(moved, 1))
    assert run(catalog(A, B, **PRIOR))["fusion"]["changes"][0]["changed_hectares"] == 0
    run(catalog(A, B, method="paper", **PRIOR))
    np.testing.assert_array_equal(read_map(f"landcover_{SECOND}"), moved + 1)


def test_the_shadow_of_a_wood_is_no_change(run):
    values = render(quarters(), 1)
    values[:, 24:36, 20:24] = render(np.zeros((12, 4), int), 2) * np.array([0.5, 0.5, 0.6, 2])[:, None, None]
    write_image(B, values)
    assert run(catalog(A, B, method="paper", **PRIOR))["fusion"]["changes"][0]["changed_hectares"] > 0.01
    assert run(catalog(A, B, **PRIOR))["fusion"]["changes"][0]["changed_hectares"] == 0
    assert (lakeshore.open_cube("out")[f"fusion/shadow_{SECOND}"] == 2).sum() == 48


def test_an_area_cuts_the_images(run):
    corners = np.add([(10, 10), (70, 10), (10, 70)], SOUTH_WEST)
    write_vectors("area.gpkg", [shapely.Polygon(corners)])
    record = run(catalog(A, B, **PRIOR), "--area", "area.gpkg")["fusion"]
    assert record["bounds"] == [*corners.min(axis=0), *corners.max(axis=0)]
    codes, inside = read_map(f"landcover_{FIRST}"), np.tri(30, k=-1, dtype=bool)
    assert not codes[inside.T].any()
    np.testing.assert_array_equal(codes[inside], (quarters() + 1)[5:35, 5:35][inside])
    assert sum(record["dates"][0]["hectares"].values()) == pytest.approx(0.18, abs=0.007)


def test_init_writes_a_catalog_for_images_alone(cli, run):
    Path("dates").mkdir()
    for name in (A, B):
        shutil.move(name, "dates")
    assert "2 images, for the product fusion" in cli("init", "dates", "-o", "dates.yaml").out
    assert len(run("dates.yaml")["fusion"]["changes"]) == 1
    write_image("photograph.tif", render(quarters()), cell=0.5, names=None)
    said = cli("init", "photograph.tif", "-o", "photograph.yaml").out
    assert "for the product forest" in said and "Set images[0].bands" in said


def test_change_between_over_nine_classes(run):
    run(catalog(A, B, clusters=12, names={code: f"Cover {code}" for code in range(1, 13)}))
    before, after = (read_map(f"landcover_{date}").astype(int) for date in (FIRST, SECOND))
    np.testing.assert_array_equal(read_map(f"change_{FIRST}_{SECOND}"), 100 * before + after)


def test_dates_without_a_clear_cell_in_common_are_mapped_with_a_warning(run):
    first, second = render(quarters()), render(quarters(), 1)
    first[:, :20] = second[:, 20:] = 0
    write_image(A, first)
    write_image(B, second)
    assert "no clear cell in common" in run(catalog(A, B, **PRIOR))["warnings"][-1]
    np.testing.assert_array_equal(read_map(f"landcover_{SECOND}")[:20], quarters()[:20] + 1)


def test_polygons_take_the_place_of_clustering(run, refusal):
    shapes = [
        square(west, south, origin=SOUTH_WEST)
        for west, south in ((5, 50), (60, 50), (5, 5), (60, 5), (900, 0))
    ]
    write_vectors("plots.gpkg", shapes, "EPSG:4326", cover=["water", "Reed", "TREES", "Field", "Field"])
    summary = run(catalog(A, B, training={"path": "plots.gpkg", "column": "cover"}))
    assert "1 plot outside the map" in summary["warnings"][0]
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), np.array([1, 6, 3, 5])[quarters()])
    assert summary["fusion"]["changes"][0]["wetland"]["lost"] == 0.008
    assert "products.fusion.training.column" in refusal(
        "run", catalog(A, training="plots.gpkg"), "--workers", 1
    )


def test_a_cell_that_one_date_lacks_is_labelled_on_the_other(run):
    first, second = render(quarters()), render(quarters(), 1)
    first[:, 35:], second[:, :20, :20], second[:, 39] = 0, 0, 0  # the second date sees no water at all
    write_image(A, first)
    write_image(B, second)
    run(catalog(A, B, **PRIOR))
    for date, bands in ((FIRST, first), (SECOND, second)):
        np.testing.assert_array_equal(read_map(f"landcover_{date}"), (quarters() + 1) * (bands[0] > 0))
    np.testing.assert_array_equal(read_map(f"change_{FIRST}_{SECOND}") > 0, (first[0] > 0) & (second[0] > 0))


def test_a_date_that_is_all_cloud_is_named_and_the_others_are_mapped(run, cli, scheduler):
    write_image("clouds.tif", np.ones((1, 40, 40), np.uint8))
    clouded = {"path": B, "mask": "clouds.tif"}
    summary = run(catalog(A, clouded, **PRIOR), status=3)
    assert f"{SECOND} is all cloud" in summary["failures"][0]
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), quarters() + 1)
    assert not list(Path("out/maps").glob(f"*{SECOND}*"))
    reply = cli("run", catalog(clouded), "-o", "other", "--scheduler", scheduler)
    assert (reply.status, "all cloud or nodata" in reply.err) == (2, True)


def test_a_constant_band_is_named_and_does_no_harm(run):
    values = render(quarters())
    values[0] = 77
    write_image(A, values)
    summary = run(catalog(A, B, **PRIOR))
    assert "one value throughout and tell nothing: blue" in summary["warnings"][0]
    np.testing.assert_array_equal(read_map(f"landcover_{FIRST}"), quarters() + 1)


@pytest.mark.parametrize("values", [1, 2])
def test_clusters_that_would_be_empty_are_left_out(run, values):
    write_image(A, np.broadcast_to(100 + 100 * (quarters() % values), (4, 40, 40)).astype(np.uint8))
    assert "and not 6" in run(catalog(A))["warnings"][0]
    np.testing.assert_array_equal(read_map(f"clusters_{FIRST}"), quarters() % values + 1)


@pytest.mark.slow
def test_a_new_image_leaves_the_earlier_maps_alone(run, images):
    run(catalog(A, B, **PRIOR))
    before = snapshot("out/maps")
    assert run(catalog(A, B, **PRIOR))["fusion"]["blocks_computed"] == 0
    images[10:13, 10:20] = 1
    write_image(C, (render(images, 2) * 0.5 + 100).astype(np.float32))  # another sensor
    write_image("2019-01-01.tif", render(quarters(), 3))
    record = run(catalog(A, B, C, **PRIOR))["fusion"]
    assert [(date["fused"], date["prior_from"]) for date in record["dates"]][2] == (False, SECOND)
    assert record["blocks_computed"] == 3  # reading, labelling and comparing
    np.testing.assert_array_equal(read_map(f"landcover_{THIRD}"), images + 1)
    assert record["changes"][1]["wetland"]["new"] == 0.012
    assert before.items() < (three := snapshot("out/maps")).items()
    run(catalog(A, B, C, "2019-01-01.tif", **PRIOR))
    assert three.items() < snapshot("out/maps").items()

    run(catalog(A, B, C, fuse=[FIRST, SECOND], **PRIOR), out="fresh")
    assert sorted(snapshot("fresh/maps").values()) == sorted(three.values())
    run(catalog(A, B, **PRIOR))
    assert snapshot("out/maps") == before
    assert not [name for name in lakeshore.open_cube("out")["fusion"].data_vars if THIRD in name]


def test_a_series_of_a_later_version_is_refused(run, refusal, scheduler):
    run(catalog(A))
    (memory,) = Path("out").rglob("memory.json")
    memory.write_text(json.dumps({"format_version": 2}))
    assert "later lakeshore" in refusal("run", catalog(A), "--scheduler", scheduler)


def test_a_replaced_image_is_read_again_and_so_is_a_new_grid(run, cli):
    run(catalog(A, B, clusters=4))
    write_image(A, render(quarters().T))
    write_image(B, render(quarters().T, 1))
    run(catalog(A, B, clusters=4))
    assert purity(read_map(f"clusters_{FIRST}"), quarters().T) == 1
    run(catalog(A, B, clusters=4, cell=4))
    assert purity(read_map(f"clusters_{FIRST}"), quarters(20).T) == 1
    assert cli("export", "out", f"fusion/nir_{FIRST}", "-o", "nir.tif").status == 0
    with rasterio.open("nir.tif") as image:
        assert image.read(1)[0, 0] == render(quarters().T)[3, :2, :2].mean()


@pytest.mark.slow
def test_the_lidar_map_is_the_prior_and_outlives_its_points(run):
    write_field("strips/a.laz", west=40, south=-40)  # the reed
    first = run(catalog(A, B, points="strips", clusters=4), "--tile-size", 20)
    assert first["fusion"]["prior"]["name"] == "wetland.tif"
    assert (read_map(f"landcover_{FIRST}")[:20, 20:] == 2).all()
    before = snapshot("out/maps")

    write_field("strips/far.laz", west=400)  # the cube grows, and is rebuilt
    run("strips")
    np.testing.assert_array_equal(
        lakeshore.open_cube("out")[f"fusion/landcover_{FIRST}"], read_map(f"landcover_{FIRST}")
    )
    Path("strips/far.laz").unlink()
    run("strips")
    shutil.rmtree("strips")
    shutil.copy(B, C)
    summary = run(catalog(A, B, C, clusters=4))
    assert (summary["points_read"], summary["fusion"]["changes"][1]["changed_hectares"]) == (0, 0)
    assert before.items() < snapshot("out/maps").items()
    assert lakeshore.open_cube("out")["wetland/dsm"].notnull().any()


@pytest.mark.slow
def test_images_join_lidar_that_a_distorted_target_crs_has_sent_to_utm(run, refusal):
    write_field("strips/a.laz", west=40, south=-40)
    mapped_in = run("strips", "--target-crs", "EPSG:3857")["crs"]
    assert run(catalog(A, clusters=4), "--target-crs", "EPSG:3857")["crs"] == mapped_in
    assert "not the target_crs" in refusal("run", "catalog.yaml", "-o", "out", "--target-crs", "EPSG:3035")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"images": [A, "far_2021-06-01.tif"]}, "do not overlap those of 2021-06-01"),
        ({"prior": "far.tif"}, "far.tif does not overlap the images"),
        ({"points": "far.laz"}, "lidar survey does not overlap"),
        ({"prior": "codes.tif"}, "List them in products.fusion.prior.wetland"),
        ({"prior": {"path": "prior.tif", "wetland": "Red bed"}}, "Did you mean 'Reed bed'"),
        ({"prior": "out/maps/landcover_2020-06-01.tif"}, "this run would replace"),
        ({"prior": {"wetland": 3}}, "no 'path'"),
        ({"names": {7: "wetland"}}, "no cluster 7"),
        ({"fuse": "2001-01-01"}, "no image has the date 2001-01-01"),
        ({"beta": -1}, "products.fusion.beta"),
        ({"images": [], "points": "far.laz"}, "needs imagery"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(refusal, scheduler, settings, words):
    write_image("far_2021-06-01.tif", render(quarters()), corner=(EAST + 80, NORTH))
    write_map("far.tif", [[1]], {1: "Wetland"}, corner=(EAST + 500, NORTH))
    write_map("codes.tif", quarters() + 1, corner=SOUTH_WEST)
    write_field("far.laz", west=500)
    settings = {"images": [A]} | settings
    assert words in refusal("run", catalog(*settings.pop("images"), **settings), "--scheduler", scheduler)
    assert not Path("out").exists()


def test_a_folder_of_images_may_hold_their_mask_and_the_output(run):
    Path("prior.tif").unlink()
    write_image("clouds.tif", np.zeros((1, 40, 40), np.uint8))
    for _ in range(2):
        assert len(run(catalog({"path": ".", "mask": "clouds.tif"}))["fusion"]["dates"]) == 2


def test_a_run_that_was_stopped_goes_on_to_the_same_maps(run, cli, scheduler, monkeypatch):
    run(catalog(A, B, **PRIOR), out="whole")
    with monkeypatch.context() as patch:
        patch.setattr(procedure._FusionSteps, "label_dates", Mock(side_effect=KeyboardInterrupt))
        assert cli("run", "catalog.yaml", "--scheduler", scheduler).status == 130
    assert "not finished" in cli("export", "out", "fusion/fused", "-o", "fused.tif").err
    assert run("catalog.yaml")["fusion"]["blocks_computed"] == 3
    assert sorted(snapshot("out/maps").values()) == sorted(snapshot("whole/maps").values())


def test_plan_describes_the_images(cli, scheduler):
    reply = cli("plan", catalog(A, B), "--scheduler", scheduler)
    assert f"{FIRST}, {SECOND}, on 40 by 40 cells of 2 m" in reply.out


def test_an_image_without_a_date_is_refused(refusal, scheduler):
    shutil.copy(A, "undated.tif")
    assert "no date in its name" in refusal("run", catalog("undated.tif"), "--scheduler", scheduler)
