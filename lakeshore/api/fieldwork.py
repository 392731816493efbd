"""The commands that bring field data to a run. `results` is a `Results`, or its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from lakeshore.api.records import Assessment, Change, Fit, Record
from lakeshore.errors import LakeshoreError
from lakeshore.field.files import VectorFile
from lakeshore.field.plots import PlotFile
from lakeshore.rasters import map_in
from lakeshore.report.assessment import assessment_lines, write_assessment
from lakeshore.report.change import change_lines
from lakeshore.report.herbs import fit_lines
from lakeshore.report.progress import showing_progress
from lakeshore.report.signatures import signature_lines
from lakeshore.report.tables import table_lines
from lakeshore.report.tuning import tuning_lines
from lakeshore.report.urban import training_lines
from lakeshore.storage import PathLike, locate
from lakeshore.text import shown
from lakeshore.workflows import assessing, comparing, sampling, tuning
from lakeshore.workflows.herbs.fitting import FieldFile, fit_herbs
from lakeshore.workflows.herbs.plots import measure_plots
from lakeshore.workflows.signatures import study_signatures
from lakeshore.workflows.urban import labels, profiles, training


@dataclass(frozen=True)
class Plots:
    """A file of field data, when its path alone does not say enough. `radius` is metres around a point."""

    path: PathLike
    crs: str | None = None
    layer: str | None = None
    column: str | None = None
    rename: Mapping[str, str] | None = None
    radius: float = 0


Field = PathLike | Plots


def signatures(
    results: PathLike,
    plots: Field,
    output: PathLike | None = None,
    *,
    layers: Sequence[str] = (),
    cell: float = 2.5,
) -> Record:
    """Each layer's histograms by field class, how well it separates them, and where to cut."""
    record, folder = study_signatures(locate(results), _file(plots), _path(output), layers, cell)
    return Record(record, signature_lines(record), [folder / "signatures.png"])


def tune(
    results: PathLike,
    plots: Field,
    output: PathLike = "tuned.yaml",
    *,
    rules: PathLike | None = None,
    leaves: int | None = None,
    folds: int = 5,
    seed: int = 0,
) -> Fit:
    """Fit the wetland thresholds to plots, or with `leaves` learn a new tree, and cross-validate by plot."""
    _require(folds=(folds, 2, 100), leaves=(2 if leaves is None else leaves, 2, 40))
    method = tuning.Method(_path(rules), leaves, folds, seed)
    with showing_progress() as progress:
        record = tuning.tune(locate(results), _file(plots), locate(output), method, progress)
    return Fit(record, tuning_lines(record), file=locate(output))


def sample(
    source: PathLike,
    output: PathLike = "sample.gpkg",
    *,
    per_class: int = 50,
    spacing: float | None = None,
    avoid: Field | None = None,
    distance: float = 10,
    seed: int = 0,
) -> Record:
    """Draw points for a field check on a class map: at random in each class, or on a grid of `spacing`."""
    _require(per_class=(per_class, 1, 10_000), distance=(distance, 0, 10_000))
    design = sampling.Design(per_class, spacing, seed, _vectors(avoid), distance)
    counts, warnings = sampling.draw_sample(map_in(source), Path(output), design)
    return Record(
        {"points": counts, "warnings": warnings}, table_lines([("Mapped class", "Points"), *counts.items()])
    )


def assess(
    source: PathLike,
    reference: Field | None = None,
    output: PathLike | None = None,
    *,
    merge: Mapping[str, Sequence[str]] | None = None,
    unit: Literal["plot", "cell"] = "plot",
) -> Assessment:
    """The accuracy of a class map, or without `reference` that of a ready matrix in a table."""
    merges = [f"{name}={','.join(parts)}" for name, parts in (merge or {}).items()]
    if reference is None:
        record = assessing.assess_matrix(locate(source), merges)
    else:
        record = assessing.assess_map(map_in(source), _file(reference), merges, by_cell=unit == "cell")
    if folder := _path(output):
        write_assessment(folder, record)
    return Assessment(record, assessment_lines(record), [folder / "assessment.png"] if folder else [])


def change(
    before: PathLike, after: PathLike, output: PathLike = "change", *, wetland: Sequence[str] | None = None
) -> Change:
    """Map what each class became between two class maps."""
    record = comparing.compare_maps(map_in(before), map_in(after), locate(output), wetland)
    return Change(record, change_lines(record))


def train(
    results: PathLike,
    output: PathLike = "model.json",
    *,
    trees: Field | None = None,
    buildings: Field | None = None,
    vegetation_classes: Sequence[int] = labels.VEGETATION_CLASSES,
    building_classes: Sequence[int] = labels.BUILDING_CLASSES,
    min_area: float = 1,
    features: Sequence[str] | None = None,
    classifier: Literal["tree", "network"] | None = None,
    test: PathLike | None = None,
    seed: int = 0,
) -> Fit:
    """Train classifiers on the segments of an urban run, and save one."""
    reference = labels.Reference(
        _vectors(trees), _vectors(buildings), vegetation_classes, building_classes, min_area
    )
    choice = training.Choice(features, classifier, seed)
    with showing_progress() as progress:
        record = training.train(
            locate(results), _path(test), reference, choice, shown(locate(output)), progress
        )
    return Fit(record, training_lines(record), file=locate(output))


def segment_profiles(
    results: PathLike, segments: Sequence[int | tuple[float, float]], output: PathLike = "profile.png"
) -> Record:
    """Plot the vertical profiles of urban segments, each given by its id or a place in it."""
    names = [",".join(map(str, own)) if isinstance(own, tuple | list) else str(own) for own in segments]
    drawn = profiles.plot_profiles(locate(results), names, locate(output))
    return Record({}, [own.title for own in drawn], [locate(output)])


def herb_table(results: PathLike, plots: Field) -> pd.DataFrame:
    """The height statistics of field plots in a floodplain run, under all three labellings."""
    header, *rows = measure_plots(locate(results), (file := _file(plots)).vectors, file.radius).rows()
    return pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows], columns=header)


def herb_fit(
    results: PathLike,
    plots: Field,
    output: PathLike = "herb_fit",
    *,
    compare: Sequence[PathLike] = (),
    labelling: Literal["threshold", "inflection", "gaussian"] | None = None,
    height_column: str | None = None,
    density_column: str | None = None,
) -> Fit:
    """Fit herb height and density to field measurements, and save the model."""
    file, folder = _file(plots), locate(output)
    measured = FieldFile(file.vectors, file.radius, height_column, density_column)
    record = fit_herbs([shown(locate(own)) for own in (results, *compare)], measured, labelling, folder)
    return Fit(record, fit_lines(record), sorted(folder.glob("*.png")), file=folder / "model.json")


def _file(field: Field) -> PlotFile:
    own = field if isinstance(field, Plots) else Plots(field)
    vectors = VectorFile(locate(own.path), own.crs, own.layer, "Plots(crs=)", "Plots(layer=)")
    renames = [f"{old}={new}" for old, new in (own.rename or {}).items()]
    return PlotFile(vectors, own.column, renames, own.radius, "Plots(column=)")


def _vectors(field: Field | None) -> VectorFile | None:
    return None if field is None else _file(field).vectors


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else locate(path)


def _require(**ranges: tuple[float, float, float]) -> None:
    for name, (value, low, high) in ranges.items():
        if not low <= value <= high:
            raise LakeshoreError(f"{name} is {value}. Give {low:,} to {high:,}.")
