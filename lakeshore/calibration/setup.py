"""A catalog's calibration sections, checked against their files before any point is read."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lakeshore.calibration import trajectory
from lakeshore.catalog.files import find_files
from lakeshore.catalog.request import Request
from lakeshore.catalog.schema import Calibration, ReferenceEntry
from lakeshore.catalog.survey import Source, Survey
from lakeshore.errors import LakeshoreError
from lakeshore.field.features import Features, read_features
from lakeshore.field.tables import number_in
from lakeshore.kernels.compiling import Array
from lakeshore.points.radiometry import Signals
from lakeshore.points.readers import USER_DATA
from lakeshore.points.reflectance import find_attribute


@dataclass(frozen=True)
class Setup:
    key: str  # of the section in the catalog
    settings: Calibration
    crs: str
    sources: list[tuple[Source, Signals]]
    trajectories: list[Path]
    polygons: Array  # the reference polygons, and then the homogeneous areas
    labels: list[str]  # of each polygon
    reflectances: list[float]  # of the reference polygons
    warnings: list[str]


def find_setups(request: Request, survey: Survey) -> list[Setup]:
    catalog, sections = request.catalog, defaultdict(list)
    for source in survey.sources:
        own = catalog.sensing(source.entry)
        if own.calibration:
            key = "calibration" if own is catalog else f"points[{source.entry}].calibration"
            sections[key, own.calibration].append(source)
    return [
        _set_up(key, settings, sources, request, survey.crs) for (key, settings), sources in sections.items()
    ]


def _set_up(key: str, settings: Calibration, sources: list[Source], request: Request, crs: str) -> Setup:
    files: list[Features] = []
    reflectances: list[float] = []
    if settings.reference:
        files.append(read_features(settings.reference.file(request.folder, f"{key}.reference"), crs))
        reflectances = _reflectances(files[0], settings.reference, key)
    if settings.gain and settings.gain.areas:
        files.append(read_features(settings.gain.areas.file(request.folder, f"{key}.gain.areas"), crs))
    flown = settings.trajectory
    return Setup(
        key,
        settings,
        crs,
        sources=[(source, _signals(source, settings, key)) for source in sources],
        trajectories=find_files(flown.path, request.folder, trajectory.SUFFIXES, "trajectory")
        if flown
        else [],
        polygons=np.array([shape for file in files for shape in file.require_polygons().shapes], object),
        labels=[f"{label} of {file.path.name}" for file in files for label in file.labels],
        reflectances=reflectances,
        warnings=[note for file in files for note in file.notes],
    )


def _reflectances(features: Features, entry: ReferenceEntry, key: str) -> list[float]:
    # A Shapefile cuts the names of its columns to ten letters.
    texts = features.column([entry.column, entry.column[:10]], f"{key}.reference.column")
    values = []
    for label, text in zip(features.labels, texts, strict=True):
        place = f"{features.path}, reflectance of {label}"
        values.append(number_in(text.removesuffix("%").strip(), place) / (100 if text.endswith("%") else 1))
        if not 0 < values[-1] <= 1:
            raise LakeshoreError(
                f"{place}: {text} is not between 0 and 1. Write 53.5% as 0.535, or add the sign."
            )
    return values


def _signals(source: Source, settings: Calibration, key: str) -> Signals:
    def find(name: str, part: str, *standard: str) -> str:
        known = [*standard, *source.attributes]
        if (found := find_attribute(known, name)) is None:
            advice = f"Set {key}.{part} to one of: {', '.join(known)}." if known else f"Remove {key}.{part}."
            raise LakeshoreError(f"{source.path} has no attribute '{name}'. {advice}")
        return found

    amplitude = find(settings.amplitude, "amplitude", "intensity")
    return Signals(
        amplitude=None if amplitude == "intensity" else amplitude,
        decibels=settings.amplitude_unit == "dB",
        echo_width=find(settings.echo_width, "echo_width") if settings.echo_width else None,
        gain=find(settings.gain.field, "gain.field", USER_DATA) if settings.gain else None,
    )
