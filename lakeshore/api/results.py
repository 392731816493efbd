"""`Results`, the public way to read, plot and question a finished run."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rasterio import Affine

import lakeshore
from lakeshore.api.export import export_layer
from lakeshore.api.pictures import MAIN_MAP, RunPictures
from lakeshore.api.statistics import statistics_table
from lakeshore.api.thresholds import compare_thresholds
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.io.cube import netcdf
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import PathLike, locate, read_json
from lakeshore.io.summary import products_of
from lakeshore.products.registry import stored_products
from lakeshore.products.wetland import explanation
from lakeshore.products.wetland.explanation import Explanation
from lakeshore.query.profiles import points_along
from lakeshore.query.windows import part_of, read_window
from lakeshore.report.overlays import LONGEST_SIDE
from lakeshore.report.plots import draw_profile, new_axes
from lakeshore.report.records import Page, as_html
from lakeshore.report.tables import problem_lines
from lakeshore.report.terminal import result_lines

if TYPE_CHECKING:  # a run that only maps need not load these
    import pandas as pd
    import xarray as xr

Box = Sequence[float]
"""West, south, east and north, in the map's CRS."""


class Results:
    """A finished run. A layer is named as in the cube, such as "wetland/ndsm".

    Parameters
    ----------
    output
        The output folder of the run.

    Examples
    --------
    >>> results = lakeshore.Results("shore")
    >>> list(results.products)
    ['terrain', 'cover', 'wetland', 'fusion']
    """

    def __init__(self, output: PathLike) -> None:
        self.folder: Path = self._open(locate(output)).path.parent
        self.summary: dict[str, Any] = read_json(self.folder / "run.json")
        """The content of run.json."""
        if self.summary is None:
            raise LakeshoreError(f"{self.folder} has no run.json. Repeat its run, or use open_cube.")

    @cached_property
    def cube(self) -> "xr.DataTree":
        """Every layer, as lazy xarray."""
        return lakeshore.open_cube(self.folder)

    @property
    def products(self) -> dict[str, dict[str, Any]]:
        """Each product in the folder, with its files and the settings, inputs and problems of its run."""
        return products_of(self.summary)

    @property
    def warnings(self) -> list[str]:
        """What the user should know of the latest run."""
        return self.summary["warnings"]

    @property
    def failures(self) -> list[str]:
        """The files, tiles or dates that the latest run had to do without."""
        return self.summary["failures"]

    @property
    def layers(self) -> "pd.DataFrame":
        """A table of every layer, with its description, unit and cell size in metres."""
        import pandas as pd

        rows = {
            name: (stored.description, stored.unit, stored.cell)
            for name, stored in self._store.layers().items()
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["description", "unit", "cell"])

    def read(self, layer: str, bounds: Box | None = None, *, largest: int = LONGEST_SIDE) -> "xr.DataArray":
        """Read a layer into memory.

        Parameters
        ----------
        layer
            Its name in the cube.
        bounds
            West, south, east and north in the map's CRS. By default the whole map.
        largest
            With more cells than this along a side the layer is sampled, so any extent will do.

        Returns
        -------
        xarray.DataArray
            With the axes y and x, and georeferenced through `.rio`.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.read("wetland/ndsm", (700_100, 5_180_200, 700_200, 5_180_250)).shape
        (20, 40)
        """
        import rioxarray  # noqa: F401 (it gives xarray `.rio`; a script that only runs need not load either)
        import xarray as xr

        stored = (cube := self._store).layer(layer)
        grid, values = read_window(cube, stored, part_of(cube, stored, bounds), max(largest, 1))
        y, x = grid.centres()
        attributes = netcdf.writable(stored.attributes()) | {"cell_size": grid.cell}
        attributes = {key: value for key, value in attributes.items() if key not in ("frame", "nodata")}
        array: Any = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), layer.partition("/")[2], attributes)
        array = array.rio.write_crs(cube.crs).rio.write_transform(Affine(*grid.transform))
        return array.rio.write_nodata(stored.nodata)

    def plot(self, layer: str = MAIN_MAP, bounds: Box | None = None, *, ax: Any = None, **style: Any) -> Any:
        """Draw a layer with its legend.

        Here and in `explore`, the wetland map shows water, open land and buildings as separate classes.

        Parameters
        ----------
        layer
            Its name in the cube. By default the wetland map, or without one the run's main map.
        bounds
            West, south, east and north in the map's CRS. By default the whole map, or the largest site of a
            scattered survey.
        ax
            The matplotlib axes to draw on. By default new ones.
        **style
            Arguments for matplotlib's `imshow`.

        Returns
        -------
        matplotlib.axes.Axes
            Those that it has drawn on.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.plot("wetland/dsm", cmap="terrain").get_title()
        'Highest point'
        """
        return self._pictures.plot(layer, bounds, ax, style)

    def explore(
        self,
        layers: str | Sequence[str] = MAIN_MAP,
        bounds: Box | None = None,
        *,
        background: bool | str = True,
    ) -> Page:
        """Make a map to pan and zoom, which shows the coordinates and the values under the pointer.

        Parameters
        ----------
        layers
            One name, or several to switch between. By default the wetland map, or else the run's main map.
        bounds
            West, south, east and north in the map's CRS. By default the whole map.
        background
            Whether your browser fetches OpenTopoMap to lay under the map. Or the address of other web tiles,
            with ``{z}``, ``{x}`` and ``{y}``. Without a network the map shows all the same.

        Returns
        -------
        Page
            It shows in a notebook, and `save` writes it as HTML.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.explore(["wetland/classes", "wetland/ndsm"]).save("map.html")
        """
        names = [layers] if isinstance(layers, str) else layers
        return self._pictures.page(names, bounds, background)

    def points(self, line: Sequence[Sequence[float]], *, width: float = 2) -> "pd.DataFrame":
        """List the points in a band along a line. The files under it are read again, and must be unchanged.

        Parameters
        ----------
        line
            Its corners, as (x, y) in the map's CRS.
        width
            Of the band along it, in metres: up to 100.

        Returns
        -------
        pandas.DataFrame
            By rising `distance` along the line, with `x`, `y` and `z` in metres, `classification`,
            `return_number` and `source_id`.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> points = results.points([(700_300, 5_180_060), (700_300, 5_180_360)])
        >>> bool(points["distance"].between(0, 300).all())
        True
        """
        import pandas as pd

        return pd.DataFrame(points_along(Output(self.folder), line, width))

    def plot_profile(
        self, line: Sequence[Sequence[float]], *, width: float = 2, by: str = "classification", ax: Any = None
    ) -> Any:
        """Draw the points along a line from the side.

        Parameters
        ----------
        line
            Its corners, as (x, y) in the map's CRS.
        width
            Of the band along it, in metres: up to 100.
        by
            What colours them: "classification", "return_number" or "source_id".
        ax
            The matplotlib axes to draw on. By default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            Those that it has drawn on.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.plot_profile([(700_300, 5_180_060), (700_300, 5_180_360)], by="source_id").get_xlabel()
        'Distance (m)'
        """
        if by not in ("classification", "return_number", "source_id"):
            raise LakeshoreError(f"by is '{by}'. Give classification, return_number or source_id.")
        points = points_along(Output(self.folder), line, width)
        draw_profile(ax := ax or new_axes(size=(10, 3)), points, by)
        return ax

    def why(self, x: float, y: float) -> Explanation:
        """Show why a place has its cover and its wetland class, with the values that decided.

        Parameters
        ----------
        x, y
            The place, in the map's CRS.

        Returns
        -------
        Explanation
            With the `name` of the class, the reasons for its `cover`, the `steps` through the wetland rules,
            and a `remark` if no rule has decided.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.why(700_430, 5_180_412).name
        'Tree'
        """
        return explanation.why(self.folder, x, y)

    def try_thresholds(
        self, bounds: Box | None = None, *, plot: bool = True, **thresholds: float
    ) -> "pd.DataFrame":
        """Try other wetland thresholds in a window. Nothing is written.

        The result is that of the rules alone, without masks and smoothing.

        Parameters
        ----------
        bounds
            West, south, east and north in the map's CRS. By default the whole map. Up to 3 km a side.
        plot
            Draw both maps too.
        **thresholds
            The new values, by their names in the rule set.

        Returns
        -------
        pandas.DataFrame
            The hectares of each class, `before` and `after`.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> hectares = results.try_thresholds(plot=False, tree_ndsm=10)
        >>> bool(hectares.loc["Tree", "after"] < hectares.loc["Tree", "before"])
        True
        """
        return compare_thresholds(self._store, bounds, thresholds, plot)

    def statistics(self, polygons: Any, layer: str = MAIN_MAP, *, crs: str | None = None) -> "pd.DataFrame":
        """Summarise a layer in polygons, over the cells whose centre lies in each.

        Parameters
        ----------
        polygons
            A vector file, a `Plots` for one of its layers, a GeoDataFrame, or shapely polygons in the
            map's CRS.
        layer
            Its name in the cube. By default the wetland map, or without one the run's main map.
        crs
            That of the vector file. By default the one that it states.

        Returns
        -------
        pandas.DataFrame
            For each polygon its own columns and the `hectares` with a value. Then come those of each class,
            which are NaN if the run could not determine it; or else the `mean`, `sd`, `min` and `max`. A
            GeoDataFrame keeps its index and geometry. Your columns with one of those names get "_input".

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> import shapely
        >>> table = results.statistics(shapely.box(700_100, 5_180_200, 700_200, 5_180_300))
        >>> round(float(table["hectares"][0]), 2)
        1.0
        """
        return statistics_table(self._store, self.summary, self._pictures.name_of(layer), polygons, crs)

    def export(self, layer: str, path: PathLike) -> None:
        """Write a layer as a cloud-optimised GeoTIFF.

        Parameters
        ----------
        layer
            Its name in the cube.
        path
            The .tif file to write.

        Examples
        --------
        >>> results = lakeshore.Results("shore")
        >>> results.export("wetland/ndsm", "height.tif")
        """
        export_layer(self.folder, layer, path)

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return "\n".join([*summary_lines(self), *problem_lines(self.warnings, self.failures)])

    def _repr_html_(self) -> str:
        return as_html(repr(self))

    @property
    def _store(self) -> Cube:
        """The cube, opened anew, since another run may have changed it."""
        return self._open(self.folder)

    @property
    def _pictures(self) -> RunPictures:
        return RunPictures(self._store, self.summary)

    @staticmethod
    def _open(folder: Path) -> Cube:
        return Cube.open(folder).require_complete()


def summary_lines(results: Results) -> list[str]:
    """What the terminal shows of a finished run, without its problems."""
    of_products = [spec.lines(results.summary) for spec in stored_products(results.summary)]
    return result_lines(results.folder, results.summary, of_products)
