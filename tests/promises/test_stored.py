"""What a release has stored opens whole in today's code, and today's code writes every key that it wrote.

The release is installed from the repository's history and run on simulated input. Methods may improve, so no
test expects today's results to equal the release's, or a second run to reuse anything.
"""

import json
import os
import pickle
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import yaml

import lakeshore
from tests.promises import outputs
from tests.promises.interface import command
from tests.promises.outputs import FOLDERS, RUNS, SCENES, read_layers, read_map, read_maps, run_scene
from tests.promises.releases import (
    RELEASES,
    broken_members,
    in_history,
    install_release,
    listing,
    run_release,
)

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]


@dataclass
class Release:
    version: str
    folder: Path
    writing: Future

    @cached_property
    def readings(self):
        """What it reads from its own outputs."""
        return pickle.loads((self.folder / "readings.pickle").read_bytes())

    @property
    def inputs(self):
        return self.folder / "inputs"

    @property
    def out(self):
        return self.folder / "out"


@dataclass
class Today:
    out: Path
    objects: dict
    printed: dict


@pytest.fixture(scope="module", params=RELEASES)
def started(request, tmp_path_factory):
    """A release with its input, still at work: today's code can use the time in which it compiles."""
    commit = listing(request.param, "release")["commit"]
    if not in_history(commit):
        end = pytest.fail if os.environ.get("CI") else pytest.skip
        end(f"The release {commit} is not in the history. Use a full clone, or run `git fetch --unshallow`.")
    install_release(commit, folder := tmp_path_factory.mktemp("release"))
    run_release(folder, "simulate")
    with ThreadPoolExecutor(1) as pool:
        yield Release(request.param, folder, pool.submit(run_release, folder, "write"))


@pytest.fixture(scope="module")
def release(started):
    started.writing.result()
    shutil.copytree(started.out, started.folder / "backup")
    return started


@pytest.fixture(scope="module")
def client(started):
    with outputs.local_client() as own:
        yield own


@pytest.fixture(scope="module")
def today(started, client, tmp_path_factory):
    """The same outputs, written afresh by today's code from the release's input."""
    out = tmp_path_factory.mktemp("today")
    return Today(out, *outputs.write_outputs(started.inputs, out, client))


@pytest.fixture
def out(release):
    """The release's outputs, to be changed. They are put back in the same place, since they hold paths."""
    yield release.out
    shutil.rmtree(release.out)
    shutil.copytree(release.folder / "backup", release.out)


def assert_holds(found, stored, place):
    """`found` has every value of `stored`. Its mappings may have more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in found, f"{place} has lost '{key}'"
            assert_holds(found[key], value, f"{place}: {key}")
    elif isinstance(stored, list | tuple):
        assert len(found) == len(stored), place
        for number, (one, other) in enumerate(zip(found, stored, strict=True)):
            assert_holds(one, other, f"{place}[{number}]")
    elif isinstance(stored, np.ndarray):
        np.testing.assert_array_equal(found, stored, place, strict=True)
    elif isinstance(stored, float | np.floating):
        assert found == pytest.approx(stored, rel=1e-6, nan_ok=True), place
    else:
        assert found == stored, place


def test_returned_objects_keep_their_members(started, today):
    faults = broken_members(listing(started.version, "objects"), outputs.describe_objects(today.objects))
    assert not faults, "\n".join(faults)


def test_outputs_keep_their_files_layers_and_keys(started, today):
    found = outputs.describe_outputs(today.out, today.objects, today.printed)
    faults = [
        f"{name} has lost {', '.join(lost)}"
        for name, keys in listing(started.version, "outputs").items()
        if (lost := sorted(set(keys) - set(found.get(name, ()))))
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("scene", SCENES)
def test_simulated_scenes_keep_their_files(started, scene, tmp_path):
    assert lakeshore.simulate(scene, tmp_path) == tmp_path / "catalog.yaml"
    released, found = (
        {path.name for path in (folder / "survey").iterdir()} for folder in (started.inputs / scene, tmp_path)
    )
    assert released <= found


def test_the_release_ran_from_its_own_copy(release):
    assert len(release.readings["imported"]) == 2  # the client and its worker
    assert all(Path(file).is_relative_to(release.folder) for file in release.readings["imported"])
    assert not Path(lakeshore.__file__).is_relative_to(release.folder)


@pytest.mark.parametrize("part", ["python", "commands", "catalog", "objects", "outputs"])
def test_the_listing_is_what_the_release_writes(release, part):
    written = yaml.safe_load((release.folder / "listing" / f"{part}.yaml").read_text("utf-8"))
    assert listing(release.version, part) == written


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_layer_opens_as_the_release_reads_it(release, folder):
    assert_holds(read_layers(release.out / folder), release.readings["layers"][folder], folder)


def test_queries_get_the_answers_that_the_release_gives(release):
    assert_holds(outputs.query(release.inputs, release.out), release.readings["answers"], "query")


def test_commands_read_a_released_run(release):
    shore, answers = release.out / "shore", release.readings["answers"]
    assert_holds(json.loads(command("status", shore, "--json")), answers["status"]["shore"], "status")
    place, why = next(pair for pair in zip(outputs.PLACES, answers["why"], strict=True) if pair[1]["steps"])
    assert why["name"] in command("why", shore, *place)


@pytest.mark.parametrize(
    ("folder", "layer"),
    [("shore", "wetland/classes"), ("town", "urban/vegetation"), ("forest", "forest/defoliation")],
)
def test_a_released_layer_is_exported(release, folder, layer, tmp_path):
    command("export", release.out / folder, layer, "-o", tmp_path / "layer.tif")
    assert_holds(
        read_map(tmp_path / "layer.tif")["values"], release.readings["layers"][folder][layer]["values"], layer
    )


def test_field_plots_are_studied_on_a_released_run(release, tmp_path):
    shore, plots = release.out / "shore", release.inputs / "shore/survey/plots.csv"
    stored = release.readings["printed"]["signatures"]["layers"]
    found = lakeshore.signatures(shore, plots, tmp_path, layers=list(stored)).figures["layers"]
    for name, layer in stored.items():
        medians = [{key: own[key] for key in ("name", "cells", "median")} for own in layer["classes"]]
        assert_holds(found[name]["classes"], medians, name)

    tuned = yaml.safe_load(lakeshore.tune(shore, plots, tmp_path / "tuned.yaml", folds=2).file.read_bytes())
    rules = release.readings["answers"]["summary"]["shore"]["methods"]["wetland"]["rules"]
    assert tuned["thresholds"].keys() == rules["thresholds"].keys()
    assert_holds(tuned["classes"], rules["classes"], "classes")


def test_released_maps_are_sampled_and_compared(release, tmp_path):
    shore = release.out / "shore"
    assert set(lakeshore.sample(shore, tmp_path / "sample.csv", per_class=2).figures["points"].values()) == {
        2
    }
    found = lakeshore.change(*(shore / name for name in outputs.LAND_COVER), tmp_path / "change")
    assert_holds(found.figures["transitions"], release.readings["printed"]["change"]["transitions"], "change")


def test_released_segments_are_profiled_and_trained_on(release, tmp_path):
    town, survey = release.out / "town", release.inputs / "town/survey"
    segment = release.readings["layers"]["town"]["urban/segment"]["values"].max()
    assert str(segment) in command("profile", town, segment, "-o", tmp_path / "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    labels = {name: survey / f"{name}.csv" for name in ("trees", "buildings")}
    fit = lakeshore.train(town, tmp_path / "model.json", **labels)
    assert fit.figures["segments"] == release.readings["printed"]["train"]["segments"]


def test_herb_plots_are_measured_on_a_released_run(release, tmp_path):
    meadow, plots = release.out / "meadow", release.inputs / "meadow/survey/plots.csv"
    table, stored = lakeshore.herb_table(meadow, plots), release.readings["herb_table"]
    assert list(table["plot"]) == stored["plot"]
    np.testing.assert_allclose(table["points"], stored["points"], rtol=0.05)
    assert json.loads(lakeshore.herb_fit(meadow, plots, tmp_path).file.read_bytes())["height"]["terms"]


@pytest.mark.parametrize("name", ["rules.yaml", "tuned.yaml", "learnt.yaml"])
def test_a_released_rule_set_is_used_whole(release, out, client, name):
    settings = {"products.wetland.rules": out / name}
    results = run_scene("shore", release.inputs, out / "shore", client, ["wetland"], settings)
    rules = yaml.safe_load((out / name).read_bytes())
    assert_holds(results.summary["methods"]["wetland"]["rules"], rules, name)
    codes = set(np.unique(results.read("wetland/classes"))) - {0}
    assert len(codes) > 4 and codes <= {own["code"] for own in rules["classes"].values()}


def is_vegetation(model, segment):
    """The verdict of a model, as docs/urban.md defines it."""
    values = {
        name: usual if np.isnan(segment[name]) else segment[name] for name, usual in model["features"].items()
    }
    if network := model.get("network"):
        inputs = (np.array(list(values.values())) - network["centres"]) / network["scales"]
        neurons = 1 / (1 + np.exp(-np.dot(network["hidden"], [*inputs, 1])))
        return np.dot(network["output"], [*neurons, 1]) > 0
    node = model["tree"][0]
    while isinstance(node, dict):
        node = model["tree"][node["below" if values[node["feature"]] <= node["threshold"] else "above"]]
    return node


@pytest.mark.parametrize("kind", ["tree", "network"])
def test_a_released_urban_model_decides_every_segment(release, out, client, kind):
    model = json.loads((path := out / f"{kind}.json").read_bytes())
    run_scene("town", release.inputs, out / "town", client, settings={"products.urban.model": path})
    about, _, _, columns = pyogrio.raw.read(out / "town/maps/urban_segments.gpkg", read_geometry=False)
    segments = [dict(zip(about["fields"], row, strict=True)) for row in zip(*columns, strict=True)]
    expected = [is_vegetation(model, segment) for segment in segments]
    assert kind in model and 0 < sum(expected) < len(expected)
    assert [bool(segment["vegetation"]) for segment in segments] == expected


def test_a_released_herb_model_gives_the_maps(release, out, client):
    model = json.loads((path := out / "herb_fit/model.json").read_bytes())
    results = run_scene(
        "meadow", release.inputs, out / "meadow", client, settings={"products.floodplain.model": path}
    )
    for quantity in ("height", "density"):
        assert_holds(
            results.summary["methods"]["floodplain"]["regressions"][quantity], model[quantity], quantity
        )
        terms = (
            factor * results.read(f"floodplain/{name}") for name, factor in model[quantity]["terms"].items()
        )
        expected, mapped = model[quantity]["intercept"] + sum(terms), results.read(f"floodplain/{quantity}")
        herbs = mapped.values > 0
        assert herbs.sum() > 20
        np.testing.assert_allclose(mapped.values[herbs], expected.values[herbs], atol=1e-4)


@pytest.mark.parametrize(("scene", "folder"), [*zip(SCENES, SCENES, strict=True), ("shore", "calibrated")])
def test_a_run_into_a_released_folder_equals_a_clean_one(release, today, out, client, scene, folder):
    products, settings = RUNS[scene]
    options = ["--products", ",".join(products), "--reader", "laspy", "--scheduler", client.scheduler.address]
    options += [f"--set={key}={value}" for key, value in settings.items()]
    command("run", release.inputs / scene / "catalog.yaml", "-o", out / folder, *options)
    assert_holds(read_layers(out / folder), read_layers(today.out / scene), folder)
    assert_holds(read_maps(out / folder), read_maps(today.out / scene), folder)


def test_a_second_product_leaves_the_released_one_as_it_was(release, out, client):
    before = read_maps(out / "shore")
    results = run_scene("shore", release.inputs, out / "shore", client, ["structure"], {})
    assert np.isfinite(results.read("structure/max_normalized_height")).any()
    layers = release.readings["layers"]["shore"]
    kept = {name: own for name, own in layers.items() if name.startswith(("wetland/", "fusion/"))}
    assert_holds(read_layers(out / "shore"), kept, "shore")
    names = ["wetland.tif", *(Path(name).name for name in outputs.LAND_COVER)]
    assert_holds(read_maps(out / "shore"), {name: before[name] for name in names}, "maps")


def test_a_released_map_outlasts_an_outage(release, out, client):
    before, strip = read_maps(out / "shore"), release.inputs / "shore/survey/strip_1.laz"
    status, content = strip.stat(), strip.read_bytes()
    strip.write_bytes(content[:1000])
    try:
        results = run_scene("shore", release.inputs, out / "shore", client)
    finally:
        strip.write_bytes(content)
        os.utime(strip, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert any(strip.name in text for text in results.failures)
    assert_holds(read_maps(out / "shore"), {"wetland.tif": before["wetland.tif"]}, "maps")
