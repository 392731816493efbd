"""Lists the images of a catalog, and reads their headers for their dates, bands and cloud masks."""

import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

from lakeshore.config.schema import CloudEntry, ImageEntry
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError, without_causes
from lakeshore.io.files import describe_out_of_reach, find_files, out_of_reach
from lakeshore.io.rasters.header import RasterHeader, inspect_raster
from lakeshore.io.storage import fingerprint, locate_input
from lakeshore.io.vectors.files import VectorFile
from lakeshore.text import words

BANDS = ("red", "green", "blue", "nir")
SUFFIXES = (".tif", ".tiff", ".gtif", ".jp2", ".vrt", ".img", ".bil", ".bsq")
_VECTORS = (".gpkg", ".shp", ".geojson", ".json", ".gml", ".csv")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)")


@dataclass(frozen=True)
class Scene:
    """One image with its date, its bands, and its cloud mask and separate infrared file if it has them."""

    raster: RasterHeader
    date: str  # as 2012-08-15, or empty
    bands: tuple[int, ...]  # in the order of BANDS, from 1; the last is of `infrared`, if there is one
    entry: ImageEntry
    clouds: RasterHeader | VectorFile | None
    infrared: RasterHeader | None
    place: str  # the key of its entry in the catalog, such as images[0]

    @property
    def is_8_bit(self) -> bool:
        """Whether the values are plain bytes, neither scaled nor offset."""
        plain = self.entry.scale in (None, 1) and not self.entry.offset
        rasters = filter(None, (self.raster, self.infrared))
        return plain and all(
            (raster.dtype, {*raster.scales}, {*raster.offsets}) == ("uint8", {1}, {0}) for raster in rasters
        )

    @property
    def key(self) -> str:
        """A fingerprint that changes whenever the image's values may have."""
        settings = self.entry.model_dump(mode="json", exclude={"path", "date", "bands"})
        stamps = [file and file.stamp() for file in (self.raster, self.clouds, self.infrared)]
        return fingerprint(stamps, self.bands, settings)


def list_images(
    entries: Sequence[ImageEntry], folder: Path, maps: Path, earlier: Mapping[Path, str | None] | None = None
) -> dict[Path, list[tuple[int, Path | None]]]:
    """List each image file with the entries that name it: their number, and its infrared file there.

    Masks, infrared files and the output's own `maps` do not count as images. `earlier` has the images of
    earlier runs, each with its entry's path. One that is out of reach is an error, so that it is not taken
    for removed.
    """
    masks = {locate_input(e.mask.path, folder).resolve() for e in entries if e.mask and e.mask.path}
    files: dict[Path, list[tuple[int, Path | None]]] = {}
    causes: dict[Path, str] = {}
    for number, entry in enumerate(entries):
        try:
            found = find_files(entry.path, folder, SUFFIXES, "image")
            partners = find_files(entry.infrared.path, folder, SUFFIXES, "image") if entry.infrared else []
        except UnreadableFileError as error:
            causes[error.path or folder] = str(error)
            continue
        others = masks | set(partners)
        found = [file for file in found if file not in others and file.parent != maps] or found
        if len(partners) not in (0, 1, len(found)):
            raise LakeshoreError(
                f"images[{number}] has {len(found)} files and {len(partners)} infrared ones. Give one for "
                "each, or one for all."
            )
        for path, partner in zip(found, cycle(partners or [None])):
            files.setdefault(path, []).append((number, partner))
    vanished = {file: text for file, text in (earlier or {}).items() if file not in files and not causes}
    for text in {entry.path for entry in entries} & set(vanished.values()):
        named = [file for file, entry_path in vanished.items() if entry_path == text]
        hidden = out_of_reach(named, locate_input(text, folder))
        causes |= {file: describe_out_of_reach(file) for file in hidden}
    if causes:
        raise UnreadableFilesError(next(iter(causes.values())), causes, none_read=not files)
    return files


def scan_images(
    jobs: Sequence[tuple[Path, int, ImageEntry, Path | None]], folder: Path, fallback: str | None
) -> list[Scene | UnreadableFileError]:
    """On a worker: read the headers of images. An unreadable one gives its error in the place of a scene.

    Each job is a file, its entry's number, that entry, and its infrared file. `fallback` is the catalog's
    `crs`.
    """
    scenes: list[Scene | UnreadableFileError] = []
    for job in jobs:
        try:
            scenes.append(_scan_image(*job, folder, fallback))
        except UnreadableFileError as error:
            scenes.append(without_causes(error))
    return scenes


def _scan_image(
    path: Path, number: int, entry: ImageEntry, partner: Path | None, folder: Path, fallback: str | None
) -> Scene:
    key = f"images[{number}]"
    raster = inspect_raster(path, entry.crs, fallback, key)
    clouds = _clouds(entry.mask, raster, folder, f"{key}.mask") if entry.mask else None
    infrared = inspect_raster(partner, entry.crs, raster.crs, key) if partner else None
    if infrared and entry.infrared:
        _require_over(infrared, entry.infrared.band, raster, f"{key}.infrared")
    return Scene(raster, find_date(entry, path), find_bands(entry, raster, key), entry, clouds, infrared, key)


def find_date(entry: ImageEntry, path: Path) -> str:
    """The date from the entry or else from the file's name, as 2012-08-15, or empty without one."""
    if entry.date:
        return entry.date.isoformat()
    for found in _DATE.finditer(path.name):
        with suppress(ValueError):
            return datetime.date(*map(int, found.group(1, 3, 4))).isoformat()
    return ""


def find_bands(entry: ImageEntry, raster: RasterHeader, key: str) -> tuple[int, ...]:
    """Find the band numbers in the order of `BANDS`, from the entry or else from the bands' descriptions.

    Colour tags are never used, since GDAL tags any four bands of bytes as red, green, blue and alpha.
    """
    wanted, last = (BANDS[:-1], [entry.infrared.band]) if entry.infrared else (BANDS, [])
    if entry.bands:
        for name in wanted:
            raster.require_band(getattr(entry.bands, name), f"{key}.bands.{name}")
        return (*(getattr(entry.bands, name) for name in wanted), *last)
    if len(raster.descriptions) < len(wanted):
        raise LakeshoreError(
            f"{raster.path} has {len(raster.descriptions)} of the four bands needed: blue, green, red and "
            f"near infrared. Give a colour image and name its infrared file in {key}.infrared, or stack "
            "single bands with `gdalbuildvrt -separate`."
        )
    named = [_band_name(text) for text in raster.descriptions]
    if entry.infrared and not any(named):
        return (1, 2, 3, *last)
    if missing := [name for name in wanted if named.count(name) != 1]:
        raise LakeshoreError(
            f"{raster.path} does not say which band is {missing[0]}. Set {key}.bands, as in "
            "{blue: 1, green: 2, red: 3, nir: 4}."
        )
    return (*(named.index(name) + 1 for name in wanted), *last)


def _band_name(description: str) -> str:
    kept = [word for word in words(description) if word != "band" and not word.removeprefix("b").isdecimal()]
    return "".join(kept).replace("nearinfrared", "nir")


def _clouds(entry: CloudEntry, image: RasterHeader, folder: Path, key: str) -> RasterHeader | VectorFile:
    path = locate_input(entry.path, folder) if entry.path else None
    if path and path.suffix.lower() in _VECTORS:
        if entry.band or entry.values or entry.bits:
            raise LakeshoreError(f"{key}: {path} holds polygons, so remove 'band', 'values' and 'bits'.")
        file = VectorFile(path, entry.crs, entry.layer, f"{key}.crs", f"{key}.layer")
        from lakeshore.io.vectors.features import read_features  # most runs need not load it

        if not read_features(file, image.crs, image.bounds(image.crs), limit=1).has_crs:
            return replace(file, crs=image.crs)
        return file
    raster = inspect_raster(path, entry.crs, image.crs, key) if path else image
    _require_over(raster, entry.band or 1, image, key)
    return raster


def _require_over(raster: RasterHeader, band: int, image: RasterHeader, key: str) -> None:
    """Raise unless a mask or an infrared file has this band and overlaps its image."""
    raster.require_band(band, f"{key}.band")
    if not raster.bounds(image.crs).grown(-1e-9).meets(image.bounds(image.crs)):
        raise LakeshoreError(f"{raster.path} lies outside {image.path}. Check {key}, and its CRS.")
