"""The public functions of the urban product: training classifiers, and profiles of segments."""

from collections.abc import Sequence
from typing import Literal

from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.vectors.plots import PlotsArgument, vector_file
from lakeshore.products.urban import labels, stored_segments, training
from lakeshore.products.urban.report import training_lines
from lakeshore.report.progress import showing_progress
from lakeshore.report.records import Fit, Record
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
    """Train classifiers on the segments of an urban run, compare them, and save one.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    output
        The JSON file for the model. It must not exist.
    trees
        Points of trees, or polygons of crowns. Without them the survey's `vegetation_classes` label the
        segments.
    buildings
        Polygons of buildings. Without them its `building_classes` do.
    vegetation_classes, building_classes
        LAS class codes.
    min_area
        Square metres. Smaller segments are left out.
    features
        The feature sets or single features of the saved model. By default the set with the best F1.
    classifier
        The kind of classifier to save. By default the better one.
    test
        Another run, on which the models are tested but not chosen.
    seed
        The seed of the random draws.

    Returns
    -------
    Fit
        `file` is the model, for ``products.urban.model`` in the next run. `figures` has the accuracy of
        all.

    Examples
    --------
    >>> fit = lakeshore.train("town", features=["height"], classifier="tree")
    >>> fit.file.name, fit.figures["model"]["features"]
    ('model.json', 'height')
    """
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
    """Plot the vertical profiles of urban segments: their echoes, echo width and backscatter by height.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    segments
        Up to eight, each as its id or as a place (x, y) in it.
    output
        The PNG file to write.

    Returns
    -------
    Record
        With a line on each segment, and the plot.

    Examples
    --------
    >>> segment = int(lakeshore.Results("town").read("urban/segment").max())
    >>> lakeshore.segment_profiles("town", [segment]).pictures[0].name
    'profile.png'
    """
    names = [",".join(map(str, item)) if isinstance(item, tuple | list) else str(item) for item in segments]
    drawn = stored_segments.plot_profiles(locate(results), names, locate(output))
    return Record(
        {},
        [f"{profile.title}, {len(profile.echoes['height']):,} echoes." for profile in drawn],
        [locate(output)],
    )
