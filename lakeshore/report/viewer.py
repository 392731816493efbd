"""Renders the HTML pages in which maps can be panned and zoomed. Only a web background needs a network."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import jinja2

from lakeshore.grid.tiles import Bounds, union
from lakeshore.report.background import OPEN_TOPO_MAP, Background
from lakeshore.report.pictures import Overlay, Picture


@dataclass(frozen=True)
class Viewer:
    """What a page's map shows. It opens on the first overlay, and on the first site if there are any."""

    overlays: Sequence[Overlay]
    crs: str
    hillshade: Sequence[Picture] = ()
    sites: Sequence[Bounds] = ()
    background: Background | None = OPEN_TOPO_MAP
    shows_background: bool = False  # from the start; otherwise nothing is fetched until it is ticked

    @cached_property
    def bounds(self) -> Bounds:
        return union([*self.sites, *(picture.bounds for picture in self.overlays[0].pictures)])

    @cached_property
    def placement(self) -> dict[str, Any] | None:
        """Where the background's tiles go."""
        return self.background.to_json(self.crs, self.bounds) if self.background and self.overlays else None

    def box(self, bounds: Bounds) -> tuple[float, float, float, float]:
        """x, y, width and height in the page's drawing, which has its origin in the north-west corner."""
        return bounds.west - self.bounds.west, self.bounds.north - bounds.north, bounds.width, bounds.height


def render(template: str, viewer: Viewer, **content: Any) -> str:
    """Render a page with the viewer. Its policy lets that one script run, and only the background load."""
    script = "".join(
        Path(__file__).with_name(name).read_text("utf-8") for name in ("background.js", "viewer.js")
    )
    digest = hashlib.sha256(script.encode()).digest()
    return _templates().get_template(template).render(viewer=viewer, script=script, digest=digest, **content)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment
