"""Simulated raw amplitudes against the same echoes recorded without distortion."""

import shutil
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pytest

from lakeshore.calibration import samples
from lakeshore.engine import scanning
from lakeshore.simulation.fieldwork import flight_path
from lakeshore.simulation.flight import Scanner
from lakeshore.simulation.receiver import Receiver
from lakeshore.simulation.survey import DEMO_SCANNER, DEMO_STRIPS, write_strip
from tests.surveys import CALIBRATED, assert_same_results, merge_files, results

WIDE = Scanner("zigzag", 24_000, swath=700, altitude=700, receiver=Receiver(6e-17, 0.18, 0.2, "linear", 0.03))


def calibrated(raw, *keys):
    keys = (f"reference: {raw}/reference.csv", "gain: user_data", "beam_divergence: 0.18", *keys)
    return "--set", f"calibration={{{', '.join(keys)}}}"


def write_strips(folder, scanner):
    Path(folder).mkdir()
    for strip in DEMO_STRIPS:
        write_strip(Path(folder, f"{strip.source_id}.laz"), strip, scanner)
    return folder


def errors(run, scanner):
    """Of `out`, in the cells whose true reflectance has enough digits."""
    run(write_strips("true", replace(scanner, receiver=None)), *CALIBRATED, out="truth")
    found, truth = (results(out)["wetland/reflectance"][0] for out in ("out", "truth"))
    return found / np.where(truth >= 0.1, truth, np.nan) - 1


def striping(error):
    """Scan lines run along the columns."""
    return np.nanmean(error[200:260], axis=0)[20:-20].std()


@pytest.mark.parametrize("origin", ["trajectory", "echoes"])
def test_the_demos_strips(run, raw, origin):
    position = f"trajectory: {raw}/flight.sbet" if origin == "trajectory" else "flying_height: 1200"
    summary = run(raw, *calibrated(raw, position))
    (fit,), error = summary["calibration"], errors(run, DEMO_SCANNER)
    assert fit["echoes"][origin] > 0.6 * summary["points_mapped"]
    assert fit["gain"]["model"] == "exponential"
    assert fit["overlap"]["after"] < fit["overlap"]["before"] / 2
    assert np.nanquantile(np.abs(error), 0.99) < 0.05
    assert striping(error) < 0.01
    assert summary["points_decoded"] == summary["points_read"]
    assert "Sensor position" in Path("out/report.html").read_text("utf-8")


def test_the_stripes_stay_when_the_gain_is_ignored(run, raw):
    run(raw, *calibrated(raw, f"trajectory: {raw}/flight.sbet"), "--set", "calibration.gain=null")
    assert striping(errors(run, DEMO_SCANNER)) > 0.1


@pytest.mark.slow
def test_a_wide_scanner_with_a_linear_gain_and_a_text_trajectory(run, raw):
    np.savetxt("flight.txt", flight_path(DEMO_STRIPS, WIDE), "%.3f")
    (fit,) = run(write_strips("wide", WIDE), *calibrated(raw, "trajectory: flight.txt"))["calibration"]
    assert fit["gain"]["model"] == "linear"
    assert np.nanquantile(np.abs(errors(run, WIDE)), 0.99) < 0.05


def test_the_tile_size_never_shows(run, raw):
    options = calibrated(raw, "flying_height: 1200")
    run(raw, *options, out="whole")
    run(raw, *options, "--tile-size", 90, out="tiled")
    assert_same_results("whole", "tiled")


@pytest.mark.slow
def test_strips_in_one_shuffled_file_that_is_read_in_spans(run, raw, monkeypatch):
    options = calibrated(raw, f"trajectory: {raw}/flight.sbet")
    run(raw, *options, out="whole")
    merge_files("merged.las", sorted(raw.glob("*.laz")), order=np.random.default_rng(0).permutation)
    monkeypatch.setattr(scanning, "SPAN_POINTS", 100_000)
    run("merged.las", *options, "--tile-size", 200)
    split, merged = results("whole"), results("out")
    for name in ("wetland/reflectance", "survey/amplitude", "survey/cross_section", "survey/backscatter"):
        assert np.isfinite(merged[name][0]).mean() > 0.5
        np.testing.assert_array_equal(split[name][0], merged[name][0], name)


def test_the_reader_never_shows(run, raw, pdal):
    options = calibrated(raw, "flying_height: 1200")
    run(raw, *options)
    run(raw, *options, "--reader", pdal, out="pdal")
    assert_same_results("out", "pdal")


def test_a_large_survey_is_only_sampled(run, raw, monkeypatch):
    monkeypatch.setattr(samples, "WHOLE_SURVEY", 0)
    shutil.copytree(raw, "strips")
    laspy.read("strips/strip_1.laz").write("strips/strip_1.las")
    Path("strips/strip_1.laz").unlink()
    keys = ("reference: null", "constant: 1.7e-17", f"trajectory: {raw}/flight.sbet", "gain: user_data")
    summary = run("strips", "--set", f"calibration={{{', '.join(keys)}}}")
    assert 1.02 < summary["points_decoded"] / summary["points_read"] < 1.03
    assert summary["calibration"][0]["gain"]["slope"] == pytest.approx(Receiver.gain_slope, rel=0.1)


def test_a_run_takes_over_the_fit_and_redoes_only_what_changed(cli, run, raw, scheduler):
    options = calibrated(raw, "flying_height: 1200")
    reply = cli("calibrate", raw, *options, "--scheduler", scheduler)
    assert reply.status == 0
    assert all(word in reply.out for word in ("Residual", "Overlap", "Saturation", "reconstructed"))
    assert {file.suffix for file in Path("out/calibration").iterdir()} == {".json", ".png", ".csv"}
    first = run(raw, *options)
    assert first["points_decoded"] == first["points_read"] > 0
    again = run(raw, *options)
    assert (again["points_decoded"], again["calibration"]) == (0, first["calibration"])
    assert run(raw, *options, "--set", "calibration.attenuation=1")["tiles_computed"] == first["tiles"]
    run(raw, *CALIBRATED)
    run(raw, *CALIBRATED, out="fresh")
    assert_same_results("out", "fresh")
