"""Signatures and tuning, on a simulated survey with another density and sensor than the demo's."""

import csv
import shutil
from pathlib import Path

import pytest

import lakeshore
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.fieldwork import write_checks, write_plots, write_reference
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.receiver import Receiver
from lakeshore.simulation.survey import write_strip
from tests.surveys import assert_same_results

SCANNER = Scanner("parallel", 90_000, 110, 260, 600, 55, 0.04, Receiver(6e-16, 0.5, 0.2, "linear", 0.03))
AREA = Bounds(0, 5, 640, 435)
CALIBRATION = "{reference: reference.csv, gain: user_data, flying_height: 600}"


@pytest.fixture(scope="module")
def survey(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("tuning")
    for strip in (Strip(1, 0, 640, 120, 5000), Strip(2, 640, 0, 320, 5200, climb=40)):
        write_strip(folder / f"{strip.source_id}.laz", strip, SCANNER, seed=2)
    write_reference(folder / "reference.csv")
    write_checks(folder / "checks.csv", AREA, write_plots(folder / "plots.csv", AREA, 80, 2), 900, True, 2)
    (folder / "catalog.yaml").write_text(f"points: '*.laz'\nwavelength: 1550\ncalibration: {CALIBRATION}")
    lakeshore.run(folder / "catalog.yaml", settings={"scheduler": scheduler})
    return folder


@pytest.fixture
def plots(cli, survey):
    """Write the first plots of some classes, and further rows."""

    def write(counts, *extra):
        header, *rows = csv.reader((survey / "plots.csv").read_text().splitlines())
        kept = [row for name, count in counts.items() for row in [r for r in rows if r[1] == name][:count]]
        with Path("plots.csv").open("w", newline="") as stream:
            csv.writer(stream).writerows([header, *kept, *extra])
        return survey / "out", "plots.csv"

    return write


@pytest.mark.slow
@pytest.mark.parametrize("method", [[], ["--tree"]])
def test_80_plots_reach_the_papers_accuracy_away_from_them(report, run, survey, method):
    shutil.copytree(survey / "out", "out")
    checks = (survey / "checks.csv", "--design", "simple")  # each counts the same, as in the paper
    untuned = report("assess", "out", *checks)
    record = report("tune", "out", survey / "plots.csv", *method)
    summary = run(survey / "catalog.yaml", "--set", f"products.wetland.rules={Path('tuned.yaml').resolve()}")
    tuned = report("assess", "out", *checks)
    assert record["plots"] == 80
    assert [item["reference"] for item in tuned["classes"]] == [100] * 9
    assert untuned["overall_accuracy"] < 0.827 <= tuned["overall_accuracy"]
    assert summary["points_decoded"] == 0
    assert not any(" nm" in text for text in summary["warnings"])
    assert "# Written by" in Path("tuned.yaml").read_text("utf-8")

    # Tuning sees what the map shows. The tree's map has coarser cells, which follow a plot's outline less.
    by_cell = report("assess", "out", survey / "plots.csv", "--unit", "cell", "--design", "simple")
    for mapped, fitted in zip(by_cell["classes"], record["classes"], strict=False):
        assert mapped["producers_accuracy"] == pytest.approx(fitted["fitted"], abs=0.03 if method else 0.005)


def test_classes_dealt_at_random_to_plots_are_not_learnt(report, survey):
    """Cells of one plot are alike, so a split by cell would score well above chance."""
    header, *rows = csv.reader((survey / "plots.csv").read_text().splitlines())
    with Path("plots.csv").open("w", newline="") as stream:
        dealt = ([row[0], ("Typha", "Carex")[i // 9 % 2], *row[2:]] for i, row in enumerate(rows))
        csv.writer(stream).writerows([header, *dealt])
    accuracy = report("tune", survey / "out", "plots.csv", "--leaves", 40)["accuracy"]
    assert accuracy["cross_validated"] < 0.57 < 0.67 < accuracy["fitted"]


def test_thresholds_that_fit_already_give_the_same_map(report, run, plots, survey):
    record = report("tune", *plots({"Tree": 3, "Typha": 3}))
    assert record["thresholds"]["stressed_grid_variance"] == 0.2
    assert "kept: no plot of its class" in Path("tuned.yaml").read_text("utf-8")
    shutil.copytree(survey / "out", "out")
    run(survey / "catalog.yaml", "--set", f"products.wetland.rules={Path('tuned.yaml').resolve()}")
    assert_same_results("out", survey / "out")


@pytest.mark.parametrize("command", ["tune", "signatures"])
def test_a_plot_outside_and_a_class_with_one_plot_are_named(cli, plots, command):
    outside = ["P99", "Tree", "EPSG:32633", "POINT (690000 5180000)"]
    reply = cli(command, *plots({"Tree": 3, "Typha": 3, "Carex": 1}, outside), "-o", "new.yaml")
    assert reply.status == 3
    assert "1 plot outside the map: P99 (line 9)" in reply.err
    assert any("Only one plot" in line and "Carex" in line for line in reply.err.splitlines())


def test_an_unknown_class_stops_tuning_and_has_its_own_signature(refusal, report, plots):
    arguments = plots({"Tree": 2, "Typha": 2}, ["P99", "Karex", "EPSG:32633", "POINT (700100 5180250)"])
    assert "unknown class 'Karex' in P99 (line 6). Did you mean 'Carex'?" in refusal("tune", *arguments)
    record = report("signatures", *arguments, "-o", "signatures")
    assert [item["name"] for item in record["classes"]] == ["Tree", "Typha", "Karex"]
    assert "Karex" in record["warnings"][0]


def test_signatures_suggest_a_threshold_between_the_classes(report, plots):
    record = report("signatures", *plots({"Typha": 5, "Carex": 5}), "-o", "s", "--layers", "reflectance,ndsm")
    (pair,) = record["layers"]["reflectance"]["pairs"]
    assert (pair["below"], pair["above"]) == ("Typha", "Carex")
    assert 0.12 < pair["threshold"] < 0.38
    assert pair["separability"] > 0.9
    assert len(Path("s/separability.csv").read_text().splitlines()) == 1 + 2
    assert Path("s/signatures.png").read_bytes().startswith(b"\x89PNG")


def test_refusals(refusal, plots):
    assert "needs two" in refusal("tune", *plots({"Tree": 3}))
    assert "Did you mean 'ndsm'?" in refusal("signatures", *plots({"Tree": 3}), "--layers", "nsdm")
    Path("tuned.yaml").write_text("mine")
    assert "exists" in refusal("tune", *plots({"Tree": 3, "Typha": 3}))
    assert Path("tuned.yaml").read_text() == "mine"
