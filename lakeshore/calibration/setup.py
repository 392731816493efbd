"""Turns a catalog's calibration sections into setups, and the fit of a setup into each source's radiometry.

`find_setups` checks the sections against their files, on the client and before any point is read.
`radiometry_of` and `track_fingerprints` serve once there is a fit.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration import trajectory
from lakeshore.calibration.positions import Positions
from lakeshore.calibration.radar_equation import Gain, Radiometry, Signals
from lakeshore.config.inputs.survey import Source, Survey
from lakeshore.config.schema import Calibration, Catalog, ReferenceEntry
from lakeshore.errors import LakeshoreError
from lakeshore.io.files import find_files
from lakeshore.io.points.readers import USER_DATA
from lakeshore.io.points.reflectance import find_attribute
from lakeshore.io.storage import fingerprint
from lakeshore.io.units import share_in
from lakeshore.io.vectors.features import Features, read_features
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.ordering import run_starts

_SQUARE, _REACH = 2000, 5000  # metres: the squares in which a track is hashed, and a sensor's longest range


@dataclass(frozen=True)
class Setup:
    """One calibration section of the catalog, with its sources, trajectory files and polygons."""

    key: str  # of the section in the catalog
    settings: Calibration
    crs: str
    sources: list[tuple[Source, Signals]]
    trajectories: list[Path]
    polygons: Array  # the reference polygons, and then the homogeneous areas
    labels: list[str]  # of each polygon
    reflectances: list[float]  # of the reference polygons
    warnings: list[str]


def find_setups(catalog: Catalog, folder: Path, survey: Survey) -> list[Setup]:
    """Group a survey's sources by their calibration section, and read and check what each section names."""
    sections = defaultdict(list)
    for source in survey.sources:
        sensing = catalog.sensing(source.entry)
        if sensing.calibration:
            key = "calibration" if sensing is catalog else f"points[{source.entry}].calibration"
            sections[key, sensing.calibration].append(source)
    return [
        _set_up(key, settings, sources, folder, survey.crs) for (key, settings), sources in sections.items()
    ]


def _set_up(key: str, settings: Calibration, sources: list[Source], folder: Path, crs: str) -> Setup:
    files: list[Features] = []
    reflectances: list[float] = []
    if settings.reference:
        files.append(read_features(settings.reference.file(folder, f"{key}.reference"), crs))
        reflectances = _reflectances(files[0], settings.reference, key)
    if settings.gain and settings.gain.areas:
        files.append(read_features(settings.gain.areas.file(folder, f"{key}.gain.areas"), crs))
    flown = settings.trajectory
    return Setup(
        key,
        settings,
        crs,
        sources=[(source, _signals(source, settings, key)) for source in sources],
        trajectories=find_files(flown.path, folder, trajectory.SUFFIXES, "trajectory") if flown else [],
        polygons=np.array([shape for file in files for shape in file.require_polygons().shapes], object),
        labels=[f"{label} of {file.path.name}" for file in files for label in file.labels],
        reflectances=reflectances,
        warnings=[note for file in files for note in file.notes],
    )


def _reflectances(features: Features, entry: ReferenceEntry, key: str) -> list[float]:
    # A Shapefile cuts the names of its columns to ten letters.
    column = features.column_name([entry.column, entry.column[:10]], f"{key}.reference.column")
    values = []
    for label, text in zip(features.labels, features.columns[column], strict=True):
        place = f"{features.path}, reflectance of {label}"
        values.append(share_in(text, column, place))
        if not 0 < values[-1] <= 1:
            raise LakeshoreError(
                f"{place}: {text} is not between 0 and 1. Write 53.5% as 0.535, or add the sign."
            )
    return values


def _signals(source: Source, settings: Calibration, key: str) -> Signals:
    def find(name: str, part: str, *standard: str) -> str:
        names = [*standard, *source.attributes]
        if (found := find_attribute(names, name)) is None:
            advice = f"Set {key}.{part} to one of: {', '.join(names)}." if names else f"Remove {key}.{part}."
            raise LakeshoreError(f"{source.path} has no attribute '{name}'. {advice}")
        return found

    amplitude = find(settings.amplitude, "amplitude", "intensity")
    return Signals(
        amplitude=None if amplitude == "intensity" else amplitude,
        decibels=settings.amplitude_unit == "dB",
        echo_width=find(settings.echo_width, "echo_width") if settings.echo_width else None,
        gain=find(settings.gain.field, "gain.field", USER_DATA) if settings.gain else None,
    )


def radiometry_of(setup: Setup, record: dict[str, Any], signals: Signals, track: Path) -> Radiometry:
    """Build the radiometry of a source with these `signals`, from the record that `fitting.fit` returns."""
    settings, gain = setup.settings, record["gain"]
    heights = settings.flying_height, settings.flying_altitude
    return Radiometry(
        signals,
        Positions(track, bool(setup.trajectories), record["weekly_track"], *heights),
        settings.attenuation,
        record["saturation"],
        settings.beam_divergence,
        Gain.from_json(gain) if gain else None,
        record["constant"],
    )


def track_fingerprints(track: Array, sources: Sequence[Source]) -> list[str]:
    """Fingerprint the track near each source, so that a new flight elsewhere leaves its tiles alone."""
    column, row = (track[:, 2:4] // _SQUARE).astype(np.int64).T
    order = np.lexsort([row, column])
    digests = {
        (int(column[order[begin]]), int(row[order[begin]])): hashlib.sha256(
            track[order[begin:end]].data
        ).hexdigest()
        for begin, end in pairwise(run_starts(column[order], row[order]))
    }
    near = (source.bounds.grown(_REACH).tiles(_SQUARE) if source.bounds else digests for source in sources)
    return [fingerprint([digests[square] for square in keys if square in digests]) for keys in near]
