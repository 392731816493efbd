"""An input that is named but cannot be read keeps its results. One that is taken out takes them along."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
import pytest

from lakeshore.engine.cluster import pool
from lakeshore.engine.shuffle import sweep
from lakeshore.io import remote
from tests import servers
from tests.images import FIRST, SECOND, THIRD, catalog, quarters, read_map, render, write_image
from tests.surveys import (
    EAST,
    assert_same_results,
    map_at,
    map_files,
    results,
    square,
    values_at,
    write_field,
    write_stac,
    write_vectors,
)

SMALL = ("--tile-size", 50)
TALLER = ("--set", "products.wetland.thresholds.tree_ndsm=1.0")
KEPT = "from the earlier run"


@pytest.fixture
def row(cli):
    """Three files of one strip, each in a folder. Neighbours share a tile."""
    return [write_field(f"in/part{n}/{n}.laz", west=40 * n, seed=n) for n in range(3)]


@contextmanager
def away(*paths):
    """As on a share that is not mounted."""
    hidden = {Path(path): Path(f".away{n}") for n, path in enumerate(paths)}
    for path, place in hidden.items():
        path.rename(place)
    yield
    for path, place in hidden.items():
        place.rename(path)


@contextmanager
def unchanged(out="out"):
    maps, layers = map_files(out), results(out)
    yield
    assert map_files(out) == maps
    assert_same_results(layers, out)


def damage(path):
    """Its header stays good, so the damage shows only in decoding."""
    with laspy.open(path) as file:
        assert file.header.point_format.id >= 6
        # After the chunk table's position, a chunk has one whole point, a count, and the size of each layer.
        place = file.header.offset_to_point_data + 8 + file.header.point_format.size + 4
    with Path(path).open("r+b") as stream:
        stream.seek(place)
        stream.write((50_000_000).to_bytes(4, "little"))


def assert_kept(summary, *names):
    assert summary["status"] == "incomplete"
    for name in names:
        assert any(name in text and KEPT in text for text in summary["failures"]), summary["failures"]


@pytest.mark.slow
def test_real_tiles_in_an_index_outlast_an_unmounted_share(cli, run, data, scheduler):
    files = [Path(shutil.copy(file, ".")) for file in sorted((data / "tiles").glob("fr_town_*.laz"))]
    before = run(write_stac("index.json", files), *SMALL)
    with away(*files[:4]), unchanged():
        reply = cli("run", "index.json", "--scheduler", scheduler, "--reader", "laspy")
    assert reply.status == 3 and reply.err.count(KEPT) == 4
    assert np.count_nonzero(read_map("wetland")) == 15_142
    during = json.loads(Path("out/run.json").read_text())
    assert [during[key] for key in ("maps", "tiles", "points_mapped")] == [
        before[key] for key in ("maps", "tiles", "points_mapped")
    ]
    assert Path("out/report.html").read_text("utf-8").count("unreadable, kept from the earlier run") == 4
    with unchanged():
        assert run("index.json")["points_decoded"] == 0


@pytest.mark.parametrize(
    ("inputs", "lost"),
    [
        (["in/part0/0.laz", "in/part1/1.laz", "in/part2/2.laz"], "in/part1/1.laz"),
        (["in/part0", "in/part1", "in/part2"], "in/part1"),
        (["in/part0/*.laz", "in/part1/*.laz", "in/part2/*.laz"], "in/part1"),
        (["in"], "in/part1/1.laz"),  # which leaves an empty folder
        (["in/*/*.laz"], "in/part1/1.laz"),
        (["links"], "in/part1"),
        (["links/*/*.laz"], "in/part1"),
        (["tiles.gpkg"], "in/part1"),
        (["root.json"], "in/part1"),
    ],
)
def test_however_a_file_is_named_it_keeps_its_tiles(run, row, inputs, lost):
    Path("links").mkdir()
    for file in row:
        Path("links", file.parent.name).symlink_to(file.parent.resolve())
    if inputs == ["root.json"]:
        write_stac("root.json", [], [write_stac(file.with_suffix(".json"), [file.name]) for file in row])
    write_vectors("tiles.gpkg", [square(40 * n, 0, 40) for n in range(3)], location=list(map(str, row)))
    run(*inputs, *SMALL)
    with unchanged():
        with away(lost):
            assert_kept(run(*inputs, status=3), "1.laz")
            assert_kept(run(*inputs, status=3), "1.laz")
            assert map_at("out", 60, 20)
        assert run(*inputs)["points_decoded"] == 0


def test_the_files_of_an_unreadable_index_are_those_that_it_listed_before(run, row):
    run(index := write_stac("index.json", row), *SMALL)
    index.write_text("<html>Down for maintenance</html>")
    with unchanged():
        (failure,) = run(index, status=3)["failures"]
    assert "index.json is not JSON" in failure and KEPT in failure


def test_if_nothing_can_be_read_nothing_is_touched(run, refusal, row, scheduler):
    run("in", *SMALL)
    summary = Path("out/run.json").read_bytes()
    with away("in"), unchanged():
        message = refusal("run", "in", "--scheduler", scheduler)
    assert "in does not exist" in message and "earlier run are kept" in message
    assert Path("out/run.json").read_bytes() == summary


def test_a_mistyped_path_is_no_outage(run, refusal, row, scheduler):
    run(*row, *SMALL)
    assert "typo.laz does not exist" in refusal("run", *row, "typo.laz", "--scheduler", scheduler)
    mask = ("--set", "products.wetland.masks=typo.gpkg")
    assert "typo.gpkg does not exist" in refusal("run", *row, *mask, "--scheduler", scheduler)


@pytest.mark.parametrize("fault", [404, 403, 500, "silent"])
def test_a_web_server_may_fail_in_any_way(run, row, monkeypatch, fault):
    monkeypatch.setattr(remote, "TIMEOUT", 2)
    monkeypatch.setattr(remote, "PAUSES", (0,))
    write_stac("in/part2/index.json", ["2.laz"])
    write_stac("in/index.json", ["part0/0.laz", "part1/1.laz"], ["part2/index.json"])
    with servers.web_share("in") as (address, faults):
        run(index := f"{address}/index.json", *SMALL)
        with unchanged():
            faults |= {"1.laz": fault, "part2": fault}
            assert_kept(run(index, status=3), "1.laz", "2.laz", "part2/index.json")
            faults.clear()
            assert run(index)["points_decoded"] == 0


def test_a_dead_link_in_a_new_index_is_named_and_the_rest_is_mapped(run, row):
    write_stac("in/index.json", ["part0/0.laz", "gone.laz", "part1/1.laz"], ["gone.json"])
    with servers.web_share("in") as (address, faults):
        faults["1.laz"] = 403
        failures = " ".join(run(f"{address}/index.json", status=3)["failures"])
    assert all(name in failures for name in ("gone.laz", "gone.json", "1.laz")) and KEPT not in failures
    assert map_at("out", 20, 20)


@pytest.mark.slow
@pytest.mark.parametrize("west", [40, 300])
def test_a_file_that_is_replaced_by_a_damaged_one_keeps_its_tiles(run, row, west):
    """Its header may put the new one elsewhere."""
    run("in", *SMALL)
    with unchanged():
        damage(write_field(row[1], west=west, side=60, point_format=6))
        assert_kept(run("in", status=3), "1.laz")
        row[1].write_bytes(row[1].read_bytes()[:500])
        assert_kept(run("in", status=3), "1.laz")
    write_field(row[1], west=40, seed=7)
    run("in")
    run("in", out="clean")
    assert_same_results("clean", "out")


def test_new_files_and_rules_are_applied_during_an_outage(run, row):
    run("in", *SMALL)
    write_field("in/new.laz", west=-200, start=5000.0)
    run("in", *TALLER, out="clean")
    with away(row[2]):
        assert_kept(run("in", *TALLER, status=3), "2.laz")
    assert_same_results("clean", "out")


@pytest.mark.slow
def test_a_new_strip_over_kept_tiles_waits_and_is_not_taken_for_water(run, row):
    write_field("in/north.laz", west=100, south=200, side=30, start=9000.0)  # which sets the map's bounds
    run("in", *SMALL)
    write_field("in/new.laz", west=105, south=25, side=20, start=5000.0)
    with away(row[2]), unchanged():
        run("in", status=3)
    run("in")
    run("in", out="clean")
    assert_same_results("clean", "out")


@pytest.mark.slow
def test_a_product_that_is_new_in_an_outage_has_nodata_there_and_the_others_keep_theirs(run, row):
    run("in", *SMALL, "--products", "terrain")
    terrain, both = read_map("terrain"), ("--products", "wetland,terrain")
    with away(row[2]):
        for _ in range(2):
            assert_kept(run("in", *both, status=3), "It is missing from wetland.")
            np.testing.assert_array_equal(read_map("terrain"), terrain)
            assert [map_at("out", x, 20) for x in (20, 90, 110)] == [10, 0, 0]
    run("in", *both)
    run("in", *both, out="clean")
    assert_same_results("clean", "out")


@pytest.mark.slow
def test_an_outage_after_a_run_of_another_product(run, row):
    run("in", *SMALL)
    run("in", "--products", "structure", "--set", "products.structure.compatible=true")
    with away(row[0]), unchanged():
        assert_kept(run("in", status=3), "0.laz")


@pytest.mark.parametrize("change", [("--tile-size", 70), ("--target-crs", "EPSG:32634")])
def test_a_change_that_would_discard_kept_tiles_waits_for_their_file(run, row, change):
    run("in", *SMALL)
    with away(row[1]), unchanged():
        summary = run("in", *change, status=3)
    assert_kept(summary, "1.laz")
    assert summary["products_made"] == [] and summary["products"]["wetland"]["settings"]["tile_size"] == 50


def test_damage_that_shows_after_the_cube_was_built_anew_leaves_the_maps(
    run, refusal, row, scheduler, monkeypatch
):
    run("in", *SMALL)
    monkeypatch.setattr(pool, "_MOST_TASKS", 1)  # so that a tile comes before the last file is decoded
    maps = map_files("out")
    damage(write_field(row[2], west=400, side=60, point_format=6))
    for _ in range(2):
        message = refusal("run", "in", "--tile-size", 20, "--scheduler", scheduler, "--reader", "laspy")
        assert "2.laz" in message and map_files("out") == maps


def test_a_tile_that_fails_keeps_its_earlier_values(run, row, monkeypatch):
    def short_of_memory(*_):
        raise MemoryError

    run("in", *SMALL)
    write_field(row[2], west=80, seed=9)
    with monkeypatch.context() as patch, unchanged():
        patch.setattr(sweep, "compute_from_points", short_of_memory)
        assert_kept(run("in", status=3), f"The tile from ({EAST + 100}")
    run("in")
    run("in", out="clean")
    assert_same_results("clean", "out")


@pytest.mark.parametrize("indexed", [False, True])
def test_a_file_that_is_taken_out_takes_its_hectares_along(cli, run, row, scheduler, indexed):
    named = write_stac("index.json", row) if indexed else "in"
    run(named, *SMALL)
    before = np.count_nonzero(read_map("wetland"))
    write_stac("index.json", row[:2]) if indexed else shutil.rmtree(row[2].parent)
    reply = cli("run", named, "--scheduler", scheduler, "--reader", "laspy")
    assert before - np.count_nonzero(read_map("wetland")) == 1600
    assert reply.status == 0 and "no longer in the input (2.laz), so 0.16 hectares have gone" in reply.err
    assert not any("hectares" in text for text in run(named)["warnings"])


@pytest.mark.parametrize("lost", ["farm.gpkg", "rules.yaml", "area.gpkg"])
def test_without_a_mask_or_rule_set_or_area_the_maps_stay(cli, run, row, lost):
    write_vectors("farm.gpkg", [square(5, 5)])
    write_vectors("area.gpkg", [square(0, 0, 100)])
    cli("rules")
    options = "--area", "area.gpkg", "--set", "products.wetland={rules: rules.yaml, masks: farm.gpkg}"
    run("in", *SMALL, *options)
    assert not map_at("out", 10, 10)
    with unchanged():
        with away(lost):
            assert_kept(run("in", *options, status=3), lost)
            assert cli("why", "out", EAST + 30, 5_200_020).status == 0
        assert run("in", *options)["points_decoded"] == 0


def test_without_its_file_a_field_check_keeps_its_figures(run, row):
    write_vectors("checks.gpkg", [square(5, 5), square(25, 5)], **{"class": ["tree", "water"]})
    (before,) = run("in", "--set", "checks=checks.gpkg")["accuracy"]
    with away("checks.gpkg"):
        summary = run("in", "--set", "checks=checks.gpkg", status=3)
    assert_kept(summary, "checks.gpkg")
    assert summary["accuracy"] == [before]


@pytest.mark.slow
def test_a_calibrated_survey_outlasts_the_loss_of_any_of_its_files(run, town):
    shutil.copytree(town, "town")
    strip, *_ = strips = sorted(Path("town/survey").glob("*.laz"))
    write_stac("town/survey/index.json", [file.name for file in strips])
    Path("town/catalog.yaml").write_text((town / "catalog.yaml").read_text().replace("*.laz", "index.json"))
    run("town/catalog.yaml")
    with unchanged():
        for lost in (strip.name, "flight.sbet", "reference.csv"):
            with away(f"town/survey/{lost}"):
                assert_kept(run("town/catalog.yaml", status=3), lost)
        assert run("town/catalog.yaml")["points_decoded"] == 0
        damage(strip)
        assert_kept(run("town/catalog.yaml", status=3), strip.name)


@pytest.fixture
def dates(cli):
    Path("images").mkdir()
    return [
        write_image(f"images/{date}.tif", render(quarters(), seed), compress="deflate", blockysize=4)
        for seed, date in enumerate((FIRST, SECOND))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("lost", [f"images/{SECOND}.tif", "clouds.gpkg"])
def test_without_an_image_or_its_cloud_mask_fusion_stays(run, dates, lost):
    write_vectors("clouds.gpkg", [square(0, -20)])
    images = catalog({"path": str(dates[0]), "mask": "clouds.gpkg"}, dates[1], clusters=4)
    before = run(images)
    with unchanged():
        with away(lost):
            during = run(images, status=3)
        assert run(images)["fusion"]["blocks_computed"] == 0
    assert_kept(during, lost)
    assert during["fusion"] == before["fusion"]


@pytest.mark.slow
def test_an_image_whose_pixels_fail_leaves_the_cube_and_the_maps(run, dates):
    run(images := catalog("images", clusters=4))
    whole = dates[1].read_bytes()
    write_image(dates[0], render(quarters()[::-1]))
    write_image(third := f"images/{THIRD}.tif", render(quarters()))
    dates[1].write_bytes(whole[:1000] + bytes(2000) + whole[3000:])
    with unchanged():
        assert_kept(run(images, status=3), SECOND)
    dates[1].write_bytes(whole)
    Path(third).unlink()
    run(images)
    run(images, out="clean")
    assert_same_results("clean", "out")


@pytest.mark.slow
def test_images_on_a_server_that_refuses_them_keep_their_maps(run, refusal, dates, scheduler):
    with servers.web_share("images") as (address, faults):
        run(images := catalog(*(f"{address}/{file.name}" for file in dates), clusters=4))
        with unchanged():
            faults[SECOND] = 403
            assert_kept(run(images, status=3), SECOND)
            faults[FIRST] = 403
            assert "Access is refused" in refusal("run", images, "--scheduler", scheduler)


@pytest.mark.slow
def test_images_are_mapped_while_the_points_are_away(run, row, dates):
    for seed, file in enumerate(dates):
        write_image(file, render(quarters(), seed), corner=(EAST, 5_200_040), cell=1)
    both = catalog("images", points="in", clusters=4, prior=None)
    run(both, "--products", "wetland,fusion")
    write_image(f"images/{THIRD}.tif", render(quarters()), corner=(EAST, 5_200_040), cell=1)
    with away("in"):
        summary = run(both, "--products", "wetland,fusion", status=3)
    assert_kept(summary, "in does not exist")
    assert map_at("out", 20, 20) and values_at("out", f"landcover_{THIRD}.tif", np.array(5), np.array(5))


def test_a_folder_of_images_that_is_left_empty_is_out_of_reach_until_it_is_no_longer_named(run, dates):
    Path("images/later").mkdir()
    later = dates[1].rename(f"images/later/{SECOND}.tif")
    run(images := catalog("images", clusters=4))
    later.unlink()
    with unchanged():
        assert_kept(run(images, status=3), SECOND)
    assert len(run(catalog(dates[0], clusters=4))["fusion"]["dates"]) == 1


def test_an_image_that_is_taken_out_takes_its_hectares_along(run, dates):
    run(images := catalog("images", clusters=4))
    dates[1].unlink()
    assert any(f"({SECOND}.tif), so 0.64 hectares" in text for text in run(images)["warnings"])
    assert not Path(f"out/maps/landcover_{SECOND}.tif").exists()
