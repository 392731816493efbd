import laspy
import numpy as np
import pytest

from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.shore import TREE, surface_at
from lakeshore.simulation.survey import ORIGIN, write_strip


def fly(path, y, offset=0.0, seed=0):
    write_strip(path, Strip(1, 0, 200, y, 100.0, offset), Scanner(), seed)
    return laspy.read(path)


def test_a_seed_gives_the_same_file(tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        fly(tmp_path / f"{name}.laz", 200, seed=seed)
    assert (
        (tmp_path / "a.laz").read_bytes()
        == (tmp_path / "b.laz").read_bytes()
        != (tmp_path / "c.laz").read_bytes()
    )


def test_a_strip_has_its_height_offset(tmp_path):
    assert np.median(fly(tmp_path / "a.laz", -50, offset=0.3).z) == pytest.approx(ORIGIN[2] + 0.3, abs=0.01)


def test_most_pulses_are_lost_over_water_and_none_over_land(tmp_path):
    fired = int(200 / Scanner.speed * Scanner.pulse_rate)
    assert len(fly(tmp_path / "a.laz", -50)) < fired / 4
    assert len(np.unique(fly(tmp_path / "b.laz", 420).gps_time)) == fired


def test_only_trees_give_several_echoes(tmp_path):
    cloud = fly(tmp_path / "a.laz", 300)
    several = np.asarray(cloud.number_of_returns) > 1
    last = several & (np.asarray(cloud.return_number) == np.asarray(cloud.number_of_returns))
    labels = surface_at(np.asarray(cloud.x)[last] - ORIGIN[0], np.asarray(cloud.y)[last] - ORIGIN[1]).label
    assert np.max(cloud.number_of_returns) == 4
    assert np.mean(labels == TREE) > 0.97
