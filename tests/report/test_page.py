import base64
import html
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
from PIL import Image

import lakeshore
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.fieldwork import write_checks
from tests.surveys import CALIBRATED, EAST, NORTH, square, write_field, write_las


def test_the_report_shows_the_map_and_the_hectares_of_each_class(run, shore):
    summary = run(shore, *CALIBRATED, "--tile-size", 100)
    page = Path("out/report.html").read_text("utf-8")
    with rasterio.open("out/maps/wetland.tif") as image:
        codes = image.read(1)
    picture = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', page)[1])))
    np.testing.assert_array_equal(np.where(np.asarray(picture) > 10, 1, picture), codes)  # 1 is split
    assert len(summary["maps"][0]["classes"]) == 10
    for item in summary["maps"][0]["classes"]:
        hectares = (codes == item["code"]).sum() / 10_000
        shown = "&lt;0.01" if 0 < hectares < 0.005 else f"{hectares:.2f}"
        assert re.search(
            rf"{item['colour']}.*{item['name']}</td>\s*.*>{item['code']}</td>\s*.*>{shown}<", page
        )


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", page)).split())


def test_the_report_opens_with_the_area_the_accuracy_and_the_next_step(run, shore):
    run(shore, *CALIBRATED)
    opening = text_of(Path("out/report.html").read_text("utf-8"))
    assert "have not been checked against field plots" in opening and "lakeshore sample" in opening
    write_checks(Path("<b>checks.csv"), Bounds(350, 120, 470, 280), [], 60)
    summary = run(shore, *CALIBRATED, "--set", "checks=<b>checks.csv")
    page, (record,) = Path("out/report.html").read_text("utf-8"), summary["accuracy"]
    opening = text_of(page.partition('class="viewer"')[0])
    area = sum(item["hectares"] for item in summary["maps"][0]["classes"])
    assert f"from 2 files of laser points. The maps cover {area:.2f} ha." in opening
    low, high = record["overall_accuracy_interval"]
    assert f"{record['overall_accuracy']:.1%} (95% interval {low:.1%} to {high:.1%})" in opening
    assert f"Assumed: {record['assumption']}" in page and page.count('class="chart"') >= 3
    assert "Zlinszky" in page and "tree_ndsm: 6" in page and "<b>" not in page


def test_a_genus_that_was_not_determined_has_no_hectares(cli, run):
    summary = run(write_field("a.laz"), "--set", "products.wetland.rules=paper")
    unknown = [item["code"] for item in summary["maps"][0]["classes"] if not item.get("determined", True)]
    assert unknown == [3, 4, 5, 6, 7, 8, 9]
    assert "Typha 4 not determined" in text_of(
        Path("out/report.html").read_text("utf-8").replace("<td", " <td")
    )
    row = lakeshore.Results("out").statistics([square(0, 0, 40)]).iloc[0]
    assert np.isnan(row["Typha"]) and row["Tree"] == 0


def test_a_dry_survey_is_said_to_have_no_wetland_and_its_checks_can_be_renamed(run):
    x, y = np.mgrid[0.5:40, 0.5:40].reshape(2, -1)
    Path("checks.csv").write_text(f"x,y,class\n{EAST + 20},{NORTH + 20},lawn")
    given = write_las("a.laz", x, y, x / 10), "--set", "products.wetland.rules=paper", "--set"
    assert "set checks[0].rename" in run(*given, "checks=checks.csv")["warnings"][-1]
    summary = run(*given, "checks={path: checks.csv, rename: {Lawn: Typha}}")
    assert summary["accuracy"][0]["overall_accuracy"] == 0
    assert "No wetland was found." in Path("out/report.html").read_text("utf-8")


def test_users_text_stays_text(cli, run):
    cli("rules")
    Path("rules.yaml").write_text(
        Path("rules.yaml").read_text("utf-8").replace("name: Tree", 'name: "<b>Oak & ash"'), "utf-8"
    )
    run(write_field("<i>{{7*7}}.laz"), "--set", "products.wetland.rules=rules.yaml")
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;b&gt;Oak &amp; ash" in page
    assert "&lt;i&gt;{{7*7}}.laz" in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert "&lt;b&gt;Oak &amp; ash" in Path("out/maps/wetland.qml").read_text("utf-8")
    assert "<b>" not in lakeshore.Results("out").explore().html
    project = ElementTree.parse("out/maps.qgs")
    assert "<b>Oak & ash" in [entry.get("label") for entry in project.iter("paletteEntry")]
