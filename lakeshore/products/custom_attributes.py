"""Finds the attributes that a user's own product asks for, in the point files and then in a window."""

from collections.abc import Sequence

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.grid.points import ANGLE_STEP, Columns, Fields
from lakeshore.io.points.conversion import PLAIN_FIELDS
from lakeshore.io.points.readers import EXTRA, ON_REQUEST
from lakeshore.io.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS
from lakeshore.kernels.compiling import Array

USUALLY_GIVEN = ("return_number", "echo_count", "source_id", "reflectance")
_STANDARD = {name: name for name in (*USUALLY_GIVEN, "classification", "time", "scan_angle", "channel")} | {
    "gps_time": "time",  # as laspy names them
    "number_of_returns": "echo_count",
    "point_source_id": "source_id",
}


def needs_flight(name: str) -> bool:
    """Whether the engine carries this attribute only in a run that follows the strips and their pulses."""
    return name in _STANDARD and _STANDARD[name] not in PLAIN_FIELDS


def further_fields(names: Sequence[str]) -> Fields:
    """The columns that the engine must carry for these attributes, beyond its usual ones."""
    return {EXTRA + name: np.float64 for name in names if name not in _STANDARD}


def found_in(names: Sequence[str], source: Source) -> dict[str, str]:
    """For each further column that a file can fill, the file's own name for it. Case does not matter."""
    offered = (*ON_REQUEST, *source.attributes)
    spelt = {name.lower(): name for name in offered} | {name: name for name in offered}
    found = {name: spelt.get(name) or spelt.get(name.lower()) for name in names if name not in _STANDARD}
    return {EXTRA + name: attribute for name, attribute in found.items() if attribute}


def check_sources(product: str, names: Sequence[str], sources: Sequence[Source]) -> list[str]:
    """Raise for an attribute that no file has, and return a warning for one that some files lack."""
    warnings = []
    for name in (name for name in names if name not in _STANDARD):
        lacking = [source.path.name for source in sources if not found_in([name], source)]
        if sources and len(lacking) == len(sources):
            known = {*_STANDARD, *ON_REQUEST, *(other for source in sources for other in source.attributes)}
            raise LakeshoreError(
                f"{product} asks for the attribute '{name}', which no point file has. "
                f"{suggest(name, sorted(known))}"
            )
        if lacking:
            warnings.append(f"No attribute '{name}' in {name_some(lacking)}, so {product} gets NaN there.")
    return warnings


def values_of(name: str, points: Columns) -> Array:
    """A copy of an attribute in the units that `Product` promises."""
    values = points[column := _STANDARD.get(name, EXTRA + name)]
    if column == "time":
        return np.where(values == 0, np.nan, values)
    if column == "reflectance":
        return np.where(values == NO_REFLECTANCE, np.nan, values / REFLECTANCE_STEPS)
    return values * ANGLE_STEP if column == "scan_angle" else values.copy()
