"""Sorts echoes into first, intermediate and last ones (section 4.2), and finds their attributes in a file.

Surveys store the echo width and the amplitude under many names, which USUAL_NAMES lists.
"""

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import Columns
from lakeshore.io.points.readers import INTENSITY
from lakeshore.io.points.reflectance import find_attribute
from lakeshore.kernels.compiling import Array

FIRST, INTERMEDIATE, LAST = range(3)  # LAST holds the single echoes too
ABOVE = 3  # is added for an echo above the least height of vegetation
KINDS = 6
USUAL_NAMES = {  # in any case and spacing
    "echo_width": ("Pulse width", "Echo width", "Width", "FWHM", "Echo FWHM", "Pulse FWHM", "EW"),
    "amplitude": ("Amplitude", "Echo amplitude", "Pulse amplitude", "Peak amplitude", "Ampl", "Amp"),
}


def kinds_of(points: Columns, heights: Array, least_height: float) -> Array:
    """Each echo's kind: FIRST, INTERMEDIATE or LAST, plus ABOVE if it is higher than `least_height`.

    An echo without a count of its pulse's echoes is taken for a single one.
    """
    number = points["return_number"]
    last = (number >= points["echo_count"]) | (points["echo_count"] <= 1)
    kinds = np.maximum(last * np.uint8(LAST), (number > 1).view(np.uint8))
    return kinds + (heights > least_height) * np.uint8(ABOVE)


def echo_ratio(multiple: Array, last: Array) -> Array:
    """First and intermediate echoes as a percentage of last and single ones (equation 1).

    It is 0 without any echo, and 100 without a last one.
    """
    return np.where(last > 0, 100 * multiple / np.maximum(last, 1), 100.0 * (multiple > 0))


def find_signal(source: Source, signal: str, stated: str | None) -> str | None:
    """The name of the file's attribute for `signal`, a key of USUAL_NAMES. `stated` is the user's name."""
    names = [INTENSITY, *source.attributes] if signal == "amplitude" else list(source.attributes)
    return next(
        filter(None, (find_attribute(names, name) for name in ([stated] if stated else USUAL_NAMES[signal]))),
        None,
    )


def unknown_signal(source: Source, signal: str, stated: str) -> LakeshoreError:
    """The error for an attribute that the user has named and no file has."""
    names = ", ".join([INTENSITY, *source.attributes] if signal == "amplitude" else source.attributes)
    cure = f"Set products.urban.{signal} to one of: {names}." if names else f"Remove products.urban.{signal}."
    return LakeshoreError(f"No file has the attribute '{stated}'. {cure}")
