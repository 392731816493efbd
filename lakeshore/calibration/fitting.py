"""Fits one calibration section to its samples: the track, the gain function and then the constant.

One worker runs `fit`, for `engine.calibration`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration.advice import ask_for_areas
from lakeshore.calibration.gain import Areas, fit_gain, flat_areas
from lakeshore.calibration.positions import ORIGINS, TRAJECTORY, clock_name, is_week_time
from lakeshore.calibration.radar_equation import Gain, Radiometry
from lakeshore.calibration.samples import SamplePart, as_columns, load_sample
from lakeshore.calibration.setup import Setup, radiometry_of
from lakeshore.calibration.targets import Target, fit_constant, measure_target
from lakeshore.calibration.tracks import find_track
from lakeshore.calibration.visits import Visits, compare_strips
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import Columns, select
from lakeshore.io.storage import write_array
from lakeshore.kernels.compiling import Array

WIDEST_LOOK = 65.0  # degrees from the vertical; a trajectory that gives more belongs elsewhere
_FEWEST_GAIN_ECHOES = 30
_FULL_SCALES = (1023, 4095, 16_383, 65_280)  # of intensities with 10, 12 or 14 bits, or 8 shifted to 16


def fit(setup: Setup, parts: Sequence[SamplePart], folder: Path, track: Path) -> dict[str, Any]:
    """Fit a setup to the samples in `folder`, write its track, and return the record of the fit.

    docs/calibration.md lists the record's keys.
    """
    rows, weekly, strips = find_track(setup, parts, folder)
    write_array(track, rows)
    echoes, inside = (
        as_columns(np.concatenate([load_sample(folder, part, kind) for part in parts]))
        for kind in ("echoes", "inside")
    )
    record: dict[str, Any] = {"section": setup.key, "weekly_track": weekly, "gain": None, "constant": 1.0}
    record["saturation"] = _saturation(setup, np.append(echoes["recorded"], inside["recorded"]))
    unfitted = radiometry_of(setup, record, parts[0].signals, track)
    for part in parts if setup.trajectories else ():
        probes = as_columns(load_sample(folder, part, "probes"))
        _check_trajectory(unfitted, probes, part.source.path, setup.key)
    echoes, inside = (_observe(unfitted, points) for points in (echoes, inside))
    if len(echoes["x"]) and not np.isfinite(echoes["up"]).any():
        raise _no_position_error(setup, [strip.refused for strip in strips if strip.refused])

    visits = Visits.find(echoes, (echoes["echo_count"] <= 1) & np.isfinite(echoes["up"]))
    gain, record["gain"] = _find_gain(setup, visits, echoes, inside)
    for points in (echoes, inside):
        points["response"] /= gain.factor(points["gain"]) if gain else 1
    targets = [
        measure_target(label, measured, select(inside, inside["polygon"] == number))
        for number, (label, measured) in enumerate(zip(setup.labels, setup.reflectances, strict=False))
    ]
    constant = setup.settings.constant or _fitted_constant(setup, targets)
    raw = 10 ** (echoes["recorded"] / 10) if unfitted.signals.decibels else echoes["recorded"]
    weeks = set(is_week_time(echoes["time"][echoes["time"] != 0]).tolist())
    counts = np.bincount(echoes["origin"], minlength=len(ORIGINS)).tolist()
    return record | {
        "entries": sorted({source.entry for source, _ in setup.sources}),
        "constant": constant,
        "constant_fitted": setup.settings.constant is None,
        "attenuation": setup.settings.attenuation,
        "beam_divergence": setup.settings.beam_divergence,
        "clocks": [clock_name(week) for week in sorted(weeks)],
        "trajectories": [str(path) for path in setup.trajectories],
        "echoes": dict(zip(ORIGINS, counts, strict=True)) | {"saturated": int(echoes["saturated"].sum())},
        "scan_angles": bool(echoes["scan_angle"].any()),
        "strips": [strip.to_json() for strip in strips],
        "targets": [target.figures(constant) for target in targets],
        "empty_areas": [
            label
            for number, label in enumerate(setup.labels)
            if number >= len(targets) and number not in inside["polygon"]
        ],
        "overlap": compare_strips(visits, raw, echoes["response"]),
    }


def _observe(radiometry: Radiometry, points: Columns) -> Columns:
    """Add the columns of each echo's beam, `saturated` and `response`.

    The response is the reflectance for a constant of 1, before the gain is taken out.
    """
    beams = radiometry.positions.beams(points)
    backscatter = radiometry.backscatter(points, radiometry.normalised(points, beams))
    found = {"response": backscatter / (4 * beams.up), "saturated": radiometry.saturated(points)}
    return points | vars(beams) | found


def _saturation(setup: Setup, recorded: Array) -> float | None:
    """The amplitude that saturates the receiver: as stated, or guessed from the highest intensity."""
    if setup.settings.saturation is not None or setup.sources[0][1].amplitude:
        return setup.settings.saturation
    highest = int(recorded.max(initial=0))
    return 255 if highest <= 255 else highest if highest in _FULL_SCALES else 65_535


def _check_trajectory(radiometry: Radiometry, probes: Columns, path: Path, key: str) -> None:
    """Raise if the trajectory sees most of these echoes from further off the vertical than `WIDEST_LOOK`."""
    beams = radiometry.locate(probes, path)
    up = beams.up[beams.origin == TRAJECTORY]
    if len(up) and np.mean(up > np.cos(np.radians(WIDEST_LOOK))) < 0.5:
        raise LakeshoreError(
            f"The trajectory covers the times of {path}, but does not pass over its points. It may be that "
            f"of another week, or in another CRS: check {key}.trajectory, and its crs and height_offset."
        )


def _no_position_error(setup: Setup, reasons: list[str]) -> LakeshoreError:
    if (stated := setup.settings.flying_altitude) is not None:
        return LakeshoreError(
            f"{setup.key}.flying_altitude, {stated:g} m, lies below the points. Correct it."
        )
    cause = f", and no track can be reconstructed: {reasons[0]}" if reasons else ""
    return LakeshoreError(
        f"Calibration needs the sensor's position{cause}. Set {setup.key}.trajectory, or else "
        f"{setup.key}.flying_height."
    )


def _find_gain(
    setup: Setup, visits: Visits, echoes: Columns, inside: Columns
) -> tuple[Gain | None, dict[str, Any] | None]:
    """Return the gain function, as given or fitted, and its figures. Both are None without a gain field."""
    if (entry := setup.settings.gain) is None:
        return None, None
    if entry.areas:
        single = select(inside, (inside["echo_count"] <= 1) & (inside["polygon"] >= len(setup.reflectances)))
        single = select(single, np.lexsort([single[name] for name in ("y", "x", "time", "polygon")]))
        areas = Areas.of(single["polygon"], single["gain"], single["response"])
    else:
        areas = flat_areas(visits, echoes["z"], echoes["gain"], echoes["response"])
    gain, figures = None, dict[str, Any]()
    if entry.slope is not None and entry.level is not None and entry.model != "auto":
        gain = Gain(entry.model, entry.slope, entry.level)
    values = echoes["gain"][np.isfinite(echoes["gain"])]
    limits = [float(values.min()), float(values.max())] if len(values) else [0.0, 0.0]
    areas = areas.only(np.isfinite(gain.factor(areas.gain))) if gain else areas
    fitted = gain is None
    if len(areas.area) >= _FEWEST_GAIN_ECHOES:
        gain, figures = fit_gain(areas, entry.model, gain)
    if gain is None and limits[0] == limits[1]:
        raise LakeshoreError(
            f"The gain field '{entry.field}' is {limits[0]:g} in all sampled echoes. "
            f"Name another in {setup.key}.gain.field, or remove 'gain'."
        )
    if gain is None:
        raise LakeshoreError(
            f"The gain field '{entry.field}' varies within no homogeneous area, so its effect cannot be "
            f"fitted. {ask_for_areas(setup.key)}"
        )
    return gain, gain.to_json() | {"field": entry.field, "range": limits, "fitted": fitted} | figures


def _fitted_constant(setup: Setup, targets: list[Target]) -> float | None:
    constant = fit_constant(targets)
    if targets and constant is None:
        causes = "; ".join(f"{target.name} {target.left_out}" for target in targets[:5])
        raise LakeshoreError(
            f"No reference polygon can give the calibration constant: {causes}. Check that they lie on open "
            f"ground in the survey, and their CRS ({setup.key}.reference.crs)."
        )
    return constant
