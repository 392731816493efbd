"""The public function that writes a commented catalog for a folder of point files or of images."""

import os
from contextlib import suppress
from pathlib import Path

from lakeshore.config.inputs import scenes
from lakeshore.config.schema import ImageEntry
from lakeshore.config.template import catalog_text, image_catalog_text
from lakeshore.errors import LakeshoreError, UnreadableFileError, name_some
from lakeshore.io.crs import from_user
from lakeshore.io.files import find_files
from lakeshore.io.overwriting import write_new
from lakeshore.io.points.discovery import find_point_files, kind_of
from lakeshore.io.points.header import read_header
from lakeshore.io.points.sidecars import Sidecars
from lakeshore.io.rasters.header import inspect_raster, natural_crs
from lakeshore.io.storage import PathLike, locate, url_of
from lakeshore.products.forest.settings import COARSEST_PIXEL
from lakeshore.report.records import Record
from lakeshore.text import counted

_SAMPLE = 20  # headers that are looked at
_PROBLEMS = 2  # that are named; the images of a folder mostly share theirs


def write_catalog(folder: PathLike, path: PathLike = "catalog.yaml", *, crs: str | None = None) -> Record:
    """Write a commented catalog for a folder of point files or of images, as `lakeshore init` does.

    Parameters
    ----------
    folder
        The folder of LAS or LAZ files, or an index of them. In a folder without any, the images are listed.
    path
        The YAML file to write. It must not exist.
    crs
        The CRS of files that state none, as in "EPSG:28992".

    Returns
    -------
    Record
        Its `lines` say how many files were found, and name some that cannot be read or lack a CRS.

    Examples
    --------
    >>> lakeshore.write_catalog("shore/survey", "my_catalog.yaml")
    It lists 3 files.
    """
    folder, destination = os.fspath(folder), locate(path)
    if crs:
        from_user(crs)
    written = _as_written(locate(folder).resolve(), destination.resolve().parent)
    if kind_of(locate(folder)) == "index":  # its query may choose a collection, so it stays as typed
        named = folder if url_of(locate(folder)) else written
        write_new(destination, catalog_text("A lakeshore catalog.", destination.name, named, "out", crs))
        return Record({}, ["It names an index of files. To map only a part of them, set 'area' in it."])
    files, images = _find_input(folder)
    if images:
        product, notes = _inspect_images(images, crs)
        write_new(destination, image_catalog_text(destination.name, written, crs, product))
        return Record({}, notes)
    write_new(destination, catalog_text("A lakeshore catalog.", destination.name, written, "out", crs))

    notes, without = [f"It lists {counted(len(files), 'file')}."], []
    for file in files[:: len(files) // _SAMPLE + 1]:
        try:
            header = read_header(file, 1 << 62)
        except UnreadableFileError as error:
            notes.append(str(error))
        else:
            stated = header.reference.wkt or Sidecars().find(file, needed=True)
            without += [file.name] if header.count and not stated else []
    if without and not crs:
        notes.append(f"There is no CRS in {name_some(without)}: set 'crs' in the catalog before you run it.")
    return Record({}, notes)


def _find_input(folder: str) -> tuple[list[Path], list[Path]]:
    """List the point files, or else the images. Beside points, a raster is mostly a terrain model."""
    if locate(folder).suffix.lower() not in scenes.SUFFIXES:
        try:
            return find_point_files(folder, Path.cwd()).files, []
        except UnreadableFileError as error:
            with suppress(UnreadableFileError):
                return [], find_files(folder, Path.cwd(), scenes.SUFFIXES, "image")
            raise error from None
    return [], find_files(folder, Path.cwd(), scenes.SUFFIXES, "image")


def _inspect_images(images: list[Path], crs: str | None) -> tuple[str, list[str]]:
    """Choose the product that suits the images, and return it with what the user must know or still set."""
    entry, pixels, problems = ImageEntry.model_validate({"path": "."}), [], []
    for file in images[:: len(images) // _SAMPLE + 1]:
        try:
            raster = inspect_raster(file, None, crs, "images[0]")
            pixels.append(raster.pixel(natural_crs(raster)))
            scenes.find_bands(entry, raster, "images[0]")
        except LakeshoreError as error:
            problems.append(str(error))
    dates = [scenes.find_date(entry, file) for file in images]
    series = all(dates) and len({date[:7] for date in dates}) > 1  # a flight may take several days
    product = "fusion" if series or min(pixels, default=0) > COARSEST_PIXEL else "forest"
    del problems[_PROBLEMS:]
    if product == "fusion" and not all(dates):
        problems.append(f"{images[dates.index('')].name} has no date in its name. Set images[0].date.")
    return product, [f"It lists {counted(len(images), 'image')}, for the product {product}.", *problems]


def _as_written(place: Path, folder: Path) -> str:
    """The path of `place` for a catalog in `folder`: relative, if the two share more than the root."""
    if url_of(place) or url_of(folder):
        return str(place)
    nearby = place.anchor == folder.anchor and Path(os.path.commonpath([place, folder])) != Path(place.anchor)
    return Path(os.path.relpath(place, folder) if nearby else place).as_posix()
