"""Presents a calibration as sentences and tables, for the terminal and the run's report, and as plots."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration.advice import describe_origins, share, total_of
from lakeshore.calibration.positions import LONGEST_STEP
from lakeshore.calibration.radar_equation import Gain
from lakeshore.io.storage import write_json
from lakeshore.io.tables import write_csv
from lakeshore.kernels.compiling import Array
from lakeshore.report.figures import ACCENT, INK, QUIET, SECOND, drawing, short
from lakeshore.report.tables import Table, format_number, simulated_label, table_lines
from lakeshore.text import counted

_MOST_ROWS = 20  # of a table; the JSON has all
_TRACK_POINTS = 50_000  # in the plot

Paragraph = tuple[str, Table]


def sections(fit: dict[str, Any]) -> list[Paragraph]:
    """Describe a fit's position, gain, constant, overlap and saturation, each by a sentence and any table."""
    echoes, level = fit["echoes"], fit["saturation"]
    reaching = share(echoes.get("saturated", 0), total_of(echoes))
    saturated = f"{reaching} of the echoes reach {format_number(level, 'g')}"
    unchecked = f"not checked; set {fit['section']}.saturation"
    found = [
        _position(fit),
        _gain(fit["gain"]),
        _constant(fit),
        _overlap(fit["overlap"]),
        (f"Saturation: {unchecked if level is None else saturated}.", []),
    ]
    return [(text + _omitted(rows), rows[: _MOST_ROWS + 1] if len(rows) > 1 else []) for text, rows in found]


def calibration_lines(record: dict[str, Any]) -> list[str]:
    """Lay out every fit of a record for the terminal."""
    lines = []
    for fit in record["calibration"]:
        echoes = counted(total_of(fit["echoes"]), "sampled echo", "sampled echoes")
        lines.append(f"{fit['section'].capitalize()}{simulated_label(record)}, from {echoes}")
        for text, rows in sections(fit):
            lines += [text, *table_lines(rows)]
        if fixed := _fixed_keys(fit):
            lines.append(f"To keep this fit as files are added, set under {fit['section']}: {fixed}")
    return lines


def write_calibration(folder: Path, record: dict[str, Any], tracks: Sequence[Array]) -> None:
    """Write calibration.json, its plots, and any reconstructed track as CSV. Each fit has a track."""
    fits = record["calibration"]
    write_json(folder / "calibration.json", record, indent=1)
    rebuilt = [
        row
        for fit, track in zip(fits, tracks, strict=True)
        if not fit["trajectories"]
        for row in track.tolist()
    ]
    if rebuilt:
        write_csv(
            folder / "track.csv",
            [["time", "x", "y", "z", "source_id"], *([*row[1:], int(row[0])] for row in rebuilt)],
        )
    else:
        (folder / "track.csv").unlink(missing_ok=True)
    with drawing(
        folder / "calibration.png", f"Calibration{simulated_label(record)}", 11, 8 * len(fits)
    ) as figure:
        for panels, fit, track in zip(
            figure.subplots(2 * len(fits), 2).reshape(-1, 4), fits, tracks, strict=True
        ):
            used = [target for target in fit["targets"] if not target["left_out"]]
            drawings: dict[str, tuple[Callable[[Any, Any], None], Any]] = {
                "Track": (_draw_track, track),
                "Gain": (_draw_gain, fit["gain"] if fit["gain"] and "observed" in fit["gain"] else []),
                "Reference polygons": (_draw_targets, used),
                "Overlapping strips": (
                    _draw_overlap,
                    fit["overlap"]["pairs"][:_MOST_ROWS] if fit["overlap"] else [],
                ),
            }
            for panel, (title, (draw, content)) in zip(panels, drawings.items(), strict=True):
                panel.set_title(title if len(fits) == 1 else f"{title}: {fit['section']}")
                if len(content):
                    draw(panel, content)
                else:
                    panel.set_axis_off()
                    panel.text(0.5, 0.5, "none", ha="center", color=QUIET)


def _omitted(rows: Table) -> str:
    return f" The first {_MOST_ROWS} of {len(rows) - 1:,}:" if len(rows) > _MOST_ROWS + 1 else ""


def _position(fit: dict[str, Any]) -> Paragraph:
    columns = {
        "seconds": ".0f",
        "rays": ",",
        "height": ",.0f",
        "speed": ".1f",
        "off_line": ".1f",
        "miss": ".2f",
    }
    rows = [
        [
            f"{s['source_id']}{' (refused)' * bool(s['refused'])}",
            *(format_number(s[k], f) for k, f in columns.items()),
        ]
        for s in fit["strips"]
    ]
    clock = f" The points have {' and '.join(fit['clocks'])}." if fit["clocks"] else ""
    header = ["Strip", "Seconds", "Rays", "Height m", "Speed m/s", "Off straight m", "Rays miss by m"]
    return f"Sensor position: {describe_origins(fit['echoes'])}.{clock}", [header, *rows]


def _gain(gain: dict[str, Any] | None) -> Paragraph:
    if gain is None:
        return "Gain: not corrected.", []
    low, high = gain["range"]
    text = (
        f"Gain: {gain['model']} in {gain['field']}, which runs from {low:g} to {high:g}; "
        f"slope {gain['slope']:g} at level {gain['level']:g}, {'fitted' if gain['fitted'] else 'as given'}."
    )
    if "fits" not in gain:
        return text, []
    rows = [[name, f"{fit['slope']:g}", format_number(fit["scatter"])] for name, fit in gain["fits"].items()]
    header = ["Model", "Slope", f"Scatter in {counted(gain['areas'], 'homogeneous area')}"]
    return text, [header, ["none", "", format_number(gain["scatter_before"])], *rows]


def _constant(fit: dict[str, Any]) -> Paragraph:
    if fit["constant"] is None:
        return "Constant: none, since there are no reference polygons.", []
    rows = [
        [
            t["name"],
            f"{t['echoes']:,}",
            f"{t['saturated']:,}",
            f"{t['measured']:.3f}",
            format_number(t["calibrated"], ".3f"),
            format_number(t["residual"], "+z.3f"),
        ]
        for t in fit["targets"]
    ]
    beam = (
        f"{fit['beam_divergence']:g} mrad"
        if fit["beam_divergence"]
        else "a nominal 1 mrad (no cross section)"
    )
    origin = "fitted" if fit["constant_fitted"] else "as given"
    text = f"Constant: {fit['constant']:g}, {origin}, for {fit['attenuation']:g} dB/km and {beam}."
    return text, [["Reference polygon", "Echoes", "Saturated", "Measured", "Calibrated", "Residual"], *rows]


def _overlap(overlap: dict[str, Any] | None) -> Paragraph:
    if overlap is None:
        return "Overlap: no two strips share a sampled cell.", []
    rows = [
        [_pair(p), f"{p['cells']:,}", f"{p['before']:+z.1%}", f"{p['after']:+z.1%}"] for p in overlap["pairs"]
    ]
    text = (
        f"Overlap: in the median of {counted(overlap['cells'], 'cell')}, two strips differ in brightness by "
        f"{overlap['before']:.1%} before the corrections and {overlap['after']:.1%} after."
    )
    return text, [["Strips", "Cells", "Bias before", "Bias after"], *rows]


def _pair(pair: dict[str, Any]) -> str:
    return f"{pair['strips'][1]} against {pair['strips'][0]}"


def _fixed_keys(fit: dict[str, Any]) -> str:
    """Word the catalog keys that would fix the constant and the gain at their fitted values."""
    keys, gain = [], fit["gain"]
    if fit["constant"] and fit["constant_fitted"]:
        keys.append(f"constant: {fit['constant']:.3e}")
    if gain and gain["fitted"]:
        keys.append(
            f"gain: {{{', '.join(f'{key}: {gain[key]}' for key in ('field', 'model', 'slope', 'level'))}}}"
        )
    return " and ".join(keys)


def _draw_track(panel: Any, track: Array) -> None:
    breaks = np.flatnonzero((np.diff(track[:, 0]) != 0) | (np.diff(track[:, 1]) > LONGEST_STEP)) + 1
    for begin, end in pairwise([0, *breaks, len(track)]):
        part = track[begin : end : len(track) // _TRACK_POINTS + 1]
        panel.plot(part[:, 2], part[:, 3], color=ACCENT, linewidth=1)
        if len(breaks) < _MOST_ROWS:
            panel.plot(*part[0, 2:4], "o", color=ACCENT, markersize=3)
            panel.annotate(f" z {np.median(part[:, 4]):,.0f} m", part[0, 2:4], va="bottom", fontsize=8)
    panel.set_aspect("equal", "datalim")
    panel.ticklabel_format(style="plain")
    panel.locator_params(nbins=5)
    panel.set(xlabel="x (m); a dot marks the start", ylabel="y (m)")


def _draw_gain(panel: Any, gain: dict[str, Any]) -> None:
    values = np.linspace(gain["range"][0], gain["range"][1], 100)
    for (model, fit), colour in zip(gain["fits"].items(), (SECOND, ACCENT), strict=True):
        label = f"{model}, scatter {fit['scatter']:.1%}"
        panel.plot(values, Gain(model, fit["slope"], gain["level"]).factor(values), color=colour, label=label)
    panel.plot(
        gain["observed"]["gain"], gain["observed"]["factor"], ".", color=INK, label="homogeneous areas"
    )
    panel.set(xlabel=gain["field"], ylabel="Amplification")
    panel.legend()


def _draw_targets(panel: Any, targets: list[dict[str, Any]]) -> None:
    measured, calibrated = np.array([(target["measured"], target["calibrated"]) for target in targets]).T
    top = 1.2 * max(measured.max(), calibrated.max())
    panel.fill_between([0, top], [0, 0.95 * top], [0, 1.05 * top], color=QUIET, alpha=0.3, label="within 5%")
    panel.plot(measured, calibrated, "o", color=ACCENT)
    for target in targets[:_MOST_ROWS]:
        panel.annotate(
            short(target["name"].partition(" (")[0]),
            (target["measured"], target["calibrated"]),
            (6, -8),
            textcoords="offset points",
        )
    panel.set(xlabel="Measured reflectance", ylabel="Calibrated reflectance", xlim=(0, top), ylim=(0, top))
    panel.legend(loc="upper left")


def _draw_overlap(panel: Any, pairs: list[dict[str, Any]]) -> None:
    rows = np.arange(len(pairs))
    for key, shift, colour in (("before", -0.18, QUIET), ("after", 0.18, ACCENT)):
        panel.barh(rows + shift, [100 * pair[key] for pair in pairs], 0.34, color=colour, label=key)
    panel.axvline(0, color=INK, linewidth=0.8)
    panel.set_yticks(rows, list(map(_pair, pairs)))
    panel.invert_yaxis()
    panel.set_xlabel("Median difference in brightness (%)")
    panel.legend()
