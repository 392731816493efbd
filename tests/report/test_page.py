import base64
import hashlib
import html
import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

import lakeshore
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.fieldwork import write_checks
from tests.surveys import CALIBRATED, write_field

DRIVER = """
addEventListener("load", () => {
  const all = (name) => [...document.querySelectorAll(name)];
  const box = () => all(".stage img")[0].getBoundingClientRect();
  const visible = () => all(".stage img").filter((i) => i.offsetWidth && i.naturalWidth).map((i) => i.alt);
  const move = (options) => all(".stage")[0].dispatchEvent(new PointerEvent("pointermove", options));
  const seen = { shown: [visible()], bold: all("b").length };
  let before = box();
  all("button")[0].click();
  seen.zoom = box().width / before.width;
  before = box();
  move({ buttons: 1, movementX: 30 });
  seen.moved = box().left - before.left;
  move({ clientX: box().left + box().width / 2, clientY: box().top + box().height * 0.6 });
  seen.readout = all(".readout")[0].textContent;
  all("[type=checkbox]")[0].click();
  all("[type=checkbox]").at(-1).click();
  seen.shown.push(visible());
  document.title = JSON.stringify(seen);
});
"""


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
        assert re.search(
            rf"{item['colour']}.*{item['name']}</td>\s*.*>{item['code']}</td>\s*.*>{hectares:.2f}<", page
        )


def test_the_map_pans_zooms_and_switches_layers_in_a_browser(run, shore):
    """The test's script is let in by its hash, and so the page's own policy is in force."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    write_checks(Path("<b>checks.csv"), Bounds(350, 120, 470, 280), [], 60)
    summary = run(shore, *CALIBRATED, "--set", "checks=<b>checks.csv")
    digest = base64.b64encode(hashlib.sha256(DRIVER.encode()).digest()).decode()
    page = Path("out/report.html").read_text("utf-8").replace("script-src", f"script-src 'sha256-{digest}'")
    Path("driven.html").write_text(f"{page}<script>{DRIVER}</script>", "utf-8")
    offline = (
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--disable-background-networking",
        "--user-data-dir=profile",
    )
    command = [
        browser,
        "--headless",
        "--no-sandbox",
        *offline,
        "--dump-dom",
        Path("driven.html").resolve().as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=100).stdout
    seen = json.loads(html.unescape(re.search(r"<title>(.*)</title>", shown)[1]))
    assert seen["zoom"] == pytest.approx(2, abs=0.01) and seen["moved"] == pytest.approx(30, abs=0.1)
    assert (
        seen["shown"] == [["Map: Wetland vegetation and land cover"], ["Map: Coverage"]] and seen["bold"] == 0
    )
    x, y, name = re.fullmatch(r"(.*), (.*) · (.*)", seen["readout"]).groups()
    reasons = lakeshore.Results("out").why(float(x), float(y))
    assert name in (reasons.name, reasons.cover.gives)
    assert f"overall accuracy {summary['accuracy'][0]['overall_accuracy']:.2%}" in shown
    assert "Zlinszky" in shown and "tree_ndsm: 6" in shown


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
