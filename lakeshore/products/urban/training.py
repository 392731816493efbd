"""Trains classifiers on the segments of a finished run and saves one of them, for `lakeshore train`.

Every feature set is tried with both classifiers, as in table 3 of the paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lakeshore.engine.progress import Progress
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.grid.points import Columns, select
from lakeshore.io.overwriting import check_new
from lakeshore.io.storage import write_json
from lakeshore.kernels.compiling import Array
from lakeshore.products.urban.classifiers import (
    CLASSIFIERS,
    LEAST_SEGMENTS,
    PAPER_ACCURACY,
    accuracy,
    fit_model,
    split_sample,
)
from lakeshore.products.urban.features import ATTRIBUTES, FEATURE_SETS, feature_names
from lakeshore.products.urban.labels import LabelSources
from lakeshore.products.urban.models import PAPER, UrbanModel
from lakeshore.products.urban.stages import by_foliage
from lakeshore.products.urban.stored_segments import Segments

TRAINING_VERSION = 1

LabelledFeatures = tuple[Columns, Array]  # features, and whether each segment is vegetation


@dataclass(frozen=True)
class ModelChoice:
    """Which model to save. What is left open goes to the best F1 in the validation."""

    features: Sequence[str] | None = None  # sets, or single features
    classifier: str | None = None
    seed: int = 0


def train(
    folder: Path,
    other: Path | None,
    reference: LabelSources,
    choice: ModelChoice,
    destination: Path,
    progress: Progress,
) -> dict[str, Any]:
    """Train and validate the models, write the chosen one to `destination`, and return the record.

    `other` is a second run, on which the models are tested but not chosen.
    """
    check_new(destination, "JSON", (".json",))
    areas = [Segments.open(path) for path in (folder, other) if path]
    asked, sets = _feature_sets(choice, areas)
    progress.start("Labelling the segments", len(areas))
    samples, warnings = [], []
    for segments, least in zip(areas, (LEAST_SEGMENTS, 1), strict=False):
        labelled = reference.label(segments, least)
        samples.append((select(segments.columns, labelled.places), labelled.vegetation))
        warnings += labelled.warnings
        progress.advance(1)
    features, vegetation = samples[0]
    training, validation = (
        (select(features, rows), vegetation[rows]) for rows in split_sample(vegetation, choice.seed)
    )

    progress.start("Training", len(sets) * len(CLASSIFIERS))
    models = {}
    for name, names in sets.items():
        for classifier in CLASSIFIERS:
            models[name, classifier] = fit_model(training[0], names, training[1], classifier, choice.seed)
            progress.advance(1)
    rows = _rows(models, validation)
    eligible = (row for row in rows[: len(models)] if asked in (None, row["features"]))
    best = max(
        (row for row in eligible if choice.classifier in (None, row["classifier"])),
        key=lambda row: row["f1"] or 0,
    )
    model = models[best["features"], best["classifier"]]
    trained = {"segments": len(training[1]), "validation": best, "simulated": areas[0].simulated}
    if any(name.startswith("amplitude") for name in model.features):
        trained["amplitude"] = areas[0].fields["amplitude"]
    write_json(
        destination, model.model_copy(update={"trained": trained}).model_dump(exclude_none=True), indent=1
    )
    return {
        "format_version": TRAINING_VERSION,
        "simulated": any(segments.simulated for segments in areas),
        "segments": len(areas[0]),
        "vegetation": int(vegetation.sum()),
        "buildings": int((~vegetation).sum()),
        "training": len(training[1]),
        "validation": rows,
        "test": _rows(models, samples[1]) if other else None,
        "absent": [name for name in FEATURE_SETS if name not in sets],
        "model": {"file": str(destination), "features": best["features"], "classifier": best["classifier"]},
        "warnings": list(dict.fromkeys(warnings)),
        "failures": [],
    }


def _feature_sets(choice: ModelChoice, areas: Sequence[Segments]) -> tuple[str | None, dict[str, list[str]]]:
    """Return the name of the feature set that was asked for, and all sets that the surveys can give."""
    given = set.intersection(*(set(segments.columns) for segments in areas))
    sets = {name: names for name, names in FEATURE_SETS.items() if given.issuperset(names)}
    if not choice.features:
        return None, sets
    features = feature_names(ATTRIBUTES)
    for name in choice.features:
        if name not in (*FEATURE_SETS, *features):
            advice = suggest(name, dict.fromkeys([*FEATURE_SETS, *features]))
            raise LakeshoreError(f"--features: '{name}' is neither a set nor a feature. {advice}")
    names = list(dict.fromkeys(item for name in choice.features for item in FEATURE_SETS.get(name, [name])))
    for segments in areas:
        if lacking := [name for name in names if name not in segments.columns]:
            raise LakeshoreError(
                f"The survey of {segments.output.folder} lacks the feature {lacking[0]}. "
                f"Give --features some of: {', '.join(sets)}."
            )
    asked = ",".join(choice.features)
    return asked, sets | {asked: names}


def _rows(models: dict[tuple[str, str], UrbanModel], sample: LabelledFeatures) -> list[dict[str, Any]]:
    """The accuracy on a sample of each model, and then of the two rules that need no training."""
    features, vegetation = sample
    predictions = {key: model.decide(features) for key, model in models.items()}
    predictions |= {
        ("echo_ratio", "paper's rule"): PAPER.decide(features),
        ("foliage", "default rule"): by_foliage(features),
    }
    rows = []
    for (name, classifier), mapped in predictions.items():
        printed = dict(zip(CLASSIFIERS, PAPER_ACCURACY.get(name, ()), strict=False)).get(classifier)
        paper = printed and dict(zip(("completeness", "correctness"), printed, strict=True))
        rows.append(
            {"features": name, "classifier": classifier, **accuracy(mapped, vegetation), "paper": paper}
        )
    return rows
