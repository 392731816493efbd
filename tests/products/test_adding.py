"""The product of CONTRIBUTING.md, added to a copy of the package as that page says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

import lakeshore
from tests.surveys import write_field


@pytest.mark.slow
def test_one_folder_and_one_line_give_a_layer_a_map_catalog_keys_and_a_report_section(tmp_path):
    page = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")
    package = shutil.copytree(Path(lakeshore.__file__).parent, tmp_path / "lakeshore")
    (package / "products/density").mkdir()
    *files, (registry, line) = re.findall(r"`(lakeshore/[\w/.]+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL)
    for name, code in files:
        (tmp_path / name).write_text(code, "utf-8")
    listed = (tmp_path / registry).read_text("utf-8")
    (tmp_path / registry).write_text(listed.replace("\n)\n", f"\n{line})\n"), "utf-8")

    def run(*settings):
        words = [sys.executable, "-m", "lakeshore", "run", "a.laz", "--products", "density", "--workers", "1"]
        words += [f"--set=products.density.{setting}" for setting in settings]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)

    write_field(tmp_path / "a.laz")  # 1,600 points on 40 by 40 m
    ended = run("cell=20", "required=2")
    assert ended.returncode == 0, ended.stderr
    assert lakeshore.open_cube(tmp_path / "out")["density/points"].attrs["cell_size"] == 20
    with rasterio.open(tmp_path / "out/maps/density.tif") as image:
        assert np.nansum(image.read(1)) * 20**2 == pytest.approx(1600)
    assert "The thinnest cell falls short of 2 points" in (tmp_path / "out/report.html").read_text("utf-8")
    assert "Did you mean 'required'?" in run("requird=2").stderr
