import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import lakeshore
from lakeshore.io.vectors.files import VectorFile
from lakeshore.products.urban import classifiers
from lakeshore.products.urban.labels import LabelSources
from lakeshore.products.urban.models import PAPER, UrbanModel
from lakeshore.products.urban.stored_segments import Segments
from lakeshore.products.urban.thinning import ranks_in_squares
from lakeshore.simulation import town as scene
from lakeshore.simulation.survey import ORIGIN
from tests.surveys import polygons, rewrite, strip_classes, values_at, write_field, write_vectors

URBAN = ("--products", "urban")
NAMES = ["echo_ratio", "percent_above", "area"]


def test_a_stored_model_decides_as_scikit_learn_does():
    random = np.random.default_rng(0)
    table = random.normal(5, 3, (600, 3))
    truth = (table[:, 0] - 5) * (table[:, 1] - 4) + random.normal(0, 1, 600) > 0
    features, standard = (
        dict(zip(NAMES, table.T, strict=True)),
        (table - table.mean(axis=0)) / table.std(axis=0),
    )
    theirs = {
        "tree": classifiers.fit_tree(table, truth, 0).predict(table),
        "network": classifiers.fit_network(standard, truth, 0).predict(standard),
    }
    for classifier, expected in theirs.items():
        text = json.dumps(classifiers.fit_model(features, NAMES, truth, classifier, 0).model_dump())
        np.testing.assert_array_equal(UrbanModel(**json.loads(text)).decide(features), expected)
        assert np.mean(expected == truth) > 0.7


def test_accuracy_as_in_the_first_row_of_table_3():
    mapped, truth = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [182, 4, 11, 1247], axis=1).astype(bool)
    rates = classifiers.accuracy(mapped, truth)
    assert [round(rates[key], 2) for key in ("true_negative_rate", "completeness", "correctness")] == [
        1,
        0.94,
        0.98,
    ]


@pytest.mark.slow
def test_train_gives_table_3_and_a_model_that_maps_another_survey(
    cli, report, run, refusal, town, mapped_town
):
    files = ("--trees", town / "survey" / "trees.csv", "--buildings", town / "survey" / "buildings.csv")
    record = report("train", mapped_town, *files, "--features", "echo_width", "--classifier", "network")
    assert record["simulated"]
    assert sum(row["paper"] is not None for row in record["validation"]) == 16
    (row,) = (
        row
        for row in record["validation"]
        if (row["features"], row["classifier"]) == ("echo_width", "network")
    )
    assert row["f1"] > 0.9
    assert (
        sum(row[key] for key in ("tp", "fp", "fn", "tn"))
        == record["vegetation"] + record["buildings"] - record["training"]
    )
    assert "exists already" in refusal("train", mapped_town)

    model = ("--set", "products.urban.model=model.json")
    run(rewrite(town / "survey" / "town_2.laz", "a.laz", strip_classes), *URBAN, *model)
    x, y = np.mgrid[1:119, 1:89].reshape(2, -1) + 0.25
    assert np.mean(values_at("out", "urban_vegetation.tif", x, y, ORIGIN) == scene.under_crown(x, y)) > 0.95
    message = refusal("run", write_field("plain.laz"), *URBAN, *model, "-o", "other")
    assert "echo_width_mean_all" in message
    assert "plain.laz" in message
    assert "are vegetation by the survey's class 3, 4, 5" in refusal("train", "out", "-o", "b.json")
    assert "lacks the feature backscatter_mean_all" in refusal(
        "train", "out", "-o", "b.json", "--features", "backscatter"
    )
    assert "Did you mean 'height'" in refusal("train", "out", "-o", "b.json", "--features", "heigth")
    Path("a.laz").unlink()
    assert "a.laz has gone" in refusal("train", "out", "-o", "b.json")


@pytest.mark.slow
def test_trained_on_some_real_tiles_and_tested_on_the_others(cli, run, data):
    files = sorted(data.glob("tiles/fr_town_*"))
    run(*files[::2], *URBAN, out="south")
    run(*files[1::2], *URBAN, out="north")
    reply = cli("train", "south", "--test", "north")
    assert "The survey lacks the features of: echo_width" in reply.out
    (line,) = (
        line
        for line in reply.out.split("On the test run")[1].splitlines()
        if line.split()[:2] == ["shape", "tree"]
    )
    assert min(map(float, line.split()[-2:])) > 0.8


def test_labels_follow_stems_and_half_of_the_area(mapped_town, tmp_path):
    found = Segments.open(mapped_town)
    large = np.argsort(-found.columns["area"] * found.columns["vegetation"])[:4]
    tree, covered, touched, both = found.shapes[large]
    corner = touched.representative_point().buffer(2.5)
    stems = write_vectors(tmp_path / "t.gpkg", shapely.point_on_surface([tree, both]), crs="EPSG:4326")
    roofs = write_vectors(tmp_path / "b.gpkg", np.array([covered, *[corner] * 5, both]))
    labelled = LabelSources(VectorFile(stems), VectorFile(roofs), min_area=30).label(found, 1)
    assert dict(zip(labelled.places, labelled.vegetation, strict=True)) == {large[0]: True, large[1]: False}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a model"),
        ({"format_version": 2}, "Upgrade"),
        ({"tree": [{"feature": "echo_ratio", "threshold": 1, "below": 0, "above": 1}, True]}, "later nodes"),
        ({"features": {"area": 0}}, "not under 'features'"),
        ({"features": {"echo_ratio": 0, "colour": 1}}, "'colour', which is no feature"),
        (
            {"tree": None, "network": {"centres": [0], "scales": [1], "hidden": [[1]], "output": [1, 0]}},
            "length",
        ),
        ({"tree": None}, "either"),
    ],
)
def test_a_faulty_model_is_refused_before_any_work(refusal, change, cause):
    Path("m.json").write_text(json.dumps(PAPER.model_dump() | change))
    assert cause in refusal("run", write_field("a.laz"), *URBAN, "--set", "products.urban.model=m.json")
    assert not Path("out").exists()


def test_thinning_keeps_so_many_echoes_of_each_square():
    squares = np.random.default_rng(0).integers(0, 50, 400)
    kept = np.bincount(squares[ranks_in_squares(squares, 1) < 7])
    np.testing.assert_array_equal(kept, np.minimum(np.bincount(squares), 7))


def test_features_fade_with_the_density(mapped_town):
    result = lakeshore.density_experiment(mapped_town, [1, 10])
    assert dict(result.sizes) == {"density": 3, "feature": 46, "feature_set": 8}
    sparse, dense, whole = result.correlation.sel(feature="echo_ratio").values
    assert sparse < dense < whole == pytest.approx(1)
    assert result.correctness.sel(density=10, feature_set="echo_width") > 0.9
    with pytest.raises(lakeshore.LakeshoreError, match="whole numbers"):
        lakeshore.density_experiment(mapped_town, [0.5])


def test_a_profile_holds_the_segments_own_echoes(cli, refusal, mapped_town):
    found = polygons(mapped_town)
    one, other = np.argsort(-found["area"])[:2]
    place = "{},{}".format(*found["shape"][other].representative_point().coords[0])
    reply = cli("profile", mapped_town, found["id"][one], place)
    for i in (one, other):
        assert f"{found['area'][i]:g} m2, {found['echoes_all'][i]:,} echoes" in reply.out
    assert Image.open("profile.png").width > 1500
    assert "The nearest is" in refusal("profile", mapped_town, "1,2")
    assert "no segment 7" in refusal("profile", mapped_town, "7")
    assert "X,Y" in refusal("profile", mapped_town, "lime")
    shutil.copytree(mapped_town, "copy", ignore=shutil.ignore_patterns(".lakeshore"))
    assert "Repeat its run" in refusal("profile", "copy", place)
