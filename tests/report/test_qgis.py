"""The QGIS project. QGIS itself opens it where the system's Python has it, as with Debian's python3-qgis."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.surveys import write_field

SYSTEM_PYTHON = "/usr/bin/python3"
OPEN = """
import json, sys
from qgis.core import QgsApplication, QgsProject
(application := QgsApplication([], False)).initQgis()
assert (project := QgsProject.instance()).read(sys.argv[1])
layers = project.mapLayers().values()
found = {layer.name(): layer.isValid() and layer.renderer().type() for layer in layers}
legends = [layer.renderer().classes() for layer in layers if found[layer.name()] == "paletted"]
labels = [item.label for legend in legends for item in legend]
print(json.dumps([project.crs().authid(), found, labels]), flush=True)
"""


def test_every_map_is_in_the_project_by_a_relative_path(mapped_scene):
    sources = ElementTree.parse(mapped_scene / "maps.qgs").iter("datasource")
    maps = [path for path in (mapped_scene / "maps").iterdir() if path.suffix in (".tif", ".gpkg")]
    assert {item.text.partition("|")[0] for item in sources} == {f"./maps/{path.name}" for path in maps}


def test_qgis_opens_a_moved_output_with_its_styles(mapped_scene, tmp_path):
    if not Path(SYSTEM_PYTHON).exists() or subprocess.call([SYSTEM_PYTHON, "-Ic", "import qgis.core"]):
        pytest.skip("QGIS is not installed")
    moved = shutil.copytree(mapped_scene, tmp_path / "moved", ignore=shutil.ignore_patterns("cube.zarr"))
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": os.defpath}
    reply = subprocess.run(
        [SYSTEM_PYTHON, "-Ic", OPEN, moved / "maps.qgs"], env=environment, capture_output=True, timeout=100
    )
    crs, styles, labels = json.loads(reply.stdout)
    assert crs == "EPSG:32633" and all(styles.values()) and "Trees and shrubs" in labels
    assert [styles[name] for name in ("cover", "canopy_height", "Hillshade", "trees: crowns")] == [
        "paletted",
        "singlebandpseudocolor",
        "hillshade",
        "singleSymbol",
    ]


def test_a_project_that_the_user_has_saved_is_left_alone(run):
    given = write_field("a.laz"), "--set", "products.wetland.rules=paper"
    run(*given)
    Path("out/maps.qgs").write_text(saved := "<!DOCTYPE qgis><qgis/>")
    run(*given)
    assert Path("out/maps.qgs").read_text() == saved
