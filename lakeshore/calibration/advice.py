"""Words the warnings about a calibration, from the record that `fitting.fit` returns."""

from collections.abc import Mapping
from typing import Any

from lakeshore.calibration.positions import ORIGINS
from lakeshore.errors import name_some
from lakeshore.text import counted

ORIGIN_NAMES = {
    "trajectory": "the trajectory",
    "echoes": "a track reconstructed from pulses with several echoes",
    "scan_angle": "flying height and scan angle",
    "unknown": "unknown",
}
_RESIDUAL = 0.1  # share of a polygon's reflectance that is worth a warning
_SATURATED = 0.005  # share of the echoes, likewise
_GAIN_ERROR = 0.05  # of the gain function over its range, likewise
_WORSE = 0.005  # by which strips may agree less after the corrections without a warning


def share(part: float, whole: float) -> str:
    """Format a share as a percentage that reads 0% or 100% only when it is exactly that."""
    value = part / max(whole, 1)
    if 0 < value < 0.001 or 0.999 < value < 1:
        return "<0.1%" if value < 0.5 else ">99.9%"
    return f"{value:.1%}".replace(".0%", "%")


def total_of(echoes: Mapping[str, int]) -> int:
    """Add up the echoes over all origins of the sensor's position."""
    return sum(echoes.get(origin, 0) for origin in ORIGINS)


def describe_origins(echoes: Mapping[str, int]) -> str:
    """Say where the sensor's position came from, and for what share of the echoes."""
    used = [origin for origin in ORIGINS if echoes.get(origin)]
    return "; ".join(f"{ORIGIN_NAMES[o]} ({share(echoes[o], total_of(echoes))} of the echoes)" for o in used)


def advise(record: Mapping[str, Any]) -> list[str]:
    """List the warnings about a fit's sensor positions, reference polygons and amplitudes."""
    return [*_on_positions(record), *_on_targets(record), *_on_amplitudes(record)]


def ask_for_areas(section: str) -> str:
    """The advice to give homogeneous areas, for a gain that cannot be fitted well without them."""
    return f"Give {section}.gain.areas: polygons of one surface that were flown with several gains."


def left_out(record: Mapping[str, Any]) -> list[str]:
    """List a warning for each polygon that the calibration could not use."""
    return [
        *(
            f"The reference polygon {t['name']} {t['left_out']}, so it was not used."
            for t in record["targets"]
            if t["left_out"]
        ),
        *(
            f"The homogeneous area {label} has no points in it, so it was not used."
            for label in record["empty_areas"]
        ),
    ]


def _on_positions(record: Mapping[str, Any]) -> list[str]:
    echoes, key, advice = record["echoes"], record["section"], []
    if refused := [f"strip {s['source_id']} ({s['refused']})" for s in record["strips"] if s["refused"]]:
        advice.append(f"No track could be reconstructed for {name_some(refused)}.")
    if echoes.get("unknown"):
        advice.append(
            f"The sensor's position is unknown for {share(echoes['unknown'], total_of(echoes))} of the "
            f"echoes, so they have no reflectance. Set {key}.trajectory or {key}.flying_height."
        )
    if echoes.get("scan_angle") and not record["scan_angles"]:
        advice.append(
            "The scan angles are all 0, so echoes without a track are corrected as if seen from above."
        )
    return advice


def _on_targets(record: Mapping[str, Any]) -> list[str]:
    used = [target for target in record["targets"] if not target["left_out"]]
    off = [
        f"{t['name']} ({t['calibrated']:.3f} for {t['measured']:.3f})"
        for t in used
        if abs(t["residual"]) > _RESIDUAL * t["measured"]
    ]
    if off:
        return [
            f"The calibrated reflectance is over {_RESIDUAL:.0%} from the measured one in {name_some(off)}. "
            "Check the polygons, the gain, and that the intensity is proportional to the received power."
        ]
    if len(used) == 1 and record["constant_fitted"]:
        return ["One reference polygon fits any constant exactly, so nothing checks it. Add a second."]
    return []


def _on_amplitudes(record: Mapping[str, Any]) -> list[str]:
    echoes, gain, overlap, advice = record["echoes"], record["gain"], record["overlap"], []
    if echoes.get("saturated", 0) > _SATURATED * total_of(echoes):
        advice.append(
            f"{share(echoes['saturated'], total_of(echoes))} of the echoes are saturated (amplitude "
            f"{record['saturation']:g}). Glints on water are harmless. Elsewhere, cells with many come "
            "out too dark, since they give no reflectance."
        )
    error = gain["slope_error"] * (gain["range"][1] - gain["range"][0]) if gain and gain["fitted"] else 0
    if error > _GAIN_ERROR:
        advice.append(
            f"The gain function is uncertain by {error:.0%} over its range, from "
            f"{counted(gain['areas'], 'area')}. {ask_for_areas(record['section'])}"
        )
    if overlap and overlap["after"] > overlap["before"] + _WORSE:
        advice.append(
            f"Overlapping strips agree less after the corrections ({overlap['after']:.1%} apart) than before "
            f"({overlap['before']:.1%}). The intensity may be corrected for range already: if so, replace "
            "'calibration' with reflectance.scale."
            + ("" if gain else " Or the scanner may vary its gain: if so, set calibration.gain.")
        )
    return advice
