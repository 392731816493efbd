"""The map of the report and of `explore`, in a browser."""

import io
import math
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pyproj
import pytest
from matplotlib.figure import Figure
from PIL import Image
from pytest import approx

import lakeshore
from tests.browser import drive
from tests.surveys import CALIBRATED, EAST, NORTH, write_field


def test_the_map_pans_zooms_reads_and_switches_layers(run, shore):
    run(shore, *CALIBRATED)
    seen = drive(
        Path("out/report.html").read_text("utf-8"),
        """
        const names = () => visible().map((g) => g.getAttribute("aria-label"));
        const metre = () => mapBox().width / visible()[0].getBBox().width;
        seen.shown = [names()];
        let before = mapBox();
        all("button")[0].click();
        seen.zoom = mapBox().width / before.width;
        const bar = all(".bar rect")[1].getBoundingClientRect();
        seen.bar = [all(".bar text")[0].textContent, bar.width / metre()];
        before = mapBox();
        pointer("pointerdown", 100, 100), pointer("pointermove", 130, 100), pointer("pointerup", 130, 100);
        seen.moved = mapBox().left - before.left;
        seen.readout = await readAt(0.5, 0.6);
        const boxes = all(".layer input");
        boxes.at(-1).click();
        seen.shown.push(names());
        boxes[0].click(), boxes[0].click();
        seen.shown.push(names());
        seen.shade = all(".hillshade image").length;
        seen.tiles = all(".background image").length;
        """,
    )
    assert (seen["zoom"], seen["moved"]) == (approx(2, abs=0.01), approx(30, abs=0.1))
    assert float(seen["bar"][0].removesuffix(" m")) == approx(seen["bar"][1], rel=0.01)
    main, other = "Map: Wetland vegetation and land cover", "Map: Coverage"
    assert seen["shown"] == [[main], [main, other], [other, main]]
    assert (seen["shade"], seen["tiles"]) == (1, 0)  # a report asks for no web tile until it is told to
    reasons = lakeshore.Results("out").why(*map(float, seen["readout"][0].split(",")))
    assert seen["readout"][1] in (reasons.name, reasons.cover.gives)


def test_a_run_without_wetland_is_drawn_and_its_heights_are_read(cli, mapped_scene):
    results = lakeshore.Results(mapped_scene)
    assert results.plot(ax=Figure().subplots()).images[0].get_array().max() > 5
    heights = results.read("canopy/height")
    row, column = np.unravel_index(np.nanargmax(heights.values), heights.shape)
    place = (column + 0.5) / heights.shape[1], (row + 0.5) / heights.shape[0]
    page = results.explore("canopy/height", background=False)
    seen = drive(page.html, "seen.readout = await readAt({}, {});".format(*place))
    assert float(seen["readout"][1].split()[1]) == approx(float(heights.max()), abs=0.06)
    assert "<img" in results.explore()._repr_html_().partition("<iframe")[0]  # for an untrusted notebook


def test_scattered_sites_are_listed_and_zoomed_to_at_a_phones_width(run):
    write_field("in/a.laz", side=60), write_field("in/b.laz", 4000, 3000, start=2000.0)
    summary = run("in", "--set", "products.wetland.rules=paper", "--tile-size", 100)
    assert summary["sites"][0] == [EAST, NORTH, EAST + 60, NORTH + 60]
    seen = drive(
        Path("out/report.html").read_text("utf-8"),
        """
        const [stage, sites] = [all(".stage")[0], all(".sites")[0]];
        const middle = async () => {
          await pause();
          const { left, top, width, height } = stage.getBoundingClientRect();
          pointer("pointermove", left + width / 2, top + height / 2);
          return all(".readout")[0].textContent.split(" · ");
        };
        seen.first = await middle();
        sites.selectedIndex = 1, sites.dispatchEvent(new Event("change"));
        seen.second = await middle();
        all("button")[2].click();
        seen.marks = all(".marks > g").filter((g) => g.getAttribute("display") !== "none").length;
        seen.overflow = document.documentElement.scrollWidth - innerWidth;
        """,
        width=390,
    )
    for (place, name), wanted in ((seen["first"], (30, 30)), (seen["second"], (4020, 3020))):
        assert np.array(place.split(","), float) - (EAST, NORTH) == approx(wanted, abs=1) and name
    assert seen["marks"] == 2 and seen["overflow"] <= 0


class Tiles(BaseHTTPRequestHandler):
    def __init__(self, asked, *arguments):
        self.asked = asked
        super().__init__(*arguments)

    def do_GET(self):
        self.asked.append(self.path)
        Image.new("RGB", (256, 256)).save(picture := io.BytesIO(), "png")
        self.send_response(200)
        self.end_headers()
        self.wfile.write(picture.getvalue())


def test_web_tiles_lie_where_their_numbers_say(cli, mapped_scene):
    results, asked = lakeshore.Results(mapped_scene), []
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Tiles, asked)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = results.explore(background=f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png")
        seen = drive(
            page.html,
            """
            await pause(1000);
            seen.origin = all(".viewer")[0].dataset.origin.split(" ").map(Number);
            seen.tiles = all(".background image").map((tile) => {
              const { e, f } = tile.transform.baseVal[0].matrix;
              return [tile.dataset.key, e, f];
            });
            """,
        )
        server.shutdown()
    assert seen["tiles"] and {f"/{tile[0]}.png" for tile in seen["tiles"]} <= set(asked)
    to_map = pyproj.Transformer.from_crs(3857, 32633, always_xy=True)
    for key, across, down in seen["tiles"]:
        zoom, column, row = map(int, key.split("/"))
        corner = np.array([column / 2**zoom - 0.5, 0.5 - row / 2**zoom]) * math.tau * 6_378_137
        assert (seen["origin"][0] + across, seen["origin"][1] - down) == approx(
            to_map.transform(*corner), abs=0.1
        )


@pytest.mark.parametrize("address", ["javascript:{z}{x}{y}", 'http://a"; b/{z}/{x}/{y}', "http://127.0.0.1/"])
def test_a_background_must_be_web_tiles(mapped_scene, address):
    with pytest.raises(lakeshore.LakeshoreError, match="address of web tiles"):
        lakeshore.Results(mapped_scene).explore(background=address)
