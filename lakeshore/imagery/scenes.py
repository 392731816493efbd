"""The images of a catalog: their dates, bands and clouds."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lakeshore.catalog.files import find_files, local_path
from lakeshore.catalog.request import Request
from lakeshore.catalog.schema import CloudEntry, ImageEntry
from lakeshore.errors import LakeshoreError
from lakeshore.field.files import VectorFile
from lakeshore.imagery.rasters import Raster, inspect_raster
from lakeshore.storage import fingerprint
from lakeshore.text import words

BANDS = ("red", "green", "blue", "nir")
SUFFIXES = (".tif", ".tiff", ".gtif", ".jp2", ".vrt", ".img", ".bil", ".bsq")
_VECTORS = (".gpkg", ".shp", ".geojson", ".json", ".gml", ".csv")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)")


@dataclass(frozen=True)
class Scene:
    raster: Raster
    date: str  # as 2012-08-15
    bands: tuple[int, ...]  # in the order of BANDS, from 1
    entry: ImageEntry
    clouds: Raster | VectorFile | None

    @property
    def key(self) -> str:
        """Changes whenever the values may have."""
        settings = self.entry.model_dump(mode="json", exclude={"path", "date", "bands"})
        return fingerprint(self.raster.stamp(), self.bands, settings, self.clouds and self.clouds.stamp())


def list_images(request: Request) -> dict[Path, list[int]]:
    """Each file, with the numbers of the entries under `images` that name it. Masks and our maps are none."""
    entries, maps = request.catalog.images, request.output.resolve() / "maps"
    masks = {
        local_path(own.mask.path, request.folder).resolve() for own in entries if own.mask and own.mask.path
    }
    files: dict[Path, list[int]] = {}
    for number, entry in enumerate(entries):
        found = find_files(entry.path, request.folder, SUFFIXES, "image")
        for path in [own for own in found if own not in masks and own.parent != maps] or found:
            files.setdefault(path, []).append(number)
    return files


def scan_images(
    jobs: Sequence[tuple[Path, int, ImageEntry]], folder: Path, fallback: str | None
) -> list[Scene]:
    """`jobs` hold a file, and the number and content of its entry. `fallback` is the catalog's `crs`."""
    scenes = []
    for path, number, entry in jobs:
        key = f"images[{number}]"
        raster = inspect_raster(path, entry.crs, fallback, key)
        clouds = _clouds(entry.mask, raster, folder, f"{key}.mask") if entry.mask else None
        scenes.append(Scene(raster, _date(entry, path, key), _bands(entry, raster, key), entry, clouds))
    return scenes


def _date(entry: ImageEntry, path: Path, key: str) -> str:
    if entry.date:
        return entry.date.isoformat()
    for found in _DATE.finditer(path.name):
        with suppress(ValueError):
            return datetime.date(*map(int, found.group(1, 3, 4))).isoformat()
    raise LakeshoreError(f"{path} has no date in its name. Set {key}.date, as in 2012-08-15.")


def _bands(entry: ImageEntry, raster: Raster, key: str) -> tuple[int, ...]:
    """Never by their colour tags: GDAL tags any four bands of bytes as red, green, blue and alpha."""
    if entry.bands:
        for name in BANDS:
            raster.require_band(getattr(entry.bands, name), f"{key}.bands.{name}")
        return tuple(getattr(entry.bands, name) for name in BANDS)
    if len(raster.descriptions) < len(BANDS):
        raise LakeshoreError(
            f"{raster.path} has {len(raster.descriptions)} of the four bands needed: blue, green, red "
            "and near infrared. Stack them with `gdalbuildvrt -separate`, or give another image."
        )
    named = [_band_name(text) for text in raster.descriptions]
    if missing := [name for name in BANDS if named.count(name) != 1]:
        raise LakeshoreError(
            f"{raster.path} does not say which band is {missing[0]}. Set {key}.bands, as in "
            "{blue: 1, green: 2, red: 3, nir: 4}."
        )
    return tuple(named.index(name) + 1 for name in BANDS)


def _band_name(description: str) -> str:
    own = [word for word in words(description) if word != "band" and not word.removeprefix("b").isdecimal()]
    return "".join(own).replace("nearinfrared", "nir")


def _clouds(entry: CloudEntry, image: Raster, folder: Path, key: str) -> Raster | VectorFile:
    path = local_path(entry.path, folder) if entry.path else None
    if path and path.suffix.lower() in _VECTORS:
        if entry.band or entry.values or entry.bits:
            raise LakeshoreError(f"{key}: {path} holds polygons, so remove 'band', 'values' and 'bits'.")
        file = VectorFile(path, entry.crs, entry.layer, f"{key}.crs", f"{key}.layer")
        from lakeshore.field.features import read_features  # most runs need not load it

        if read_features(file, image.crs, image.bounds(image.crs), limit=1).notes:  # it states no CRS
            return replace(file, crs=image.crs)
        return file
    raster = inspect_raster(path, entry.crs, image.crs, key) if path else image
    raster.require_band(entry.band or 1, f"{key}.band")
    if not raster.bounds(image.crs).meets(image.bounds(image.crs)):
        raise LakeshoreError(f"The mask {raster.path} lies outside {image.path}. Check {key}, and its CRS.")
    return raster
