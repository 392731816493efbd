"""Draws the layers of a finished run, for `Results.plot` and `Results.explore`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import filter as matching
from typing import Any

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.layers import CLASSES as COVER_CLASSES
from lakeshore.products.registry import stored_products
from lakeshore.products.wetland import overview
from lakeshore.products.wetland.product import CLASSES
from lakeshore.query.windows import part_of, read_window
from lakeshore.report.background import OPEN_TOPO_MAP, Background
from lakeshore.report.overlays import LONGEST_SIDE, sites_of, windows_for
from lakeshore.report.pictures import Overlay, View, class_overlay, hillshade_pictures, ramp_overlay
from lakeshore.report.plots import draw_map, new_axes
from lakeshore.report.records import Page
from lakeshore.report.viewer import Viewer, render

_ELEVATIONS = ("canopy/surface", "terrain/dtm", "wetland/dsm")  # for the hillshade; the first that there is


class _DefaultLayer(str):
    """A layer's name that the user has not chosen. If the run lacks that layer, its main map is taken."""


MAIN_MAP = _DefaultLayer(CLASSES)


@dataclass(frozen=True)
class RunPictures:
    """The cube of a finished run, with the content of its run.json."""

    cube: Cube
    summary: dict[str, Any]

    def name_of(self, layer: str) -> str:
        """The layer that was asked for. For `MAIN_MAP`, that of the product that the user ran first."""
        if layer is not MAIN_MAP or CLASSES in (names := list(self.cube.layers())):
            return str(layer)
        patterns = {spec.name: spec.pictured for spec in stored_products(self.summary)}
        for product in (*self.summary["settings"]["products"], *reversed(self.summary["methods"])):
            for pattern in patterns.get(product) or [f"{product}/*"]:
                if found := matching(names, pattern):
                    return max(found)  # of several dates, the latest
        raise LakeshoreError(f"{self.cube.path.parent} holds no map to draw. Repeat its run.")

    def plot(self, layer: str, bounds: Sequence[float] | None, axes: Any, style: dict[str, Any]) -> Any:
        """Draw a layer, and return the axes. Without `bounds`, a scattered survey shows its largest site."""
        name, sites = self.name_of(layer), sites_of(self.summary) if bounds is None else []
        site = next(filter(self._map_grid(name).under, sites), None)
        stored, grid, values = self._read(name, site or bounds)
        if site:
            stored = replace(stored, description=f"{stored.description}: the largest of {len(sites):,} sites")
        draw_map(axes := axes or new_axes(), stored, grid, values, **style)
        return axes

    def page(self, layers: Sequence[str], bounds: Sequence[float] | None, background: bool | str) -> Page:
        """Make the interactive map of some layers, with a still picture of the first."""
        viewer = self._viewer(layers, bounds, background)
        shown = viewer.overlays[0].pictures
        still = next((picture for picture in shown if picture.bounds != viewer.bounds), shown[0])
        return Page(render("map.html", viewer, name=self.cube.path.parent.name), still.png)

    def _map_grid(self, name: str) -> RasterGrid:
        return self.cube.map_grid(self.cube.layer(name))

    def _read(
        self, layer: str, bounds: Sequence[float] | None, largest: int = LONGEST_SIDE
    ) -> tuple[Layer, RasterGrid, Array]:
        """Read a layer's window. In the wetland map, the cover separates water, open land and buildings."""
        stored = self.cube.layer(layer)
        grid, values = read_window(self.cube, stored, part_of(self.cube, stored, bounds), largest)
        if layer == CLASSES and (rest := overview.class_to_split(self.summary)):
            land = self._read(COVER_CLASSES.name, grid.bounds, largest)[2]
            values, classes = overview.with_cover(values, stored.classes, land, rest)
            stored = replace(stored, description=overview.TITLE, classes=classes)
        return stored, grid, values

    def _viewer(
        self, layers: Sequence[str], bounds: Sequence[float] | None, background: bool | str
    ) -> Viewer:
        if not layers:
            raise LakeshoreError("The list of layers is empty. Name one, or leave the argument out.")
        overlays = [self._overlay(self.name_of(layer), bounds) for layer in layers]
        shaded = [name for name in _ELEVATIONS if name in self.cube.layers()][:1]
        views = [view for name in shaded for view in self._views(name, overlays[0])]
        tiles = (
            Background(background) if isinstance(background, str) else OPEN_TOPO_MAP if background else None
        )
        sites = [] if bounds is not None else sites_of(self.summary)
        return Viewer(overlays, self.cube.crs, hillshade_pictures(views), sites, tiles, shows_background=True)

    def _overlay(self, name: str, bounds: Sequence[float] | None) -> Overlay:
        whole = self._map_grid(name)
        parts = [
            (box, side) for box, side in windows_for(sites_of(self.summary)) if not box or whole.under(box)
        ]
        windows = [
            self._read(name, *part)
            for part in (parts if parts and bounds is None else [(bounds, LONGEST_SIDE)])
        ]
        stored, views = windows[0][0], [View(grid.bounds, values) for _, grid, values in windows]
        if stored.classes:
            return class_overlay(name, views, stored.classes)
        views = [View(box, np.where(values == stored.nodata, np.nan, values)) for box, values in views]
        return ramp_overlay(name, views, stored.unit)

    def _views(self, name: str, under: Overlay) -> list[View]:
        """A layer's values where an overlay has its pictures, as far as the layer reaches."""
        whole, boxes = self._map_grid(name), [picture.bounds for picture in under.pictures]
        _, side = windows_for(boxes)[-1]
        windows = (self._read(name, box, side) for box in boxes if whole.under(box))
        return [View(grid.bounds, values) for _, grid, values in windows]
