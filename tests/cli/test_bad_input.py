"""One message that names the cause and the cure, status 2, and earlier output left whole."""

from pathlib import Path

import pytest
from filelock import FileLock

from tests.surveys import snapshot, write_field, write_las

CATALOGS = {
    "misspelt.yaml": "points: [{path: good.laz}]\ntile_sise: 100",
    "nested.yaml": "points: [{path: good.laz}]\nproducts: {wetland: {rule: x.yaml}}",
    "twice.yaml": "points: [{path: good.laz}]\npoints: []",
    "broken.yaml": "points:\n\t- path: good.laz",
    "empty.yaml": "",
}
CASES = [
    ("bare.laz", ["bare.laz has no CRS", "--crs", "points[0].crs"]),
    ("good.laz other.laz", ["good.laz", "other.laz", "EPSG:32634", "--target-crs"]),
    ("degrees.laz", ["degrees.laz", "geographic", "--target-crs"]),
    ("good.laz --target-crs EPSG:4326", ["target_crs", "projected"]),
    ("good.laz --set points[0].crs=EPSG:4326 --target-crs EPSG:32633", ["good.laz", "are not degrees"]),
    ("bare.laz --crs EPSG:1", ["crs", "'EPSG:1'"]),
    ("misspelt.yaml", ["misspelt.yaml", "'tile_sise'", "Did you mean 'tile_size'?"]),
    ("nested.yaml", ["'products.wetland.rule'", "Did you mean 'rules'?"]),
    ("twice.yaml", ["twice.yaml, line 2", "'points' appears twice"]),
    ("broken.yaml", ["broken.yaml, line 2", "spaces"]),
    ("empty.yaml", ["empty.yaml is empty"]),
    ("absent.yaml", ["absent.yaml", "Check the path"]),
    ("misspelt.yaml good.laz", ["stand alone"]),
    ("good.laz --set products.wetland.rules=rules.yaml", ["rules.yaml", "'height'", "ndsm"]),
    ("good.laz --set products.wetland.thresholds.tree_nsdm=4", ["Did you mean 'tree_ndsm'?"]),
    ("good.laz --set reflectance.attribute=Amplitude", ["good.laz has no attribute 'Amplitude'"]),
    ("good.laz --set points[3].crs=x", ["list of 1"]),
    ("good.laz --set nonsense", ["KEY=VALUE"]),
    ("good.laz --products wetlnd", ["Did you mean 'wetland'?"]),
    ("good.laz --tile-size 0", ["tile_size", "greater than 0"]),
    ("good.laz --reader lastools", ["reader", "'laspy'"]),
    ("good.laz absent.laz", ["absent.laz does not exist"]),
    ("none_*.laz", ["none_*.laz"]),
    ("ftp://127.0.0.1/a.laz", ["ftp://", "s3, "]),
    ("nothing.las", ["nothing.las", "no usable point"]),
    ("noise.laz", ["noise.laz", "no usable point"]),
    ("text.laz", ["text.laz is not a LAS"]),
]


def assert_refused(reply, *words):
    assert (reply.status, reply.out) == (2, "")
    assert reply.err.startswith("Error: ")
    assert reply.err.count("\n") == 1
    for word in words:
        assert word in reply.err


@pytest.mark.parametrize(("arguments", "words"), CASES, ids=[case[0] for case in CASES])
def test_refusal(cli, run, scheduler, arguments, words):
    write_field("good.laz")
    write_field("bare.laz", crs=None)
    write_field("other.laz", crs="EPSG:32634")
    write_field("noise.laz", classification=18)
    write_las("degrees.laz", [0.001], [0.001], crs="EPSG:4326", origin=(15, 47), scale=1e-7)
    write_las("nothing.las", [], [])
    cli("rules")
    rules = Path("rules.yaml").read_text("utf-8").replace("when: cover_height", "when: height")
    for name, text in (CATALOGS | {"rules.yaml": rules, "text.laz": "x,y,z"}).items():
        Path(name).write_text(text, "utf-8")
    run("good.laz")
    before = snapshot("out")

    assert_refused(cli("run", *arguments.split(), "-o", "out", "--scheduler", scheduler), *words)

    assert snapshot("out") == before
    assert run("good.laz")["points_decoded"] == 0


@pytest.mark.parametrize("foreign", ["thesis.docx", "cube.zarr/zarr.json", "maps/wetland.tif"])
@pytest.mark.parametrize("command", [("run", "a.laz"), ("demo",)])
def test_a_folder_that_holds_something_else_is_not_touched(cli, foreign, command):
    write_field("a.laz")
    Path("out", foreign).parent.mkdir(parents=True)
    Path("out", foreign).write_text("{}")
    before = sorted(Path("out").rglob("*"))
    assert_refused(cli(*command, "-o", "out"), foreign.split("/")[0], "new or empty folder")
    assert sorted(Path("out").rglob("*")) == before


def test_a_file_is_no_output_folder(cli):
    assert_refused(cli("run", write_field("a.laz"), "-o", "a.laz/out"), "a.laz is a file")


def test_the_demo_does_not_replace_real_results(cli, run):
    run(write_field("a.laz"))
    assert_refused(cli("demo", "-o", "out"), "real survey")


def test_a_second_run_on_the_same_output_is_refused(cli, run, scheduler):
    run(write_field("a.laz"))
    with FileLock("out/.lakeshore/lock"):
        assert_refused(cli("run", "a.laz", "--scheduler", scheduler), "Another run")


def test_an_address_that_is_no_schedulers(cli):
    assert_refused(cli("run", write_field("a.laz"), "--scheduler", "nonsense://127.0.0.1"), "tcp://HOST:8786")


def test_export_names_what_is_wrong(cli, run):
    run(write_field("a.laz"))
    assert_refused(cli("export", "out", "dsm", "-o", "a.tif"), "Did you mean 'wetland/dsm'?")
    assert_refused(
        cli("export", "elsewhere", "wetland/dsm", "-o", "a.tif"), "elsewhere holds no lakeshore cube"
    )
    assert_refused(cli("export", "out", "wetland/dsm", "-o", "a.laz"), ".tif")


@pytest.mark.parametrize("command", [("init", "."), ("rules",)])
def test_a_users_file_is_not_overwritten(cli, command):
    write_field("a.laz")
    Path("mine.yaml").write_text("mine")
    assert_refused(cli(*command, "-o", "mine.yaml"), "exists already")
    assert Path("mine.yaml").read_text() == "mine"
