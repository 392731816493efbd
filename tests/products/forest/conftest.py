"""A simulated forest, in the folder `survey` of a test."""

from pathlib import Path

import pytest

from lakeshore.api.demo import write_woods
from lakeshore.grid.tiles import Bounds


@pytest.fixture(scope="session")
def grown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("woods")
    return folder, write_woods(folder, Bounds(0, 0, 240, 210), seed=7)


@pytest.fixture
def woods(cli, grown):
    Path("survey").symlink_to(grown[0] / "survey")
    return grown[1]
