"""The public functions of the urban product: training classifiers, and profiles of segments."""

from collections.abc import Sequence
from typing import Literal

from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.vectors.plots import PlotsArgument, vector_file
from lakeshore.products.urban import labels, stored_segments, training
from lakeshore.products.urban.report import training_lines
from lakeshore.report.records import Fit, Record
from lakeshore.report.terminal import showing_progress
from lakeshore.text import display_path


def train(
    results: PathLike,
    output: PathLike = "model.json",
    *,
    trees: PlotsArgument | None = None,
    buildings: PlotsArgument | None = None,
    vegetation_classes: Sequence[int] = labels.VEGETATION_CLASSES,
    building_classes: Sequence[int] = labels.BUILDING_CLASSES,
    min_area: float = 1,
    features: Sequence[str] | None = None,
    classifier: Literal["tree", "network"] | None = None,
    test: PathLike | None = None,
    seed: int = 0,
) -> Fit:
    """Train classifiers on the segments of an urban run, and save one."""
    reference = labels.LabelSources(
        vector_file(trees), vector_file(buildings), vegetation_classes, building_classes, min_area
    )
    choice = training.ModelChoice(features, classifier, seed)
    with showing_progress() as progress:
        record = training.train(
            locate(results), locate_optional(test), reference, choice, display_path(locate(output)), progress
        )
    return Fit(record, training_lines(record), file=locate(output))


def segment_profiles(
    results: PathLike, segments: Sequence[int | str | tuple[float, float]], output: PathLike = "profile.png"
) -> Record:
    """Plot the vertical profiles of urban segments, each given by its id or a place in it."""
    names = [",".join(map(str, own)) if isinstance(own, tuple | list) else str(own) for own in segments]
    drawn = stored_segments.plot_profiles(locate(results), names, locate(output))
    return Record(
        {},
        [f"{profile.title}, {len(profile.echoes['height']):,} echoes." for profile in drawn],
        [locate(output)],
    )
