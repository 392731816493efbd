"""Writes points as a GeoPackage, Shapefile, GeoJSON, GPX, CSV or xlsx, and layers as a GeoPackage."""

import errno
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError
from lakeshore.io import crs
from lakeshore.io.overwriting import require_absent
from lakeshore.io.storage import replacing, sync
from lakeshore.io.tables import write_csv, write_xlsx
from lakeshore.io.vectors.gpx import write_gpx
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.kernels.compiling import Array

_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON", ".gpx": "GPX"}
_DRIVERS |= dict.fromkeys((".csv", ".xlsx"), "table")
GEOPACKAGE = {"VERSION": "1.2"}  # older QGIS warns of later ones


def check_destination(path: Path) -> None:
    """Refuse an unknown format, and a file that exists, since it may hold a season's field work."""
    if path.suffix.lower() not in _DRIVERS:
        raise LakeshoreError(
            f"{path} is not a kind of file that points go to. End -o in {', '.join(_DRIVERS)}."
        )
    for file in (path, path.with_suffix(".dbf")) if path.suffix.lower() == ".shp" else (path,):
        require_absent(file)


def write_points(
    path: Path, x: Array, y: Array, wkt: str, first: dict[str, Array], last: dict[str, Array]
) -> None:
    """Write points in the CRS `wkt`, in the format that the path's suffix names.

    A table has x, y and crs between the columns `first` and `last`.
    """
    driver, columns = _DRIVERS[path.suffix.lower()], first | last
    if driver == "table":
        columns = first | {"x": x, "y": y, "crs": np.full(len(x), crs.short_text(wkt), object)} | last
        write = write_csv if path.suffix.lower() == ".csv" else write_xlsx
        write(path, [list(columns), *zip(*(data.tolist() for data in columns.values()), strict=True)])
        return
    if driver == "GPX":
        write_gpx(path, *crs.transformer(wkt, crs.DEGREES).transform(x, y), columns)
        return
    import pyogrio

    if driver == "GeoJSON":  # its standard allows degrees alone
        (x, y), wkt = crs.transformer(wkt, crs.DEGREES).transform(x, y), crs.DEGREES
    shapes = shapely.to_wkb(shapely.points(x, y))
    if driver == "GPKG":
        write_layers(path, [Batch("points", "Point", shapes, columns)], wkt)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        draft, content = Path(folder, path.name).absolute(), (shapes, list(columns.values()), list(columns))
        pyogrio.raw.write(str(draft), *content, driver=driver, geometry_type="Point", crs=wkt)
        sync(files := list(Path(folder).iterdir()))
        for file in files:
            file.replace(path.with_name(file.name))
    sync([path.parent])


class Batch(NamedTuple):
    """Some features of one layer of a GeoPackage."""

    layer: str
    kind: str  # of its shapes, such as Polygon
    shapes: Array  # as WKB
    columns: dict[str, Array]


def write_layers(path: Path, batches: Iterable[Batch], wkt: str) -> None:
    """Write a GeoPackage from one or more batches. NaN is stored as null."""
    import pyogrio

    with writing_geopackage(path) as draft:
        for layer, kind, shapes, columns in batches:
            options = {"driver": "GPKG", "layer": layer, "geometry_type": kind, "crs": wkt}
            content = shapes, list(columns.values()), list(columns)
            pyogrio.raw.write(
                str(draft), *content, append=draft.exists(), dataset_options=GEOPACKAGE, **options
            )


@contextmanager
def writing_geopackage(path: Path) -> Iterator[Path]:
    """Yield a file for GDAL to write, which takes the place of `path` once it is whole."""
    with replacing(path) as finished:
        draft = finished.with_name(finished.name + path.suffix).absolute()  # GDAL wants the suffix
        try:
            with locking_if_possible(draft.parent) as locking:
                yield draft
            if not locking:
                _require_whole(draft)
            draft.replace(finished)
        except (RuntimeError, sqlite3.Error) as error:
            raise OSError(errno.EIO, f"It cannot be written ({str(error)[-100:]})", str(path)) from None
        finally:
            draft.unlink(missing_ok=True)
        for suffix in ("-wal", "-shm"):  # of a GIS that has the old file open
            path.with_name(path.name + suffix).unlink(missing_ok=True)


def _require_whole(path: Path) -> None:
    """Raise if a GeoPackage is damaged. GDAL's file layer buffers its writes, and may hide a full disk."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok" or not path.stat().st_size:
        raise sqlite3.DatabaseError("the disk has not kept all of it")
