"""Writes points as GPX waypoints for a receiver, and gives a receiver's waypoints the usual columns."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from lakeshore.io.storage import write_text
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line

LAYER = "waypoints"
_NAMESPACES = {"xmlns": "http://www.topografix.com/GPX/1/1", "xmlns:lakeshore": "urn:lakeshore"}
_OWN = "lakeshore_"  # as GDAL names the extensions
_TYPED_IN = ("cmt", "desc", "type")  # where a receiver keeps what is typed, in the order that they are tried


def write_gpx(path: Path, longitudes: Array, latitudes: Array, columns: Mapping[str, Array]) -> None:
    """The column `id` names each waypoint. The others are extensions, which a receiver does not show."""
    root = Element("gpx", {"version": "1.1", "creator": "lakeshore"} | _NAMESPACES)
    further = [name for name in columns if name not in ("id", "class", "longitude", "latitude")]
    for row, (longitude, latitude) in enumerate(zip(longitudes, latitudes, strict=True)):
        point = SubElement(root, "wpt", lat=f"{latitude:.7f}", lon=f"{longitude:.7f}")
        SubElement(point, "name").text = str(columns["id"][row])
        extensions = SubElement(point, "extensions")
        for name in further:
            SubElement(extensions, f"lakeshore:{name}").text = one_line(str(columns[name][row]))
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n')


def waypoint_columns(fields: Mapping[str, Array]) -> dict[str, Array]:
    """The fields that hold any value, and as `class` the comment, else the description, else the type."""
    filled = {
        name.removeprefix(_OWN): cells
        for name, cells in fields.items()
        if any(cell is not None and cell == cell and cell != "" for cell in cells)
    }
    return filled | {"class": next((filled[name] for name in _TYPED_IN if name in filled), fields["cmt"])}
