"""Files as people save them, the limits, and parsers that never crash."""

import datetime
import struct
from contextlib import suppress
from pathlib import Path

import laspy
import numpy as np
import openpyxl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import lakeshore
from lakeshore import LakeshoreError
from lakeshore.api.requests import load_request
from lakeshore.config.documents import parse, parse_date, read_document, validate
from lakeshore.config.inputs.listing import list_files
from lakeshore.config.schema import Catalog
from lakeshore.errors import InputWarning
from lakeshore.io.tables import read_rows
from lakeshore.products.registry import build_point_pipelines, select_products
from lakeshore.products.wetland.presets import PRESET, read_rules
from lakeshore.products.wetland.rules.classify import classify
from lakeshore.products.wetland.rules.conditions import holds, names_in
from tests.surveys import CALIBRATED, assert_same_results, rewrite, write_field, write_las

CLEAN = """\
points: {path: Révész tó/*.laz, z_unit: us-foot}
products: {wetland: {thresholds: {tree_ndsm: 4.5}}}
tile_size: 62.5
"""
TYPED = """\
Points: {Path: 'révész tó\\*.laz', Z unit: US-Foot}

PRODUCTS:
  Wetland:
    Thresholds:
      Tree_nDSM: 4,5
Tile-size: 62,5
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_catalog_from_windows_means_the_same(cli, recwarn, encoding):
    def meaning(name):
        request = load_request([name])
        wetland, *_ = build_point_pipelines(select_products(request.context, {}), request.context)
        return (
            list_files(request.catalog, request.context.folder, 0),
            request.catalog.tile_size,
            request.catalog.points[0].z_unit,
            wetland.settings,
        )

    write_field("Révész tó/A 1.LAZ")
    Path("clean.yaml").write_text(CLEAN, "utf-8")
    Path("typed.yaml").write_text(TYPED, encoding, newline="\r\n")
    assert meaning("typed.yaml") == meaning("clean.yaml")
    assert any(warning.category is InputWarning for warning in recwarn) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "2012/8/15",
        "15.08.2012",
        "15/8/2012",
        "8/15/2012",
        "15 August 2012",
        "Aug 15th, 2012",
        "15-Aug-2012",
        20120815,
    ],
)
def test_dates_have_many_spellings(text):
    assert parse_date(text) == datetime.date(2012, 8, 15)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("points: a\ntile_size: 1,500", "with a point for decimals"),
        ("images: {path: a, date: 1/6/2020}", "day or its month first"),
        ("points: 'C:\\strips'", "path of Windows"),
        ("points: a\nPoints: b", "unknown key 'Points'"),
        ("points: озеро".encode("cp1251"), "not UTF-8"),
        ("points: " + "[" * 40 + "]" * 40, "30 levels"),
        ("points: &a [*a]", "aliases"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)), "aliases"),
        ("#" * (17 << 20), "too large"),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_or_past_a_limit_is_refused(refusal, content, cause):
    Path("c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert cause in refusal("plan", "c.yaml")


def test_a_spreadsheet_is_read_as_it_shows(cli):
    book = openpyxl.Workbook()
    for row in (
        ["Plots of 2012"],
        [],
        ["id", "x", "cover", "day"],
        ["a", 1.5, 0.35, datetime.date(2012, 8, 15)],
    ):
        book.active.append(row)
    book.active["C4"].number_format = "0%"
    book.save(path := Path("a.XLSX"))
    assert [row.cells for row in read_rows(path)] == [
        ["id", "x", "cover", "day"],
        ["a", "1.5", "35%", "2012-08-15"],
    ]
    book.create_sheet("More").append(["b", 2])
    book.save(path)
    assert [row.cells for row in read_rows(path, "more")] == [["b", "2"]]
    with pytest.raises(LakeshoreError, match="sheets Sheet, More"):
        list(read_rows(path))


def test_points_in_the_buffers_of_tiles_count_once(run, shore):
    source = shore / "strip_1.laz"
    rewrite(source, "buffered/a.laz", lambda points: points.x < 700_415)
    rewrite(source, "buffered/b.laz", lambda points: points.x > 700_385)
    for products in (("wetland,structure",), ("structure", "--set", "products.structure.compatible=true")):
        options = (*CALIBRATED, "--tile-size", 100, "--products", *products)
        outs = [f"{name}{len(products)}" for name in ("whole", "twice")]
        run(source, *options, out=outs[0])
        run("buffered", *options, out=outs[1])
        assert_same_results(*outs)
    line = [(700_380, 5_180_140), (700_420, 5_180_140)]
    assert len(lakeshore.Results("twice1").points(line)) == len(lakeshore.Results("whole1").points(line))


def test_a_count_that_the_file_cannot_hold_is_refused(refusal, scheduler):
    path = write_field("a.laz")
    content, start = bytearray(path.read_bytes()), laspy.read(path).header.offset_to_point_data
    struct.pack_into("<I", content, 107, 2_000_000_000)
    struct.pack_into("<I", content, content.index(struct.pack("<I", 50_000), 227, start), 2_100_000_000)
    path.write_bytes(content)
    assert "no room for" in refusal("run", path, "--scheduler", scheduler)


@pytest.mark.parametrize(("far", "tiles"), [(1, 1), (200, 2)])
def test_points_far_off_are_outliers_or_a_second_place_and_never_fill_the_land_between(run, far, tiles):
    x, y = np.append(np.mgrid[0.5:40, 0.5:40].reshape(2, -1), [25_000 + np.arange(far) / 10] * 2, axis=1)
    summary = run(write_las("a.laz", x, y, gps_time=1000 + np.arange(len(x)) / 1e4), "--tile-size", 100)
    assert summary["tiles"] == tiles and any("Stray" in text for text in summary["warnings"]) == (far == 1)
    assert sum(item["hectares"] for item in summary["maps"][0]["classes"]) < 0.2


def keys_of(content):
    items = (
        content.items()
        if isinstance(content, dict)
        else enumerate(content)
        if isinstance(content, list)
        else ()
    )
    return [path for key, value in items for path in [(key,), *((key, *rest) for rest in keys_of(value))]]


def changed(content, path, value):
    content = yaml.safe_load(yaml.safe_dump(content))
    parent = content
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return content


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["1,5", "LASPY"])
)
VALUES = st.recursive(
    LEAVES, lambda item: st.lists(item, max_size=3) | st.dictionaries(LEAVES, item, max_size=3), max_leaves=5
)
CATALOG = read_document(Path(__file__).parents[2] / "catalog.yaml") | {
    "area": [0, 0, 1, 1],
    "cluster": {"kind": "pbs"},
}
RULES = read_document(PRESET)


@given(st.text("ab:-[]{}&*!,?|>'\"#\n 1.<=", max_size=30))
def test_any_text_is_data_or_a_message(text):
    try:
        assert parse(text, "c.yaml") is None or text.strip()
    except LakeshoreError as error:
        assert str(error).startswith("c.yaml")


@given(st.sampled_from(keys_of(CATALOG)), VALUES)
def test_any_value_in_a_catalog_is_taken_for_good_or_named(path, value):
    try:
        catalog = load_request(changed(CATALOG, path, value)).catalog
    except LakeshoreError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert validate(Catalog, catalog.model_dump(exclude_unset=True), "c") == catalog


@given(path=st.sampled_from(keys_of(RULES)), value=VALUES)
def test_any_value_in_a_rule_set_leaves_rules_that_run_or_is_named(tmp_path_factory, path, value):
    file = tmp_path_factory.getbasetemp() / "changed.yaml"
    file.write_text(yaml.safe_dump(changed(RULES, path, value), sort_keys=False))
    try:
        rules = read_rules(file)
    except LakeshoreError as error:
        assert "changed.yaml" in str(error)
    else:
        layers = dict.fromkeys(rules.layers, np.ones((10, 10), np.float32))
        assert classify(rules, layers, *[np.ones((10, 10), bool)] * 2, 10).min() in rules.names


@given(
    st.lists(st.sampled_from([*"ab()<>+-*/12", "and", "or", "not", "<=", "!=", "a < b", "1 > b"]), max_size=7)
)
def test_any_condition_is_refused_or_judged_as_python_would(words):
    text, values = " ".join(words), {"a": 3.0, "b": -2.0}
    with suppress(ValueError, ZeroDivisionError):
        assert set(names_in(text)) <= values.keys()
        assert bool(holds(text, values)) == bool(eval(text, {}, values))
