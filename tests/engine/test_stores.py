"""Sources and output on S3, and sources on a web server."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lakeshore
from lakeshore.io import remote
from lakeshore.io.storage import files_in, locate
from tests import servers
from tests.images import FIRST, quarters, read_map, render, write_image
from tests.services.stac import StacApi, item
from tests.services.web import online
from tests.surveys import CALIBRATED, assert_same_results, results, square, write_field, write_vectors


@pytest.fixture
def fields(cli):
    return [write_field(f"in/{name}.laz", west, seed=west) for name, west in (("a", 0), ("b é[1]", 40))]


def upload(s3, folder, to):
    for file in Path(folder).iterdir():
        s3.put_file(str(file), f"lake/{to}/{file.name}")


@pytest.mark.slow
def test_a_run_from_and_to_s3_is_the_local_one_also_as_its_survey_grows(run, cli, report, s3, fields):
    write_vectors("in/farm.shp", [square(5, 5)])
    upload(s3, "in", "grow")
    catalog = {"points": "*.laz", "products": {"wetland": {"masks": [{"path": "farm.shp", "class": "tree"}]}}}
    Path("in/c.yaml").write_text(json.dumps(catalog | {"tile_size": 50, "largest_map": 100}))
    upload(s3, "in", "grow")
    out, elsewhere = "s3://lake/grown", ("--set", "scratch=s3://lake/scratch")
    assert run("s3://lake/grow/c.yaml", *CALIBRATED, *elsewhere, out=out)["points_read"] == 3200

    write_field("in/c.laz", 400)
    s3.put_file("in/c.laz", "lake/grow/c.laz")
    summary = run("s3://lake/grow/c.yaml", *CALIBRATED, *elsewhere, out=out)
    assert summary["points_read"] == 1600 and summary["maps"][0]["file"] == "maps/wetland.vrt"
    run("in/c.yaml", *CALIBRATED, "--set", "largest_map=9000")
    assert_same_results("out", out)
    assert not s3.find("lake/scratch")
    assert report("status", out)["state"] == "complete"
    assert cli("export", out, "wetland/classes", "-o", "copy/maps/classes.tif").status == 0
    np.testing.assert_array_equal(read_map("classes", "copy"), read_map("wetland"))
    assert not any(servers.SECRET.encode() in file.read_bytes() for file in files_in(locate(out)))


@pytest.mark.slow
def test_calibration_polygons_and_training_work_in_a_store(run, cli, s3, town, mapped_town):
    upload(s3, town / "survey", "town/survey")
    s3.put_file(str(town / "catalog.yaml"), "lake/town/catalog.yaml")
    run("s3://lake/town/catalog.yaml", out="s3://lake/town/out")
    expected = results(mapped_town)
    assert_same_results(expected, "s3://lake/town/out")
    assert cli("profile", "s3://lake/town/out", expected["urban_segments.id"][0][0]).status == 0


@pytest.mark.slow
def test_images_are_read_in_a_store(run, s3):
    Path("in").mkdir()
    write_image(f"in/{FIRST}.tif", render(quarters()))
    Path("in/c.yaml").write_text("images: '*.tif'\nproducts: {fusion: {clusters: 4}}")
    upload(s3, "in", "images")
    run("in/c.yaml")
    run("s3://lake/images/c.yaml", out="s3://lake/fused")
    name = f"maps/clusters_{FIRST}.tif"
    assert s3.cat_file(f"lake/fused/{name}") == Path("out", name).read_bytes()


def test_a_web_server_is_read_in_ranges_with_retries_and_its_credentials_stay_out(run, cli, scheduler, shore):
    shutil.copytree(shore, "in")
    run("in")
    log = []
    with servers.serving(servers.web_folder("in", log, fail_every=9)) as address:
        signed = address.replace("//", "//me:hunter2@") + "/{}.laz?signature=hunter2"
        summary = run(*map(signed.format, ("strip_1", "strip_2")), out="web")
        assert all("signature=hunter2" in path for path, _ in log)
        log.clear()
        reply = cli("plan", address, "--scheduler", scheduler)
        missing = cli("run", signed.format("none"), "--scheduler", scheduler, "-o", "none")
    assert_same_results("out", "web")
    assert summary["inputs"][0]["path"] == f"{address}/strip_1.laz"
    assert not any(b"hunter2" in file.read_bytes() for file in files_in(Path("web")))
    assert "2 with" in reply.out
    assert sum(size for _, size in log) < sum(file.stat().st_size for file in Path("in").iterdir()) / 2
    assert missing.status == 2 and "none.laz" in missing.err and "hunter2" not in missing.err


def test_a_run_from_a_stac_api_is_the_local_one_and_a_mirror_does_not_restart_it(run, fields):
    target = "/get?sheet={}&sig=hunter2%2F%3D"
    api = StacApi({target.format(n): file.read_bytes() for n, file in enumerate(fields)}, "chunked")
    api.paging, api.items = "merge", [item(str(n), square(40 * n, 0, 40), target.format(n)) for n in (0, 1)]
    api.items.insert(0, item("old", square(0, 0), "/gone.laz", "2014-01-01"))
    run("in")
    with online(api):
        search = f"{api.address}/stac/collections/lidar", "--set", "period=2020"
        assert run(*search, out="web")["points_read"] == 3200
        api.mirror, api.modified = "b", "Tue, 07 Jan 2020 10:00:00 GMT"
        assert run(*search, out="web")["points_decoded"] == 0
    assert_same_results("out", "web")
    assert not any(b"hunter2" in file.read_bytes() for file in files_in(Path("web")))
    with servers.serving(servers.web_folder("web", [])) as address:
        published = lakeshore.Results(address)
        for layer in (published.read("wetland/classes"), published.cube["wetland/classes"]):
            layer.to_netcdf("classes.nc")
            np.testing.assert_array_equal(
                xr.load_dataset("classes.nc")["classes"].fillna(0), read_map("wetland")
            )


def test_a_failing_server_is_never_taken_for_an_empty_one(monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0,))
    with servers.serving(servers.failing_proxy(f"http://{servers.LOOPBACK}:1", 0, 1)) as address:
        for ask in ("exists", "is_file", "iterdir", "files", "read_bytes"):
            with pytest.raises(OSError, match="request failed"):
                getattr(locate(f"{address}/cube"), ask)()


@pytest.mark.parametrize(
    ("source", "out", "cause"),
    [
        ("s3://lake/nothing", "out", "no .las or .laz file at s3://lake/nothing"),
        ("s3://key:hunter2@lake/a.laz", "out", "cannot hold credentials"),
        ("in", f"http://{servers.LOOPBACK}:1/out", "cannot be written"),
        ("in", "s3://lake/taken", "did not write (theirs.txt)"),
    ],
)
def test_bad_addresses_name_their_cause(refusal, s3, fields, source, out, cause):
    s3.pipe_file("lake/taken/theirs.txt", b"")
    message = refusal("run", source, "-o", out)
    assert cause in message and "hunter2" not in message
