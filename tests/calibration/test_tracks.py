import json
from pathlib import Path

import numpy as np
import pytest

from lakeshore.calibration import samples
from lakeshore.calibration.rays import RAY
from lakeshore.calibration.tracks import reconstruct


def sensor(time):
    return np.array([55 * time, 30 * np.sin(time / 20), 900 + 8 * np.sin(time / 15)])


def rays_of(count=2000, fan=0.3, noise=0.001):
    random, rays = np.random.default_rng(0), np.zeros(count, RAY)
    rays["time"], rays["length"] = np.sort(random.uniform(0, 60, count)), 10
    x, y, z = sensor(rays["time"])
    lean = random.uniform(-fan, fan, count)
    rays["x"], rays["y"] = x, y - lean * z
    rays["east"], rays["north"] = random.normal(0, noise, count), random.normal(lean, noise)
    return rays


def test_a_winding_track_is_found_among_outlying_rays():
    rays = rays_of()
    rays["north"][::15] = 0.4
    strip, rows = reconstruct(rays)
    seen = rows[(rows[:, 0] >= 0) & (rows[:, 0] <= 60)]
    assert len(seen) == 61
    assert np.abs(seen[:, 1:] - sensor(seen[:, 0]).T).max() < 3
    assert strip.speed == pytest.approx(55, abs=0.5)


@pytest.mark.parametrize(
    ("rays", "reason"),
    [(rays_of(5), "too few pulses"), (rays_of(fan=0), "rays"), (rays_of(noise=0.1), "its rays do not meet")],
)
def test_a_track_that_cannot_be_known_is_refused(rays, reason):
    strip, rows = reconstruct(rays)
    assert reason in strip.refused
    assert not len(rows)


@pytest.fixture
def calibrate(cli, scheduler):
    def call(*files):
        reply = cli("calibrate", *files, "--scheduler", scheduler)
        assert reply.status == 0, reply.err
        return json.loads(Path("out/calibration/calibration.json").read_text())["calibration"][0]

    return call


@pytest.mark.parametrize("whole", [True, False])
def test_three_real_strips_agree_better_afterwards(calibrate, data, monkeypatch, whole):
    monkeypatch.setattr(samples, "WHOLE_SURVEY", 10**7 * whole)
    fit = calibrate(*(data / "tiles").glob("ca_bc_forest_*.laz"))
    assert len(fit["strips"]) == 3
    for strip in fit["strips"]:
        assert 600 < strip["height"] < 800
        assert 45 < strip["speed"] < 75
        assert strip["off_line"] < 25
    if whole:
        assert fit["overlap"]["after"] < fit["overlap"]["before"] / 2


def test_one_real_strip_over_lakes(calibrate, data):
    fit = calibrate(data / "shore" / "ca_quebec_lakes.laz")
    (strip,) = fit["strips"]
    assert 2000 < strip["height"] < 2600
    assert 55 < strip["speed"] < 85
    assert fit["overlap"] is None
