"""Has the workers read the headers of a run's point files and images, and checks that they can do the job.

These functions run on the client unless they say otherwise. The scan of one file is in `config.inputs`.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from lakeshore.config.inputs.header_cache import (
    check_cached_headers,
    estimate_headers,
    read_header_cache,
    write_header_cache,
)
from lakeshore.config.inputs.listing import Listing
from lakeshore.config.inputs.references import References
from lakeshore.config.inputs.scan import HeaderScan, scan_files
from lakeshore.config.inputs.survey import Survey, assemble
from lakeshore.config.schema import Catalog
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError, remarks_on
from lakeshore.io.points.readers import choose_reader, reader_warnings
from lakeshore.io.storage import fingerprint, unlisted, url_of
from lakeshore.version import __version__

if TYPE_CHECKING:
    from lakeshore.config.inputs.scenes import Scene

SPAN_POINTS = 1_500_000  # decoded by one task; this sets its memory
_UNREAD = "Not read, though it may hold points (to map it, name it under points, or unpack it)"
_BATCH = 256  # headers for one task, at most


def check_workers(pool: Pool, reader: str, examples: Iterable[Path]) -> tuple[str, list[str]]:
    """Check a worker's version and its view of the input. Return the reader to use, and any warnings."""
    example = next((path for path in examples if url_of(path) or os.path.isdir(path.parent)), None)  # noqa: PTH112
    try:
        (chosen,) = pool.gather("check", [partial(_check_worker, __version__, reader, example)])
    except (ImportError, RuntimeError) as error:
        raise LakeshoreError(
            f"The cluster cannot run lakeshore's tasks ({str(error).splitlines()[0]}). Install lakeshore "
            f"{__version__} on the scheduler and on every worker."
        ) from None
    return chosen


@dataclass(frozen=True)
class Scan:
    """The survey that a header scan has found, and a function that stores the headers for later runs."""

    survey: Survey
    save_headers: Callable[[], None] = lambda: None  # writes the header cache, so it needs the output's lock


def scan_survey(
    pool: Pool, progress: Progress, catalog: Catalog, listing: Listing, index: Path, forecast: bool
) -> Scan:
    """Scan the headers of the listed files, and assemble the survey.

    `index` is the file of the header cache, and an unchanged file in that cache is not opened again. A
    `forecast` trusts the bounds that an index of point files gives, and decodes a file whose header has no
    believable bounds.
    """
    files = listing.files
    stated = [catalog.sensing(number).reflectance for number in range(len(catalog.points))]
    fingerprints = [fingerprint(scale and scale.model_dump(), SPAN_POINTS)[:8] for scale in stated]
    asked = {path: fingerprints[number] for path, number in files.items()}
    earlier = {
        path: last for path, last in read_header_cache(index, asked).items() if last.bounds or not forecast
    }
    found = check_cached_headers(earlier)

    def scan(paths: Iterable[Path]) -> None:
        jobs = [(unlisted(path), stated[files[path]]) for path in paths if path not in found]
        size = min(_BATCH, len(jobs) // max(pool.threads, 1) + 1)
        progress.start("Scanning headers", len(jobs))
        tasks = (
            partial(scan_files, jobs[start : start + size], SPAN_POINTS, forecast)
            for start in range(0, len(jobs), size)
        )
        batches = pool.gather("scan", tasks, lambda _, batch: progress.advance(len(batch)))
        found.update(zip((path for path, _ in jobs), chain.from_iterable(batches), strict=True))

    for number in range(len(catalog.points)) if forecast else ():
        listed = [file for path, file in listing.indexed.items() if files.get(path) == number]
        scan(file.path for file in listed[:1])
        if listed and isinstance(sample := found[listed[0].path], HeaderScan):
            found = estimate_headers(sample, References(catalog).place(sample, number).wkt, listed) | found
    scan(files)
    errors = {path: str(found[path]) for path in files if isinstance(found[path], UnreadableFileError)}
    good = {path: result for path, result in found.items() if isinstance(result, HeaderScan)}
    # An unreadable file is planned for as it last was, so that the others' tiles and calibration stay valid.
    good = good if forecast else earlier | good
    survey = assemble(catalog, files, good, listing.failures | errors, SPAN_POINTS)
    unread = remarks_on({_UNREAD: [path.name for path in listing.unread]})
    survey = replace(survey, entries=listing.entries, warnings=[*unread, *survey.warnings])
    return Scan(survey) if good == earlier else Scan(survey, partial(write_header_cache, index, asked, good))


def scan_imagery(
    pool: Pool, catalog: Catalog, folder: Path, files: dict[Path, list[tuple[int, Path | None]]]
) -> list["Scene"]:
    """Scan the headers of the images, and return their scenes in the order of the catalog's entries."""
    from lakeshore.config.inputs.scenes import scan_images

    jobs = [
        (path, number, catalog.images[number], partner)
        for path, entries in files.items()
        for number, partner in entries
    ]
    jobs.sort(key=lambda job: job[1])
    batches = (jobs[start : start + _BATCH] for start in range(0, len(jobs), _BATCH))
    found = pool.gather("scan", (partial(scan_images, batch, folder, catalog.crs) for batch in batches))
    scenes, causes = [], {}
    for (path, *_), result in zip(jobs, chain.from_iterable(found), strict=True):
        if isinstance(result, UnreadableFileError):
            causes[result.path or path] = str(result)
        else:
            scenes.append(result)
    if causes:
        none_read = not scenes and causes.keys() >= files.keys()  # else it is a mask that has failed
        raise UnreadableFilesError(next(iter(causes.values())), causes, none_read)
    return scenes


def require_visible(path: Path) -> None:
    """On a worker: raise unless a path that the client has seen exists here too."""
    if not path.exists():
        raise LakeshoreError(
            f"The workers cannot see {path}. Put the input and the output on a disk that every worker "
            "mounts at the same path, or in a store that all have credentials for."
        )


def _check_worker(version: str, reader: str, example: Path | None) -> tuple[str, list[str]]:
    if __version__ != version:
        raise LakeshoreError(
            f"The workers have lakeshore {__version__} and this command has {version}. "
            "Install the same version on both."
        )
    if example and not url_of(example):
        require_visible(example.parent)
    return choose_reader(reader), reader_warnings(reader)
