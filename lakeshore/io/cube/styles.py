"""Writes the XML files that go with a map: legends for GDAL and QGIS, and the VRT that joins map sheets.

A GeoTIFF cannot hold class names, so they go into an .aux.xml and a .qml file beside it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rasterio.dtypes import dtype_rev, typename_fwd

from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer, MapClass
from lakeshore.io.storage import write_text

QGIS_VERSION = "3.22"  # the oldest that the styles are written for


def write_styles(layer: Layer, map_path: Path, keep: bool = False) -> None:
    """Write the legend's files beside a class map.

    With `keep`, only what is missing is written: the map is unchanged, and a user may have restyled it.
    """
    auxiliary, style = _companions(map_path)
    if not layer.classes:
        if not keep:
            auxiliary.unlink(missing_ok=True)  # it describes the file that this one replaces
        return
    for path, root in ((auxiliary, _gdal_names(layer)), (style, _qgis_style(layer))):
        if not (keep and path.exists()) and (path, map_path.suffix) != (auxiliary, ".vrt"):
            indent(root)
            write_text(path, tostring(root, encoding="unicode") + "\n")


def remove_map(map_path: Path, keep_style: bool = False) -> None:
    """Remove a map and its legend's files. `keep_style` spares the QGIS style."""
    for path in (map_path, *_companions(map_path)[: 1 if keep_style else 2]):
        path.unlink(missing_ok=True)


def name_categories(band: Element, layer: Layer) -> None:
    """Add the layer's class names to the XML of a GDAL band."""
    names, categories = {item.code: item.name for item in layer.classes}, SubElement(band, "CategoryNames")
    for code in range(max(names) + 1):
        SubElement(categories, "Category").text = names.get(code, "")


def _companions(map_path: Path) -> tuple[Path, Path]:
    return map_path.with_name(f"{map_path.name}.aux.xml"), map_path.with_suffix(".qml")


def _gdal_names(layer: Layer) -> Element:
    root = Element("PAMDataset")
    name_categories(SubElement(root, "PAMRasterBand", band="1"), layer)
    return root


def _qgis_style(layer: Layer) -> Element:
    """A style that lists only the classes. Without it QGIS lists all 256 entries of the colour table."""
    root = Element("qgis", version=QGIS_VERSION, styleCategories="Symbology")
    SubElement(root, "pipe").append(paletted_renderer(layer.classes))
    return root


def paletted_renderer(classes: Sequence[MapClass]) -> Element:
    """How QGIS is to draw a map of these classes."""
    renderer = Element("rasterrenderer", type="paletted", band="1", opacity="1")
    palette = SubElement(renderer, "colorPalette")
    for item in classes:
        SubElement(
            palette, "paletteEntry", value=str(item.code), color=item.colour, label=item.name, alpha="255"
        )
    return renderer


def write_vrt(path: Path, layer: Layer, crs: str, grid: RasterGrid, sheets: Mapping[str, RasterGrid]) -> None:
    """Write a VRT that joins the sheets of a large map. `sheets` has their paths from the VRT's folder."""
    root = Element("VRTDataset", rasterXSize=str(grid.columns), rasterYSize=str(grid.rows))
    SubElement(root, "SRS").text = crs
    SubElement(root, "GeoTransform").text = f"{grid.west}, {grid.cell}, 0, {grid.north}, 0, {-grid.cell}"
    kind = typename_fwd[dtype_rev[layer.dtype]]
    band = SubElement(root, "VRTRasterBand", dataType=kind, band="1")
    SubElement(band, "Description").text = layer.description
    SubElement(band, "NoDataValue").text = str(layer.nodata)
    if layer.classes:
        SubElement(band, "ColorInterp").text = "Palette"
        colours = {item.code: (*item.rgb, 255) for item in layer.classes}
        table, tags = SubElement(band, "ColorTable"), SubElement(band, "Metadata")
        for code in range(max(255, *colours) + 1):
            SubElement(
                table, "Entry", {f"c{n}": str(v) for n, v in enumerate(colours.get(code, (0,) * 4), 1)}
            )
        for item in layer.classes:
            SubElement(tags, "MDI", key=f"CLASS_{item.code}").text = item.name
        name_categories(band, layer)
    for name, sheet in sheets.items():
        source, (rows, columns) = SubElement(band, "SimpleSource"), grid.slices(sheet)
        size = {"xSize": str(sheet.columns), "ySize": str(sheet.rows)}
        SubElement(source, "SourceFilename", relativeToVRT="1").text = name
        SubElement(source, "SourceBand").text = "1"
        SubElement(source, "SrcRect", size, xOff="0", yOff="0")
        SubElement(source, "DstRect", size, xOff=str(columns.start), yOff=str(rows.start))
    write_text(path, tostring(root, encoding="unicode") + "\n")
