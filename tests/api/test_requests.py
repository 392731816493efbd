from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakeshore
from lakeshore.api.requests import load_request
from lakeshore.config.documents import parse
from lakeshore.config.template import catalog_text
from lakeshore.io.points.discovery import find_point_files

TEXT = """# Lac Léman
points:
  - path: été/*.laz
products:
  wetland: {rules: mine.yaml}
output: maps
scheduler: tcp://127.0.0.1:8786
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_catalog(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text(TEXT, encoding, newline="\r\n")
    request = load_request([str(tmp_path / "c.yaml")])
    assert (request.context.folder, request.output, request.catalog.points[0].path) == (
        tmp_path,
        tmp_path / "maps",
        "été/*.laz",
    )


def test_a_catalog_pasted_with_no_break_spaces(tmp_path):
    (tmp_path / "c.yaml").write_text("points:\n\xa0\xa0-\xa0path:\xa0a\xa0b.laz", "utf-8")
    assert load_request([str(tmp_path / "c.yaml")]).catalog.points[0].path == "a\xa0b.laz"


def test_the_command_line_overrides_the_catalog(tmp_path):
    (tmp_path / "c.yaml").write_text(TEXT, "utf-8")
    settings = ["points[0].crs=28992", "points.0.reflectance={scale: 1e-4}", "ignore_classes=[7]"]
    request = load_request(
        [str(tmp_path / "c.yaml")], Path("here"), ["wetland"], {"workers": 3, "crs": None}, settings
    )
    catalog = request.catalog
    assert request.output == Path.cwd() / "here"
    assert (catalog.workers, catalog.scheduler, catalog.ignore_classes) == (3, None, (7,))
    assert (catalog.points[0].crs, catalog.points[0].reflectance.scale) == ("28992", 1e-4)
    assert catalog.products == {"wetland": {"rules": "mine.yaml"}}


def test_folders_and_patterns_find_point_files_alone(tmp_path):
    home = tmp_path / "survey [2020]"
    for name in ("a.laz", "b.LAS", "a.lax", "._a.laz", "sub/c.copc.laz", ".cache/d.laz"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).touch()
    (home / "sub" / "loop").symlink_to(home)
    assert [file.name for file in find_point_files(".", home).files] == ["a.laz", "b.LAS", "c.copc.laz"]
    assert [file.name for file in find_point_files("*.*", home).files] == ["a.laz", "b.LAS"]


@given(
    st.text(st.characters(max_codepoint=0xD7FF), min_size=1)
    | st.sampled_from(["null", "1e3", "a:1", "*", "Off"])
)
def test_a_path_stays_text_in_a_written_catalog(path):
    assert parse(catalog_text("", "catalog.yaml", path, "out"), "")["points"] == [{"path": path}]


def test_products_may_be_a_dict_of_their_settings(shore):
    with pytest.raises(lakeshore.LakeshoreError, match="smoothing"):
        lakeshore.plan(shore, products={"terrain": None, "wetland": {"smoothing": -1}})
