"""The manual's recipes for national archives, on small local archives of the same form."""

import json
import re
from pathlib import Path

import pyproj
import pytest
import yaml

from lakeshore.config.inputs.listing import list_files
from lakeshore.config.schema import Catalog
from tests.services.web import Site, online
from tests.surveys import square, write_las, write_vectors

MANUAL = (Path(__file__).parents[3] / "docs/archives.md").read_text("utf-8")
AHN, USGS, IGN = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


@pytest.fixture
def files(tmp_path):
    def listed(recipe):
        return [path.name for path in list_files(Catalog(**yaml.safe_load(recipe)), tmp_path, 50).files]

    return listed


def outline(system, west, south, side=10):
    """A square at these coordinates, as `write_vectors` takes it."""
    return square(
        0, 0, side, pyproj.Transformer.from_crs(system, 32633, always_xy=True).transform(west, south)
    )


def test_ahn_sheets_are_named_one_by_one(files, tmp_path):
    content = write_las(tmp_path / "a.laz", [1], [1], crs=None).read_bytes()
    with online(Site({f"/hwh-ahn/ahn4/01_LAZ/C_39FN{n}.LAZ": content for n in (1, 2)})) as site:
        assert files(AHN.replace("https://basisdata.nl", site.address)) == ["C_39FN1.LAZ", "C_39FN2.LAZ"]


def test_of_a_3dep_octree_only_the_nodes_at_the_site_are_listed(files, s3, tmp_path):
    west, south = -13_590_000, 4_430_000
    octree = {"dataType": "laszip", "bounds": [west, south, 0, west + 8000, south + 8000, 8000]}
    octree["srs"] = {"authority": "EPSG", "horizontal": "3857"}
    s3.pipe_file("lake/CA_SantaCruzCounty_2020/ept.json", json.dumps(octree).encode())
    nodes = {"0-0-0-0": 9, "1-0-0-0": 9, "1-1-1-0": 9}
    s3.pipe_file("lake/CA_SantaCruzCounty_2020/ept-hierarchy/0-0-0-0.json", json.dumps(nodes).encode())
    box = f"{{box: [{west + 900}, {south + 900}, {west + 990}, {south + 990}], crs: 'EPSG:3857'}}"
    recipe = USGS.replace("usgs-lidar-public", "lake").replace("site.gpkg", box)
    assert files(recipe) == ["0-0-0-0.laz", "1-0-0-0.laz"]


def test_igns_tile_index_has_its_addresses_in_a_column_of_another_name(files, tmp_path):
    names = [f"{km}.copc.laz" for km in (900, 902)]
    columns = {"url_npl": [f"http://127.0.0.1/{name}" for name in names], "nom": names}
    columns["url_mnt"] = ["http://127.0.0.1/900.tif", "http://127.0.0.1/902.tif"]
    tiles = [outline(2154, km * 1000, 6_418_000, 1000) for km in (900, 902)]
    write_vectors(tmp_path / "tiles.gpkg", tiles, "EPSG:2154", **columns)
    write_vectors(tmp_path / "site.gpkg", [outline(2154, 900_500, 6_418_500)], "EPSG:4326")
    assert files(IGN) == ["900.copc.laz"]
