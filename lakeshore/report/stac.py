"""Writes item.json, which describes the results of a run as a STAC item for geospatial catalogs."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from lakeshore.grid.tiles import Bounds, union
from lakeshore.io import crs
from lakeshore.io.cube.store import CUBE, Cube
from lakeshore.io.storage import write_json

_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"
_TYPES = {
    ".tif": "image/tiff; application=geotiff; profile=cloud-optimized",
    ".vrt": "application/xml",
    ".gpkg": "application/geopackage+sqlite3",
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".zarr": "application/vnd.zarr; version=3",
}


def write_item(folder: Path, summary: dict[str, Any]) -> None:
    """Write the item, dated by the latest run, since point files do not reliably say when they were flown."""
    wkt = Cube.open(folder).crs
    products = summary["products"]
    bounds = union(Bounds(*record["bounds"]) for record in products.values())
    complete = all(record["status"] == "complete" for record in (summary, *products.values()))
    west, south, east, north = crs.transformer(wkt, crs.DEGREES).transform_bounds(*bounds)
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    code = crs.parse(wkt).to_epsg(min_confidence=100)
    maps = [f"maps/{file.name}" for file in sorted((folder / "maps").glob("[!.]*")) if file.suffix in _TYPES]
    roles = dict.fromkeys([*maps, CUBE], "data") | {"report.html": "overview", "run.json": "metadata"}
    item = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [_PROJECTION],
        "id": folder.name,
        "bbox": [west, south, east, north],
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "properties": {
            "datetime": summary["started"].replace("+00:00", "Z"),
            "proj:code": code and f"EPSG:{code}",
            "proj:wkt2": wkt,
            "proj:bbox": list(bounds),
            "lakeshore:status": "complete" if complete else "incomplete",
            "lakeshore:products": list(products),
            "lakeshore:simulated": summary["simulated"],
        },
        "links": [],
        "assets": {
            Path(name).name: {"href": f"./{quote(name)}", "type": _TYPES[Path(name).suffix], "roles": [role]}
            for name, role in roles.items()
        },
    }
    write_json(folder / "item.json", item, indent=1)
