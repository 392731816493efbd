"""Ground of one amplitude under a sensor at a known place, against the equation worked by hand."""

import math
from pathlib import Path

import laspy
import numpy as np
import pytest

from tests.surveys import EAST, NORTH, results, square, write_las, write_vectors

Y, X = (values.ravel() + 0.25 for values in np.mgrid[0:20:0.5, 0:20:0.5])
TIMES = 1000 + np.arange(len(X)) * 1e-4
FLOWN = "trajectory: flight.txt"


@pytest.fixture(autouse=True)
def ground(cli):
    """The sensor is 800 m above and 600 m west of the cell that `layers` reads."""
    Path("flight.txt").write_text("".join(f"{t} {EAST - 589.5} {NORTH + 10.5} 800\n" for t in (999, 1002)))
    write()


def write(z=0.0, **fields):
    write_las("a.laz", X, Y, z, **{"gps_time": TIMES, "intensity": 100} | fields)


def calibration(*keys):
    return "a.laz", "--set", f"calibration={{{', '.join(keys)}}}"


def layers():
    return {
        name.partition("/")[2]: values[9, 10]
        for name, (values, _) in results("out").items()
        if values.shape == (20, 20)
    }


def expected(amplitude=100, width=1, cosine=0.8, distance=1000):
    transmission = 10 ** (-2 * distance * 2 / 10_000)
    cross_section = 1e-17 * 4 * math.pi * distance**4 * amplitude * width / transmission
    backscatter = 4 * cross_section / (math.pi * distance**2 * 0.0005**2)
    return {
        "amplitude": amplitude * (distance / 1000) ** 2 / transmission,
        "cross_section": cross_section,
        "backscatter": backscatter,
        "reflectance": backscatter / (4 * cosine),
    }


def assert_layers(run, keys, values):
    summary = run(*calibration("constant: 1.0e-17, attenuation: 2, beam_divergence: 0.5", *keys))
    assert {name: layers()[name] for name in values} == pytest.approx(values, rel=0.004)
    return summary


def test_level_ground(run):
    assert_layers(run, [FLOWN], expected())


def test_a_slope_that_faces_the_sensor(run):
    write(0.75 * (X - 10.5))
    assert_layers(run, [FLOWN], expected(cosine=1))


@pytest.mark.parametrize("height", ["flying_height: 900", "flying_altitude: 950"])
def test_flying_height_and_scan_angle(run, height):
    write(50.0, scan_angle_rank=-30)
    cosine = math.cos(math.radians(30))
    summary = assert_layers(run, [height], expected(cosine=cosine, distance=900 / cosine))
    assert summary["calibration"][0]["echoes"]["scan_angle"] == len(X)


def test_waveform_attributes_and_a_given_gain_in_another_field(run):
    extra = [laspy.ExtraBytesParams(name, "f4") for name in ("Amplitude", "Pulse width", "AGC")]
    write(extra=extra, **{"Amplitude": 20, "Pulse width": 4, "AGC": 12})
    gain = "gain: {field: agc, model: linear, slope: 0.5, level: 10}"
    keys = [FLOWN, "amplitude: amplitude, amplitude_unit: dB, echo_width: pulse_width", gain]
    assert_layers(run, keys, expected(amplitude=100 / 2, width=4))


def test_the_gain_from_the_users_areas(run):
    gain = np.arange(len(X)) % 5
    write(np.arange(len(X)) % 3, user_data=gain, intensity=np.rint(1000 * np.exp(0.2 * gain)))
    write_vectors("even.gpkg", [square(2, 2, 6), square(100, 0)], name=["lawn", "beyond"])
    summary = run(*calibration(FLOWN, "gain: {areas: even.gpkg}"))
    assert summary["calibration"][0]["gain"]["slope"] == pytest.approx(0.2, rel=0.01)
    assert any("area beyond" in text and "no points" in text for text in summary["warnings"])


def test_saturated_echoes_are_counted_and_give_no_reflectance(run):
    write(intensity=np.where((X > 10) & (X < 11), 255, 100))
    summary = run(*calibration(FLOWN, "constant: 1.0e-17"))
    assert np.isnan(layers()["reflectance"])
    assert any(text.startswith("5% of the echoes are saturated") for text in summary["warnings"])


def test_an_empty_reference_polygon_is_named_and_the_others_are_used(cli, run, scheduler):
    write_vectors("a.shp", [square(8, 8, 5), square(500, 0)], name=["yard", "far"], reflectance=[0.3, 0.5])
    options = calibration(FLOWN, "reference: a.shp")
    message = "The reference polygon far (feature 1) of a.shp has no points in it"
    reply = cli("calibrate", *options, "--scheduler", scheduler)
    assert reply.status == 3
    assert message in reply.err
    assert any(message in text for text in run(*options)["warnings"])
    assert layers()["reflectance"] == pytest.approx(0.3, rel=0.01)


def test_reference_polygons_that_disagree_get_a_warning(run):
    write_vectors("a.gpkg", [square(2, 2, 5), square(12, 12, 5)], reflectance=[0.2, 0.45])
    summary = run(*calibration(FLOWN, "reference: a.gpkg"))
    assert [t["residual"] for t in summary["calibration"][0]["targets"]] == pytest.approx(
        [0.1, -0.15], abs=0.01
    )
    assert any("from the measured one" in text for text in summary["warnings"])


@pytest.mark.parametrize(("wavelength", "warned"), [(1550, True), (1064, False)])
def test_another_wavelength_than_the_rules(run, wavelength, warned):
    summary = run(*calibration(FLOWN, "constant: 1.0e-17"), "--set", f"wavelength={wavelength}")
    assert any("1064 nm" in text for text in summary["warnings"]) == warned


@pytest.mark.parametrize(
    ("keys", "texts"),
    [
        ("", ["sensor's position", "no pulse has echoes", "calibration.flying_height"]),
        ("flying_altitude: -5", ["lies below the points"]),
        ("flying_height: 5, flying_altitude: 5", ["not both"]),
        (
            "trajectory: late.txt",
            ["does not cover", "a.laz", "1000.0 to 1000.2 s of GPS week time", "5000.0"],
        ),
        ("trajectory: {path: flight.txt, crs: 'EPSG:32634'}", ["does not pass over"]),
        ("trajectory: absent.sbet", ["absent.sbet does not exist"]),
        (f"{FLOWN}, reference: far.gpkg", ["far.gpkg has no points in it", "reference.crs"]),
        (f"{FLOWN}, reference: percent.gpkg", ["53.5 is not between 0 and 1"]),
        (f"{FLOWN}, reference: {{path: far.gpkg, column: albedo}}", ["no column 'albedo'"]),
        (f"{FLOWN}, gain: user_data", ["is 0 in all sampled echoes"]),
        (f"{FLOWN}, gain: agc", ["a.laz has no attribute 'agc'", "user_data"]),
    ],
)
def test_what_cannot_be_calibrated_is_refused(refusal, scheduler, keys, texts):
    Path("late.txt").write_text(
        Path("flight.txt").read_text().replace("999 ", "5000 ").replace("1002 ", "5003 ")
    )
    write_vectors("far.gpkg", [square(500, 0)], reflectance=[0.5])
    write_vectors("percent.gpkg", [square(0, 0)], reflectance=[53.5])
    message = refusal("run", *calibration(keys), "--scheduler", scheduler)
    assert all(text in message for text in texts), message
    assert not Path("out/cube.zarr").exists()
