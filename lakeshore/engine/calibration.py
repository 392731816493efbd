"""Fits the radiometric calibration before the points are shuffled to their tiles.

`calibrate` runs on the client, and has the workers take the samples and fit them. Both are stored in the
output for later runs. The method itself is in `lakeshore.calibration`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.calibration import CALIBRATION_REVISION
from lakeshore.calibration.samples import SamplePart, plan_sample_parts, take_sample
from lakeshore.calibration.setup import Setup, radiometry_of, track_fingerprints
from lakeshore.config.inputs.survey import Source, Survey, nothing_to_map
from lakeshore.engine.scanning import require_visible
from lakeshore.engine.shuffle.spills import cache_span
from lakeshore.engine.stages.run_state import source_failure
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.errors import UnreadableFileError, reading_input
from lakeshore.io.storage import fingerprint, read_array, read_json, write_json
from lakeshore.io.versions import content_stamp

CACHED_POINTS = 100_000_000  # decoded points that may wait on scratch; any more are decoded a second time


def calibrate(
    runner: StageRunner,
    survey: Survey,
    setups: Sequence[Setup],
    earlier: InputHistory,
    reader: str,
    cache_spans: bool,
) -> tuple[Survey, list[dict[str, Any]]]:
    """Sample and fit each setup. Return the survey with calibrated sources, and the record of each fit.

    An unreadable file counts with the sample that it gave in an earlier run. Without that sample the fit
    would change, and every tile with it, so this raises if the output holds the file's results. With
    `cache_spans`, the spans that are decoded whole are left on scratch for the shuffle.
    """
    pool, progress, folder = runner.pool, runner.progress, runner.output.samples
    pool.gather("check", [partial(require_visible, runner.output.state)])
    plans = [plan_sample_parts(setup) for setup in setups]
    missing = [part for parts in plans for part in parts if not (folder / part.name).exists()]
    readable = [part for part in missing if part.source.path not in survey.unreadable]
    survey = _sample(runner, survey, readable, reader, cache_spans)
    sampled = {source.path for source in survey.sources}
    sampled -= {part.source.path for part in missing if part.source.path in survey.unreadable}
    for path in (mapped.source.path for mapped in earlier.mapped()):
        if path in survey.unreadable and path not in sampled:
            raise UnreadableFileError(survey.unreadable[path], path)
    calibrated: dict[Path, Source] = {}
    records, used = [], {part.name for parts in plans for part in parts}
    for setup, parts in zip(setups, plans, strict=True):
        if not (parts := [part for part in parts if part.source.path in sampled]):
            continue
        path = folder / _fit_name(setup, parts)
        track = path.with_suffix(".npy")
        if read_json(path) is None or not track.exists():
            progress.start("Fitting the calibration", 1)
            pool.gather("calibration", [partial(_fit, setup, parts, path)])
        stored = read_json(path)
        used |= {path.name, track.name}
        records.append(stored["record"])
        for (source, signals), track_fingerprint in zip(setup.sources, stored["marks"], strict=True):
            radiometry = radiometry_of(setup, stored["record"], signals, track)
            applied = radiometry.to_json()
            applied["positions"]["track"] = track_fingerprint
            conversion = replace(source.conversion, radiometry=radiometry)
            calibrated[source.path] = replace(
                source, conversion=conversion, key=fingerprint(source.key, applied)
            )
    # Training and field plots read the points of the output's other products with their tracks.
    radiometries = {mapped.source.conversion.radiometry for mapped in earlier.mapped()}
    tracks = [radiometry.track for radiometry in radiometries if radiometry]
    used |= {name for track in tracks for name in (track.name, f"{track.stem}.json")}
    for file in folder.glob("*"):
        if file.name not in used:
            file.unlink(missing_ok=True)
    sources = [calibrated.get(s.path, s) for s in survey.sources if s.path in sampled]
    if all(source.path in survey.unreadable for source in sources):
        raise nothing_to_map(survey.unreadable, [])
    return replace(survey, sources=sources), records


def _sample(
    runner: StageRunner, survey: Survey, parts: Sequence[SamplePart], reader: str, cache_spans: bool
) -> Survey:
    """Have the workers take the samples. Return the survey with its unreadable files and cached spans."""
    pool, progress, folder, scratch = runner.pool, runner.progress, runner.output.samples, runner.scratch
    unreadable, decoded, cached_spans, room = dict(survey.unreadable), list[int](), set(), CACHED_POINTS

    def done(part: SamplePart, result: int | Exception) -> None:
        progress.advance(part.points)
        if isinstance(result, Exception):
            unreadable[part.source.path] = source_failure(part.source, result)
        else:
            decoded.append(result)

    if parts:
        progress.start("Sampling for calibration", sum(part.points for part in parts))
    for part in parts:
        keep = None
        if cache_spans and part.span is not None and (room := room - part.points) >= 0:
            keep = partial(cache_span, scratch, part.source, part.span)
            cached_spans.add((part.source.path, part.span))
        pool.make_room()
        pool.submit("sample", partial(take_sample, part, folder, reader, keep), *[partial(done, part)] * 2)
    pool.drain()
    return replace(survey, unreadable=unreadable, sampled=sum(decoded), cached_spans=frozenset(cached_spans))


def _fit_name(setup: Setup, parts: Sequence[SamplePart]) -> str:
    """Name the file of a fit by a fingerprint of all that the fit depends on."""
    flights = []
    for path in setup.trajectories:
        with reading_input(path):
            flights.append((str(path), *content_stamp(path)))
    sources = [(source.key, source.entry) for source, _ in setup.sources]
    given = (setup.key, setup.settings.model_dump(mode="json"), setup.labels, setup.reflectances, flights)
    return f"fit-{fingerprint(CALIBRATION_REVISION, given, sources, [part.name for part in parts])}.json"


def _fit(setup: Setup, parts: Sequence[SamplePart], path: Path) -> None:
    """On a worker: fit one setup, and write its record to `path` and its track beside that."""
    from lakeshore.calibration.fitting import fit  # only the one worker that fits loads scipy's solvers

    track = path.with_suffix(".npy")
    record = fit(setup, parts, path.parent, track)
    write_json(
        path,
        {"record": record, "marks": track_fingerprints(read_array(track), [s for s, _ in setup.sources])},
    )
