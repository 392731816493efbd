"""Words what a run has found out about the quality of its survey, for the warnings and for run.json."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lakeshore.config.inputs.neighbours import (
    Described,
    differing_intensities,
    differing_years,
    height_steps,
    heights_in_feet,
    neighbours,
    overlap_share,
)
from lakeshore.config.inputs.survey import Source, Survey
from lakeshore.engine.point_run import Outcome
from lakeshore.engine.shuffle.split_pulses import share_pulses
from lakeshore.engine.stages.cleaning import DOUBLED, HIGH, LOW
from lakeshore.engine.state.coverage import SourceCoverage
from lakeshore.errors import remarks_on
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.classes import (
    DOUBTFUL_CLASS,
    FEW_GROUND,
    GROUND_ON_TOP,
    HAS_GROUND,
    ONLY_GROUND,
    UNKNOWN_CLASS,
)
from lakeshore.io.points.conversion import NO_INTENSITY
from lakeshore.io.points.pulses import is_thinned
from lakeshore.io.points.selection import (
    KEPT_SYNTHETIC,
    OUTSIDE_PERIOD,
    RENUMBERED,
    UNDATED,
    dates_of,
    describe_loss,
    left_out_by_cause,
)

_BOUNDS_SLACK = 1.0  # metres by which points may pass their header's bounds without a remark
_NOTABLE = 0.05  # the share of a file's points from which an oddity gets a warning
_LATER_ECHOES = 0.005  # the share of later echoes that shows that first ones were taken out

_OF_MOST = {
    KEPT_SYNTHETIC: "Most points carry the synthetic flag. It was taken for a mistake, and they were mapped "
    "(else set ignore_flags: [withheld, synthetic])",
    FEW_GROUND: "Too few points are of the ground class to rely on, so it was passed over (else set classes: "
    "{ground: 2})",
    NO_INTENSITY: "Every intensity is 0, so there is no reflectance, and wetland is mapped without its genus",
    UNDATED: "The GPS times hold no date, so the points were mapped whatever the period",
}
_OF_SOME = {
    GROUND_ON_TOP: "The ground class is implausible, since it lies on plants or above other points, and was "
    "not believed. Say what the codes mean with the key classes, as in classes: {ground: 1, unclassified: 2}",
    RENUMBERED: "Return numbers are 0 or exceed their count. They were repaired where the GPS time allows",
}


class SplitFiles:
    """The files that hold only a part of the points of their place, since others hold the rest."""

    def __init__(self, sources: Sequence[tuple[Source, SourceCoverage]]) -> None:
        coverages = {source.path: coverage for source, coverage in sources}
        self.sharing_pulses, self.completed, self.beside_ground = set[Path](), set[Path](), set[Path]()
        for one, other in neighbours(
            [Described(path, c.bounds) for path, c in coverages.items() if c.bounds]
        ):
            ours, theirs = coverages[one.path], coverages[other.path]
            at_once = ours.times[0] <= theirs.times[1] and theirs.times[0] <= ours.times[1]
            if at_once and overlap_share(one.bounds, other.bounds) > 0.5:
                self.completed.add(one.path)
                self.sharing_pulses |= {one.path} if share_pulses(ours, theirs) else set()
                self.beside_ground |= {one.path} if theirs.inspection.counts[HAS_GROUND] else set()


def quality_warnings(survey: Survey, outcome: Outcome, split: SplitFiles) -> list[str]:
    """The warnings that only the decoded points can give. Those from the headers are the survey's."""
    names = defaultdict[str, list[str]](list)
    filled = [coverage for _, coverage in outcome.sources if coverage.points]
    all_bare = all(coverage.inspection.counts[ONLY_GROUND] == coverage.points for coverage in filled)
    for source, coverage in outcome.sources:
        for text in (
            *_of_classes(source, coverage, split, all_bare),
            *_of_points(source, coverage, split),
        ):
            names[text].append(source.path.name)
    headers = {file.path: file for file in survey.described}
    files = [_described(source, c, headers.get(source.path)) for source, c in outcome.sources if c.bounds]
    checks = (heights_in_feet, height_steps, differing_years, differing_intensities)
    return [*remarks_on(names), *(text for check in checks for text in check(files))]


def quality_record(
    outcome: Outcome, split: SplitFiles, findings: Sequence[str], filtered: bool
) -> dict[str, Any]:
    """What run.json says under `survey_quality`. The noise is None unless the points were `filtered`."""
    counts = sum((coverage.inspection.counts for _, coverage in outcome.sources), Counter[str]())
    days = [day for day in dates_of(time for _, c in outcome.sources for time in c.inspection.times) if day]
    return {
        "findings": list(findings),
        "noise": {"low": outcome.cleaned[LOW], "high": outcome.cleaned[HIGH]} if filtered else None,
        "doubled": outcome.cleaned[DOUBLED],
        "left_out": dict(sorted(left_out_by_cause(counts).items())),
        "outside_period": counts[OUTSIDE_PERIOD],
        "renumbered": counts[RENUMBERED],
        "files_sharing_pulses": len(split.sharing_pulses),
        "flown": [min(days).isoformat(), max(days).isoformat()] if days else None,
    }


def _of_classes(source: Source, coverage: SourceCoverage, split: SplitFiles, all_bare: bool) -> Iterator[str]:
    counts, points = coverage.inspection.counts, coverage.points
    if loss := describe_loss(counts, source.count):
        yield loss
    yield from (text for name, text in _OF_MOST.items() if 2 * counts[name] > points)
    yield from (text for name, text in _OF_SOME.items() if counts[name] > _NOTABLE * points)
    for name in sorted(name for name, count in counts.items() if count > _NOTABLE * points):
        code = name.rpartition(" ")[2]
        cure = f"so it counts as unclassified (say what it means, as in classes: {{vegetation: {code}}})"
        if name.startswith(DOUBTFUL_CLASS):
            yield f"Class {code} covers too much ground for a power line, {cure}"
        elif name.startswith(UNKNOWN_CLASS) and not counts[DOUBTFUL_CLASS + code]:
            yield f"Class {code} has no certain meaning, {cure}"
    is_bare = points and counts[ONLY_GROUND] == points and source.path not in split.completed
    if is_bare and (all_bare or coverage.later > _LATER_ECHOES * points):
        yield (
            "The points are only ground or water, as in a bare-earth delivery, so no plants can be mapped. "
            "If any grow there, ask for all the points"
        )


def _of_points(source: Source, coverage: SourceCoverage, split: SplitFiles) -> Iterator[str]:
    if coverage.bounds and not (
        source.bounds and source.bounds.grown(_BOUNDS_SLACK).contains(coverage.bounds)
    ):
        yield "The header's bounds are wrong, so those of the points were used"
    if coverage.outliers:
        yield "Stray points, kilometres from the rest, were left out"
    if is_thinned(coverage.inspection.counts) and source.path not in split.sharing_pulses:
        yield (
            "Many pulses are missing over land, as in a thinned survey or one with classes taken out. So "
            "dropouts are not counted, and reed that may be die-back stays undetermined"
        )


def _described(source: Source, coverage: SourceCoverage, header: Described | None) -> Described:
    inspection, conversion = coverage.inspection, source.conversion
    days = [day for day in dates_of(inspection.times) if day]
    by_attribute = conversion.reflectance and conversion.reflectance.attribute
    return (header or Described(source.path, coverage.bounds or Bounds(0, 0, 0, 0)))._replace(
        days=(days[0], days[-1]) if days else None,
        intensities=() if by_attribute else inspection.intensities,
        scale=source.entry if conversion.radiometry else conversion.reflectance,
        edges=inspection.edges if header else (),
    )
