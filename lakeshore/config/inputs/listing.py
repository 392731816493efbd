"""Lists the point files that a catalog names by paths, patterns and indexes, ahead of the header scan."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from lakeshore.config.schema import Catalog
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError
from lakeshore.io import crs
from lakeshore.io.crs_checks import true_scale_crs
from lakeshore.io.files import describe_out_of_reach, out_of_reach
from lakeshore.io.points.discovery import find_point_files, kind_of
from lakeshore.io.points.header import read_header
from lakeshore.io.points.sidecars import Sidecars
from lakeshore.io.points.stac import Search
from lakeshore.io.storage import locate_input
from lakeshore.io.url_labels import told_apart

if TYPE_CHECKING:
    from lakeshore.io.points.indexes import Listed


_AS_BEFORE = "Its list of files is from the earlier run."
_HEADERS_TRIED = 8  # for the CRS of an index that states none


@dataclass(frozen=True)
class Listing:
    """The point files of a catalog, and the folders and indexes that could not be listed."""

    files: dict[Path, int] = field(default_factory=dict)  # each with the number of its entry under `points`
    indexed: dict[Path, "Listed"] = field(default_factory=dict)
    failures: dict[Path, str] = field(default_factory=dict)  # of folders and indexes that cannot be read
    entries: list[str] = field(default_factory=list)  # the path of each entry under `points`
    unread: list[Path] = field(default_factory=list)  # files that look like points, and are not listed


@dataclass(frozen=True)
class _Entry:
    """What one entry under `points` gives. Files that differ in their query alone are still equal here."""

    files: list[Path]
    listed: list["Listed"] = field(default_factory=list)  # one for each file, if the entry is an index
    failures: dict[Path, str] = field(default_factory=dict)
    unread: list[Path] = field(default_factory=list)


def list_files(
    catalog: Catalog, folder: Path, margin: float, earlier: Mapping[str, Collection[Path]] | None = None
) -> Listing:
    """List the files of every entry under `points`.

    A file that is named twice takes the later entry. Of an index, only the files within `margin` metres of
    the area of interest are listed.

    `earlier` has the files that each entry gave in earlier runs, by its path. They stay listed as long as the
    entry, or the part of it that held them, cannot be read.
    """
    files, indexed, failures = dict[Path, int](), dict[Path, "Listed"](), dict[Path, str]()
    before = defaultdict[Path, set[Path]](set)
    for text, paths in (earlier or {}).items():
        before[locate_input(text, folder)].update(paths)
    sections = (section.calibration for section in (catalog, *catalog.points))
    trajectories = {locate_input(s.trajectory.path, folder).name for s in sections if s and s.trajectory}
    unread: list[Path] = []
    paths = told_apart([locate_input(entry.path, folder) for entry in catalog.points])
    found = [
        _list_entry(catalog, number, path, folder, margin, trajectories) for number, path in enumerate(paths)
    ]
    for number, (path, listing) in enumerate(zip(paths, _as_listings(found), strict=True)):
        if isinstance(listing, UnreadableFileError):
            if not (kept := before[path] or _files_under(path, before.values())):
                raise listing
            # An entry that is a single file is reported by the header scan instead.
            failures |= {} if kept == {path.resolve()} else {path: f"{listing} {_AS_BEFORE}"}
            files |= dict.fromkeys(kept, number)
            continue
        absent = sorted(before[path] - listing.files.keys(), key=str)
        if not listing.failures:
            absent = [] if listing.indexed else out_of_reach(absent, path)
            failures |= {path: describe_out_of_reach(absent[0])} if absent else {}
        files = dict.fromkeys(absent, number) | files if absent else files
        files |= listing.files
        indexed |= listing.indexed
        unread += listing.unread
        failures |= {
            link: f"{text} {_AS_BEFORE}" if absent else text for link, text in listing.failures.items()
        }
    entries = list(map(str, paths))
    files = dict(sorted(files.items(), key=lambda item: str(item[0])))
    listing = Listing(files, indexed, failures, entries, [path for path in unread if path not in files])
    return _near_the_area(listing, catalog, folder, margin) if indexed else listing


def _list_entry(
    catalog: Catalog, number: int, path: Path, folder: Path, margin: float, others: Collection[str]
) -> _Entry | UnreadableFileError:
    try:
        if (kind := kind_of(path)) == "file":
            return _Entry([locate_input(catalog.points[number].path, folder)])
        if kind == "index":
            return _list_index(catalog, number, path, folder, margin)
        found = find_point_files(catalog.points[number].path, folder, others)
    except UnreadableFileError as error:
        return error
    return _Entry(found.files, failures=found.failures, unread=found.unread)


def _list_index(catalog: Catalog, number: int, path: Path, folder: Path, margin: float) -> _Entry:
    from lakeshore.config.inputs.search import search_box  # most runs need not load their libraries
    from lakeshore.io.points.indexes import read_index

    def plan_search(sample: Callable[[], list["Listed"]]) -> Search:
        if catalog.area is None:
            return Search(None, catalog.period)
        box = search_box(catalog.area, folder, margin, lambda: _maps_crs(catalog, number, sample))
        return Search(box, catalog.period)

    listed, failures = read_index(path, plan_search)
    return _Entry([file.path for file in listed], listed, failures)


def _as_listings(entries: list[_Entry | UnreadableFileError]) -> Iterator[Listing | UnreadableFileError]:
    """Make a listing of each entry, in which web addresses that differ only in their query are unequal."""
    paths = iter(told_apart([path for entry in entries if isinstance(entry, _Entry) for path in entry.files]))
    for number, entry in enumerate(entries):
        if isinstance(entry, _Entry):
            files = list(islice(paths, len(entry.files)))
            indexed = {path: row._replace(path=path) for path, row in zip(files, entry.listed, strict=False)}
            yield Listing(dict.fromkeys(files, number), indexed, entry.failures, unread=entry.unread)
        else:
            yield entry


def _files_under(named: Path, earlier: Iterable[Collection[Path]]) -> set[Path]:
    """Find the earlier runs' files at or under a path, which those runs may have named in another way."""
    place = named.resolve()
    return {
        file
        for files in earlier
        for file in files
        if type(file) is type(place) and file.is_relative_to(place)
    }


def _first_crs(files: Iterable[Path]) -> str | None:
    """Return the CRS of the first file that can be read."""
    causes = {}
    for path in islice(files, _HEADERS_TRIED):
        try:
            wkt = read_header(path, 1 << 30).reference.wkt
            sidecar = None if wkt else Sidecars().find(path, needed=True)
            return sidecar.reference.wkt if sidecar else wkt
        except UnreadableFileError as error:
            causes[path] = str(error)
    raise UnreadableFilesError(next(iter(causes.values())), causes, none_read=True)


def _maps_crs(catalog: Catalog, number: int, sample: Callable[[], Collection["Listed"]]) -> str:
    """The CRS in metres that the maps will have, by the catalog or else by some files of an entry's index."""
    system = catalog.target_crs or catalog.points[number].crs
    if not system:
        files = sample()
        system = next((file.crs for file in files), None) or catalog.crs
        system = system or (_first_crs(file.path for file in files) if files else None)
    if not (system and crs.parse(crs.horizontal(system)).is_projected):
        raise LakeshoreError("To find the area in an index, the maps' CRS must be known. Set target_crs.")
    return crs.in_metres(crs.horizontal(system))


def _near_the_area(listing: Listing, catalog: Catalog, folder: Path, margin: float) -> Listing:
    """Leave out the indexed files that lie further than `margin` from the area of interest."""
    from lakeshore.config.inputs.area import Area
    from lakeshore.io.points.indexes import in_crs

    if catalog.area is None:
        return listing
    first = next(iter(listing.indexed.values()))
    target = stated = _maps_crs(catalog, listing.files[first.path], listing.indexed.values)
    placed = {path: file.degrees for path, file in listing.indexed.items() if file.degrees}
    for box in in_crs(list(placed.values())[:1], stated):  # lengths must be true, as in the maps
        target = true_scale_crs(stated, box.west, box.south)[0]
    area = Area.read(catalog.area, folder, target, stated if stated != target else None)
    boxes = zip(placed, in_crs(list(placed.values()), target), strict=True)
    # An outline in degrees is off by a datum shift, and bulges between its corners.
    far = {path for path, box in boxes if not area.meets(box, margin + 10 + box.width / 100)}
    if not (files := {path: number for path, number in listing.files.items() if path not in far}):
        raise area.empty_error("file of the index")
    return replace(listing, files=files)
