"""The public function that writes a run's points again, classified."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.engine.cluster.connection import Client
from lakeshore.engine.rereading import coverages_of, last_run
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.overwriting import claim_folder
from lakeshore.io.points.archives import archive_of
from lakeshore.io.points.classes import HAS_GROUND
from lakeshore.io.storage import PARTIAL, PathLike, locate, url_of, write_json
from lakeshore.io.summary import unreadable_inputs
from lakeshore.products.workers import Workers
from lakeshore.query.heights import RunTerrain
from lakeshore.query.point_classes import COVER_LAYERS, NAMES, PointClassifier
from lakeshore.query.point_export import MARKERS, PointExport
from lakeshore.report.records import Record
from lakeshore.report.tables import table_lines
from lakeshore.text import counted, display_path

POINTS_VERSION = 1
_FORMAT_FILE = f"{MARKERS}/.format.json"
_SUFFIXES = re.compile(r"(\.copc)?\.[^.]*?(\.gz)?$", re.IGNORECASE)


def points(
    results: PathLike,
    output: PathLike = "points",
    *,
    normalise: bool = False,
    reclassify: bool = False,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Record:
    """Write each point file of a run again as LAZ, with its points classified.

    Repeating a call writes only the files that are missing or out of date.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run. Classes beyond noise and ground need its cover.
    output
        The folder for the files: a new or empty one, or one that this function has written.
    normalise
        Make z the height above the terrain, and keep the elevation in the attribute "elevation".
    reclassify
        Replace the producer's classes too. By default only unclassified points get one.
    settings
        Where to run, by the catalog's keys `workers`, `scheduler` and `cluster`.
    client
        The Dask client to run on. By default that of `settings`, else your current one, else this machine.

    Returns
    -------
    Record
        Its `figures` have the `files`, and the points of each of the `classes`. A source that cannot be read
        is named in its `failures`.

    Examples
    --------
    >>> record = lakeshore.points("meadow", "meadow_points", normalise=True)
    >>> record.figures["classes"]["2"] > 0, record.failures
    (True, [])
    """
    run, folder, workers = Output(locate(results)), locate(output), Workers.of(settings, client)
    terrain, history = RunTerrain.open(run), InputHistory.read(run)
    sources = list(last_run(run, "terrain").sources.values())
    names = _file_names([mapped.source.path for mapped in sources])
    warnings = _claim(folder, names, {mapped.source.path for mapped in history.mapped()})
    stored = terrain.cube.require_complete("cover").layers()
    has_cover = all(layer.name in stored for layer in COVER_LAYERS)
    if not has_cover:
        if reclassify:
            raise LakeshoreError(f"{run.folder} holds no cover to reclassify by. Run --products cover first.")
        warnings.append(
            f"{run.folder} holds no cover, so only noise and ground are told. Run --products cover."
        )
    export = PointExport(run, PointClassifier(terrain, has_cover), folder, normalise, reclassify)
    with_ground = {
        key for key, coverage in coverages_of(run, sources).items() if coverage.inspection.counts[HAS_GROUND]
    }
    tasks = [
        partial(export.write, mapped.source, mapped.source.key in with_ground, name)
        for mapped, name in zip(sources, names, strict=True)
    ]
    with workers.started(sum(mapped.source.count for mapped in sources)) as gather:
        written = gather("Writing the points", tasks)
    files = [
        {"source": str(mapped.source.path), "file": str(folder / name)} | details
        for mapped, name, details in zip(sources, names, written, strict=True)
    ]
    copied = {file["source"] for file in files}
    failures = [
        cause for path, cause in unreadable_inputs(run.folder, "terrain").items() if path not in copied
    ]
    return _record(files, folder, warnings, failures)


def _file_names(sources: Sequence[Path]) -> list[str]:
    """A name for each source's copy. Sources of one name get that of their folder too, and then a number."""
    stems = [_SUFFIXES.sub("", path.name) or "points" for path in sources]
    uses, taken, names = Counter(stem.lower() for stem in stems), set(), []
    for stem, path in zip(stems, sources, strict=True):
        name = base = stem if uses[stem.lower()] == 1 else f"{path.parent.name}_{stem}"
        number = 1
        while name.lower() in taken or (name != stem and name.lower() in uses):
            name = f"{base}_{(number := number + 1)}"
        taken.add(name.lower())
        names.append(f"{name}.laz")
    return names


def _claim(folder: Path, names: Sequence[str], sources: set[Path]) -> list[str]:
    """Refuse a folder in which a source or a file of the user's might be replaced, and return any warning."""
    real = {(archive_of(path) or path).resolve() for path in sources}
    source_folders = {path.parent for path in real} | {path.parent.resolve() for path in sources}
    if folder.resolve() in source_folders or any((folder / name).resolve() in real for name in names):
        raise LakeshoreError(
            f"{folder} holds the run's own point files, which must stay. Give -o another folder."
        )
    claim_folder(folder, _FORMAT_FILE)
    write_json(folder / _FORMAT_FILE, {"format_version": POINTS_VERSION})
    for file in () if url_of(folder) else folder.glob(f".*{PARTIAL}"):  # of a command that was killed
        file.unlink(missing_ok=True)
    if url_of(folder) or source_folders.isdisjoint(folder.resolve().parents):
        return []
    return [f"{folder} lies inside the survey's folder, so a run of that folder would read these points too."]


def _record(files: list[dict[str, Any]], folder: Path, warnings: list[str], failures: list[str]) -> Record:
    done = [file for file in files if "error" not in file]
    counts = sum((Counter(file["classes"]) for file in done), Counter[str]())
    classes = {code: counts[code] for code in sorted(counts, key=int)}
    if lacking := {
        Path(file["file"]).name: file["unknown_heights"] for file in done if file["unknown_heights"]
    }:
        warnings.append(
            f"The run has no terrain under {counted(sum(lacking.values()), 'point')} of "
            f"{name_some(lacking)}. Each was given a height of 0."
        )
    rows = ([f"{code:>2} {NAMES.get(int(code), 'As delivered')}", f"{n:,}"] for code, n in classes.items())
    new = sum(file["written"] for file in done)
    lines = [
        *table_lines([["Class", "Points"], *rows]),
        f"Files in {display_path(folder)}: {new:,} written, {len(done) - new:,} kept.",
    ]
    listed = [{key: file[key] for key in ("source", "file", "written", "classes")} for file in done]
    failures = [*failures, *(file["error"] for file in files if "error" in file)]
    return Record({"files": listed, "classes": classes, "warnings": warnings, "failures": failures}, lines)
