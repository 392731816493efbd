"""Draws and saves matplotlib figures in the style that all of lakeshore's plots share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from lakeshore.io.storage import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, QUIET, ACCENT, SECOND = "#1d2a30", "#9aa8af", "#2166ac", "#e08214"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a class name with dollar signs is text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def drawing(path: Path | BinaryIO, title: str, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure of so many inches, and save it as a PNG after the `with` block. It needs no display."""
    from matplotlib import style  # loading it takes as long as a small run
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.suptitle(title, fontsize=12)
        yield figure
        with nullcontext(path) if isinstance(path, io.IOBase) else replacing(cast(Path, path)) as temporary:
            figure.savefig(temporary, format="png", dpi=120)


def short(name: str, length: int = 30) -> str:
    """Cut a name to `length` characters, with an ellipsis."""
    return name if len(name) <= length else f"{name[: length - 1]}…"
