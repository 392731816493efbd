"""Calibration on the workers, ahead of routing. Samples and fits are kept for later runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.calibration.model import radiometry_of, track_marks
from lakeshore.calibration.samples import Piece, plan_pieces, take_sample
from lakeshore.calibration.setup import Setup
from lakeshore.catalog.survey import Source, Survey, nothing_to_map
from lakeshore.engine.inputs import Inputs
from lakeshore.engine.job import source_failure
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.stash import keep_decoded
from lakeshore.errors import UnreadableFileError, reading_input
from lakeshore.storage import fingerprint, read_array, read_json, write_json

STASH_POINTS = 100_000_000  # that may wait decoded on scratch; more are decoded a second time
_REVISION = 1  # raise it when the same samples would give another fit


def calibrate(
    pool: Pool,
    survey: Survey,
    setups: Sequence[Setup],
    folder: Path,
    earlier: Inputs,
    scratch: Path | None,
    reader: str,
    progress: Progress,
) -> tuple[Survey, list[dict[str, Any]]]:
    """The survey with radiometry in its sources, and the record of each fit. `scratch` takes the stash.

    An unreadable file counts with the sample that it gave before. Without one the fit would change, and
    every tile with it, so this raises if the output holds the file's results.
    """
    plans = [plan_pieces(setup) for setup in setups]
    missing = [piece for pieces in plans for piece in pieces if not (folder / piece.name).exists()]
    readable = [piece for piece in missing if piece.source.path not in survey.unreadable]
    survey = _sample(pool, survey, readable, folder, scratch, reader, progress)
    sampled = {source.path for source in survey.sources}
    sampled -= {piece.source.path for piece in missing if piece.source.path in survey.unreadable}
    for path in (mapped.source.path for mapped in earlier.mapped()):
        if path in survey.unreadable and path not in sampled:
            raise UnreadableFileError(survey.unreadable[path], path)
    calibrated: dict[Path, Source] = {}
    records, used = [], {piece.name for pieces in plans for piece in pieces}
    for setup, pieces in zip(setups, plans, strict=True):
        if not (pieces := [piece for piece in pieces if piece.source.path in sampled]):
            continue
        path = folder / _fit_name(setup, pieces)
        track = path.with_suffix(".npy")
        if read_json(path) is None or not track.exists():
            progress.start("Fitting the calibration", 1)
            pool.gather("calibration", [partial(_fit, setup, pieces, path)])
        stored = read_json(path)
        used |= {path.name, track.name}
        records.append(stored["record"])
        for (source, signals), mark in zip(setup.sources, stored["marks"], strict=True):
            radiometry = radiometry_of(setup, stored["record"], signals, track)
            applied = radiometry.to_json()
            applied["positions"]["track"] = mark
            conversion = replace(source.conversion, radiometry=radiometry)
            calibrated[source.path] = replace(
                source, conversion=conversion, key=fingerprint(source.key, applied)
            )
    # Training and field plots read the points of the output's other products with their tracks.
    radiometries = {mapped.source.conversion.radiometry for mapped in earlier.mapped()}
    tracks = [radiometry.positions.track for radiometry in radiometries if radiometry]
    used |= {name for track in tracks for name in (track.name, f"{track.stem}.json")}
    for file in folder.glob("*"):
        if file.name not in used:
            file.unlink(missing_ok=True)
    sources = [calibrated.get(s.path, s) for s in survey.sources if s.path in sampled]
    if all(source.path in survey.unreadable for source in sources):
        raise nothing_to_map(survey.unreadable, [])
    return replace(survey, sources=sources), records


def _sample(
    pool: Pool,
    survey: Survey,
    pieces: Sequence[Piece],
    folder: Path,
    scratch: Path | None,
    reader: str,
    progress: Progress,
) -> Survey:
    unreadable, decoded, stashed, room = dict(survey.unreadable), list[int](), set(), STASH_POINTS

    def done(piece: Piece, result: int | Exception) -> None:
        progress.advance(piece.points)
        if isinstance(result, Exception):
            unreadable[piece.source.path] = source_failure(piece.source, result)
        else:
            decoded.append(result)

    if pieces:
        progress.start("Sampling for calibration", sum(piece.points for piece in pieces))
    for piece in pieces:
        keep = None
        if scratch and piece.span is not None and (room := room - piece.points) >= 0:
            keep = partial(keep_decoded, scratch, piece.source, piece.span)
            stashed.add((piece.source.path, piece.span))
        pool.make_room()
        pool.submit("sample", partial(take_sample, piece, folder, reader, keep), *[partial(done, piece)] * 2)
    pool.drain()
    return replace(survey, unreadable=unreadable, sampled=sum(decoded), stashed=frozenset(stashed))


def _fit_name(setup: Setup, pieces: Sequence[Piece]) -> str:
    flights = []
    for path in setup.trajectories:
        with reading_input(path):
            flights.append((str(path), (state := path.stat()).st_size, state.st_mtime_ns))
    sources = [(source.key, source.entry) for source, _ in setup.sources]
    given = (setup.key, setup.settings.model_dump(mode="json"), setup.labels, setup.reflectances, flights)
    return f"fit-{fingerprint(_REVISION, given, sources, [piece.name for piece in pieces])}.json"


def _fit(setup: Setup, pieces: Sequence[Piece], path: Path) -> None:
    from lakeshore.calibration.fitting import fit  # only the one worker that fits loads scipy's solvers

    track = path.with_suffix(".npy")
    record = fit(setup, pieces, path.parent, track)
    write_json(
        path, {"record": record, "marks": track_marks(read_array(track), [s for s, _ in setup.sources])}
    )
