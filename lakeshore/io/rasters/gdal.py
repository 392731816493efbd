"""Opens rasters with GDAL on a disk or in an object store, finds map files, and catches failed writes."""

import errno
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.abc import FileContainer

from lakeshore.io.remote import Url
from lakeshore.io.storage import PathLike, locate, url_of


def open_raster(path: Path, opening: Any = rasterio.open, **options: Any) -> Any:
    """Open a local or remote raster with the function `opening`.

    GDAL reads a store through fsspec too, so that one set of credentials and settings serves both.
    """
    if url := url_of(path):
        return opening(str(url.key), opener=_Container(url / "/"), **options)
    return opening(path.absolute(), **options)


def open_input(path: Path) -> Any:
    """Open a user's raster without rasterio's warning that it has no georeferencing, which callers check."""
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return open_raster(path)


def files_of(image: Any, path: Path) -> list[Path]:
    """The files that GDAL reads for an image that `open_raster` has opened at `path`."""
    if url := url_of(path):
        prefix = image.name.removesuffix(str(url.key))
        return [path / name.removeprefix(prefix) for name in image.files if name.startswith(prefix)]
    return [file for name in image.files if (file := Path(name)).is_file()]


def map_file(path: Path) -> Path:
    """A map's GeoTIFF, or the VRT that stands in its place when it is large."""
    return other if not path.exists() and (other := path.with_suffix(".vrt")).exists() else path


def map_in(place: PathLike) -> Path:
    """The class map at a path that a user gave. For an output folder: the wetland map, else the urban one."""
    path = locate(place)
    maps = [map_file(path / "maps" / name) for name in ("wetland.tif", "urban_vegetation.tif")]
    return next((file for file in maps if file.exists()), maps[0]) if path.is_dir() else path


@contextmanager
def checked_writing(path: Path) -> Iterator[None]:
    """Raise an OSError if GDAL fails to write `path`.

    rasterio only logs what GDAL fails to write as it closes a file, and those GDAL blocks then read as
    nodata.
    """
    logger, failures = logging.getLogger("rasterio"), _Failures()
    level = logger.level
    logger.addHandler(failures)
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    try:
        yield
    except (rasterio.errors.RasterioError, CPLE_BaseError, SystemError) as error:
        failures.found.append(str(error.__cause__ or error))
    finally:
        logger.removeHandler(failures)
        logger.setLevel(level)
    if failures.found:
        raise OSError(
            errno.EIO, f"It cannot be written, so check the disk's room ({failures.found[0]})", str(path)
        )


class _Failures(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()).startswith("GDAL signalled an error"):
            self.found.append(text.rpartition("msg=")[2])


@dataclass(frozen=True)
class _Container(FileContainer):
    """The file system through which rasterio lets GDAL read a `Url`."""

    root: Url

    def open(self, path: str, mode: str = "rb", **_: Any) -> Any:
        return (self.root / path).reader()

    def isfile(self, path: str) -> bool:
        return (self.root / path).is_file()

    def isdir(self, path: str) -> bool:
        return not (self.root / path).suffix

    def ls(self, path: str) -> list[str]:
        with suppress(PermissionError):  # a file may be public where its folder is not
            return [] if self.root.is_web else [url.name for url in (self.root / path).iterdir()]
        return []

    def size(self, path: str) -> int:
        return (self.root / path).stat().st_size

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)
