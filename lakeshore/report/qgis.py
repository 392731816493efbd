"""Writes a QGIS project that opens every map of an output with its colours."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from rasterio.errors import RasterioError

from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.cube.layers import MapClass
from lakeshore.io.cube.styles import QGIS_VERSION, paletted_renderer
from lakeshore.io.rasters.class_maps import class_names
from lakeshore.io.rasters.gdal import open_raster
from lakeshore.io.storage import url_of, write_text
from lakeshore.report.overlays import relief_file, sites_of
from lakeshore.report.pictures import QUANTITY, RELIEF, value_range
from lakeshore.text import one_line

PROJECT = "maps.qgs"
_FIRST_LINE = "<!-- Written by lakeshore. Once QGIS has saved this project, a run leaves it as it is. -->"
_SAMPLED = 128  # cells along a side, from which a map's colours are stretched
_MULTIPLY = "6"  # QGIS's number for that blending
_OUTLINE = "255,225,60,255"


class _ProjectLayer(NamedTuple):
    """One layer of the project."""

    name: str
    source: str
    kind: str  # "raster", or the type of a vector layer's shapes
    style: Sequence[Element]
    is_ticked: bool = False


def write_project(folder: Path, summary: dict[str, Any], wkt: str) -> None:
    """Write the project with paths from its own folder, so that the output can be moved."""
    with suppress(FileNotFoundError):
        if not (folder / PROJECT).read_bytes().startswith(_FIRST_LINE.encode()):
            return
    root, entries = (
        Element("qgis", version=QGIS_VERSION, projectname=one_line(folder.name)),
        _entries(folder, summary),
    )
    _add_crs(SubElement(root, "projectCrs"), wkt)
    tree, canvas = SubElement(root, "layer-tree-group"), SubElement(root, "mapcanvas", name="theMapCanvas")
    extent = SubElement(canvas, "extent")
    first = [*sites_of(summary), Bounds(*summary["bounds"])][0]
    for name, edge in zip(("xmin", "ymin", "xmax", "ymax"), first.grown(first.width / 50), strict=True):
        SubElement(extent, name).text = str(edge)
    _add_crs(SubElement(canvas, "destinationsrs"), wkt)
    layers = SubElement(root, "projectlayers")
    for number, entry in enumerate(entries):
        key, provider = f"lakeshore_layer_{number}", "gdal" if entry.kind == "raster" else "ogr"
        state = {
            "checked": "Qt::Checked" if entry.is_ticked else "Qt::Unchecked",
            "expanded": str(int(entry.is_ticked)),
        }
        SubElement(
            tree,
            "layer-tree-layer",
            state,
            id=key,
            name=entry.name,
            source=entry.source,
            providerKey=provider,
        )
        layer = SubElement(layers, "maplayer", type="raster" if entry.kind == "raster" else "vector")
        for tag, text in {
            "id": key,
            "datasource": entry.source,
            "layername": entry.name,
            "provider": provider,
        }.items():
            SubElement(layer, tag).text = text
        _add_crs(SubElement(layer, "srs"), wkt)
        layer.extend(entry.style)
    properties = SubElement(root, "properties")
    SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"
    SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
    indent(root)
    write_text(folder / PROJECT, f"{_FIRST_LINE}\n{tostring(root, encoding='unicode')}\n")


def _entries(folder: Path, summary: dict[str, Any]) -> list[_ProjectLayer]:
    """The layers from the top down: polygons, the hillshade, and the rasters with the main one first."""
    about = {entry["file"]: entry for entry in (*summary["maps"], *summary["surfaces"])}
    present = {f"maps/{file.name}" for file in (folder / "maps").glob("[!.]*")}
    listed = (file for record in summary["products"].values() for file in record["files"])
    files = [file for file in dict.fromkeys([*about, *listed, *sorted(present)]) if file in present]
    entries = [entry for file in files if file.endswith(".gpkg") for entry in _vector_layers(folder, file)]
    if relief := relief_file(folder, summary):
        lighting = {"azimuth": "315", "angle": "60", "zfactor": "1", "opacity": "0.6"}
        pipe, blending = (
            _pipe(Element("rasterrenderer", lighting, type="hillshade", band="1")),
            Element("blendMode"),
        )
        SubElement(pipe, "brightnesscontrast", brightness="30", contrast="0", gamma="1")
        blending.text = _MULTIPLY
        entries.append(_ProjectLayer("Hillshade", f"./maps/{relief.name}", "raster", [pipe, blending], True))
    rasters = [file for file in files if file.endswith((".tif", ".vrt"))]
    for file in rasters:
        with suppress(RasterioError):  # a file of the user's that is no map
            style = [_pipe(_raster_renderer(folder / file, about.get(file, {})))]
            entries.append(
                _ProjectLayer(one_line(Path(file).stem), f"./{file}", "raster", style, file == rasters[0])
            )
    return entries


def _add_crs(parent: Element, wkt: str) -> None:
    system = SubElement(parent, "spatialrefsys")
    SubElement(system, "wkt").text = wkt
    if (code := crs.short_text(wkt)) != wkt:
        SubElement(system, "authid").text = code


def _pipe(renderer: Element) -> Element:
    (pipe := Element("pipe")).append(renderer)
    return pipe


def _raster_renderer(path: Path, about: dict[str, Any]) -> Element:
    """Classes as the file names and colours them, or else a ramp over most of its values."""
    with open_raster(path) as image:
        if names := class_names(path, image):
            with suppress(ValueError):  # it has no colour table
                colours = image.colormap(1)
                return paletted_renderer(
                    [
                        MapClass(code, name, f"#{bytes(colours[code][:3]).hex()}")
                        for code, name in names.items()
                    ]
                )
        shape = tuple(min(side, _SAMPLED) for side in image.shape)
        values = image.read(1, out_shape=shape, masked=True).astype(float).filled(np.nan)
    is_scattered = "lowest" in about and np.isfinite(values).sum() < _SAMPLED
    low, high = value_range(np.array([about["lowest"], about["highest"]]) if is_scattered else values)
    ramp = RELIEF if about.get("relief") else ((0,) * 3, (255,) * 3) if "hillshade" in path.stem else QUANTITY
    limits = {"classificationMin": f"{low:.6g}", "classificationMax": f"{high:.6g}"}
    renderer = Element("rasterrenderer", limits, type="singlebandpseudocolor", band="1", opacity="1")
    shader = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="INTERPOLATED")
    shader.attrib |= {"minimumValue": f"{low:.6g}", "maximumValue": f"{high:.6g}"}
    for value, colour in zip(np.linspace(low, high, len(ramp)), ramp, strict=True):
        SubElement(
            shader,
            "item",
            value=f"{value:.6g}",
            label=f"{value:.4g}",
            color=f"#{bytes(colour).hex()}",
            alpha="255",
        )
    return renderer


def _vector_layers(folder: Path, file: str) -> Iterator[_ProjectLayer]:
    """Each layer of a GeoPackage, as outlines or dots. In an object store, only its first layer."""
    layers: list[tuple[str, str]] = []
    if not url_of(folder):
        address = f"{(folder / file).absolute().as_uri()}?immutable=1"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
            layers = database.execute(
                "SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"
            ).fetchall()
    stem = one_line(Path(file).stem)
    for name, kind in sorted(layers, key=lambda layer: "POINT" not in layer[1]) or [("", "POLYGON")]:
        title = f"{stem}: {one_line(name)}" if len(layers) > 1 else f"{stem} (outlines)"
        yield _ProjectLayer(
            title, f"./{file}" + (name and f"|layername={name}"), kind, [_vector_renderer(kind)]
        )


def _vector_renderer(kind: str) -> Element:
    shape, symbol_class, options = (
        (
            "marker",
            "SimpleMarker",
            {"name": "circle", "size": "1.4", "color": _OUTLINE, "outline_color": "0,0,0,255"},
        )
        if "POINT" in kind
        else ("fill", "SimpleFill", {"style": "no", "outline_color": _OUTLINE, "outline_width": "0.3"})
    )
    renderer = Element("renderer-v2", type="singleSymbol")
    symbol = SubElement(SubElement(renderer, "symbols"), "symbol", type=shape, name="0", alpha="1")
    listed = SubElement(
        SubElement(symbol, "layer", {"class": symbol_class, "enabled": "1"}), "Option", type="Map"
    )
    for name, value in options.items():
        SubElement(listed, "Option", type="QString", name=name, value=value)
    return renderer
