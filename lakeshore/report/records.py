"""What the public functions return: objects that print as their command does, and show well in a notebook."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.io.storage import locate, write_text
from lakeshore.report.tables import problem_lines

if TYPE_CHECKING:  # a run that only maps need not load it
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Record:
    """The result of a command.

    `figures` holds all that it prints for --json, `lines` its text, and `pictures` the PNG files that it
    wrote.
    """

    figures: dict[str, Any]
    lines: Sequence[str]
    pictures: Sequence[Path] = ()

    @property
    def warnings(self) -> list[str]:
        return self.figures.get("warnings", [])

    @property
    def failures(self) -> list[str]:
        """The input that was left out."""
        return self.figures.get("failures", [])

    def __repr__(self) -> str:
        return "\n".join([*self.lines, *problem_lines(self.warnings, self.failures)])

    def _repr_html_(self) -> str:
        return as_html(repr(self), [path.read_bytes() for path in self.pictures])


class Assessment(Record):
    """The accuracy of a class map."""

    @property
    def overall_accuracy(self) -> float:
        return self.figures["overall_accuracy"]

    @property
    def kappa(self) -> float | None:
        return self.figures["kappa"]

    @property
    def design(self) -> str:
        """How the plots were taken to be drawn: "simple", "stratified", or in "strata" of their own."""
        return self.figures["design"]

    @property
    def areas(self) -> "pd.DataFrame":
        """The mapped and the estimated hectares of each class. It is empty for a matrix without hectares."""
        import pandas as pd

        return pd.DataFrame((self.figures["areas"] or {}).get("classes", {"name": []})).set_index("name")

    @property
    def plots(self) -> "pd.DataFrame":
        """The true class, the mapped class and the position of each plot that was judged."""
        import pandas as pd

        return pd.DataFrame(self.figures.get("plots", []))

    @property
    def classes(self) -> "pd.DataFrame":
        """The samples, user's accuracy and producer's accuracy of each class, with their 95% intervals."""
        import pandas as pd

        return pd.DataFrame(self.figures["classes"]).set_index("name")

    @property
    def matrix(self) -> "pd.DataFrame":
        import pandas as pd

        names = self.classes.index
        return pd.DataFrame(self.figures["matrix"], names.rename("mapped"), names.rename("reference"))


class Change(Record):
    """The change between two class maps or two runs."""

    @property
    def transitions(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.figures["transitions"] or {"code": []}).set_index("code")


@dataclass(frozen=True, repr=False, kw_only=True)
class Fit(Record):
    """A fitted rule set or model. `file` is for the catalog of the next run."""

    file: Path


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan(Record):
    """The forecast of a run. Memory and disk are in bytes."""

    files: int  # of points
    points: int
    tiles: int
    crs: str
    worker_memory: float
    scratch: float
    results: float
    output_files: int  # with the folders
    temporary_files: int  # at most, while the run lasts


class Status(Record):
    """The state of a run."""

    @property
    def state(self) -> str:
        """running, complete, incomplete, stopped, failed or died."""
        return self.figures["state"]

    @property
    def tiles(self) -> dict[str, int] | None:
        """How many are done, failed and pending."""
        return self.figures["tiles"]

    def __repr__(self) -> str:
        return "\n".join(self.lines)


@dataclass(frozen=True, repr=False)
class Page:
    """An interactive map, which shows in a notebook."""

    html: str
    still: bytes = b""  # a PNG of it, for a notebook that is not trusted or a site that allows no frames

    def __repr__(self) -> str:
        return "An interactive map. Show it in a notebook, or save it."

    def save(self, path: str | Path) -> None:
        write_text(locate(path), self.html)

    def _repr_html_(self) -> str:
        """The frame covers the still picture, which is all that remains where frames are taken out."""
        still = f'src="{_data_url(self.still)}" height="400"'
        cover = "position: absolute; inset: 0; width: 100%; height: 100%; border: 0; background: #fff"
        return (
            '<div style="position: relative; width: 100%; height: 37rem; overflow: hidden">'
            f'<img {still} alt="The map" style="max-width: 100%; height: 30rem; object-fit: contain">'
            "<p>To pan and zoom, run this cell again or trust the notebook.</p>"
            f'<iframe sandbox="allow-scripts" srcdoc="{html.escape(self.html)}" style="{cover}">'
            "</iframe></div>"
        )


def as_html(text: str, pictures: Sequence[bytes] = ()) -> str:
    images = "".join(f'<img src="{_data_url(picture)}">' for picture in pictures)
    return f'<pre style="white-space: pre-wrap">{html.escape(text)}</pre>{images}'


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
