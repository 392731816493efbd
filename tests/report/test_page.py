import base64
import io
import re
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from tests.surveys import CALIBRATED, write_field


def test_the_report_shows_the_map_and_the_hectares_of_each_class(run, shore):
    summary = run(shore, *CALIBRATED, "--tile-size", 100)
    page = Path("out/report.html").read_text("utf-8")
    with rasterio.open("out/maps/wetland.tif") as image:
        codes = image.read(1)
    picture = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', page)[1])))
    np.testing.assert_array_equal(np.asarray(picture), codes)
    assert len(summary["maps"][0]["classes"]) == 10
    for item in summary["maps"][0]["classes"]:
        hectares = (codes == item["code"]).sum() / 10_000
        assert re.search(
            rf"{item['colour']}.*{item['name']}</td>\s*.*>{item['code']}</td>\s*.*>{hectares:.2f}<", page
        )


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
