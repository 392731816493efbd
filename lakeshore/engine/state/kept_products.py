"""Lets a run go on when an input is unreadable, by leaving the products that need it as they are."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from glob import has_magic
from pathlib import Path
from typing import Any

from lakeshore.engine.state.kept_tiles import FROM_EARLIER_RUN
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError, name_some
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate_input
from lakeshore.io.summary import ProductRecord

_NO_INPUTS = ("output", "scratch")  # the keys of the catalog whose paths are not inputs


@dataclass
class Outages:
    """Collects the outages of a run: inputs that an earlier run has named, and that cannot be read now.

    Any other unreadable input is taken for the user's mistake, and its error is raised.
    """

    output: Output
    folder: Path  # what the catalog's paths are relative to
    earlier: dict[str, ProductRecord]  # empty if no outage is to be passed over
    failures: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)  # the names of the unreadable files of field checks
    _errors: list[UnreadableFileError] = field(default_factory=list)

    @contextmanager
    def keeping_products(self, products: Sequence[str]) -> Iterator[None]:
        """Leave the `with` block quietly at an outage, and note that these products stay as they are."""
        try:
            yield
        except UnreadableFileError as error:
            stored = [name for name in products if name in self.earlier]
            causes = error.causes if isinstance(error, UnreadableFilesError) else {error.path: str(error)}
            if not (self._were_named(causes, stored) and self._are_whole(stored)):
                raise
            outcome = f"The results of {name_some(stored, 9)} are from the earlier run."
            if new := [name for name in products if name not in stored]:
                outcome += f" Not made: {name_some(new, 9)}."
            self.failures += [f"{cause} {outcome}" for cause in causes.values()]
            self._errors.append(error)

    def keeps_check(self, path: Path, error: Exception) -> bool:
        """Note an unreadable file of field checks, and return True, if an earlier run has named it.

        Its figures then stay as they are.
        """
        if named := self._were_named([path], self.earlier):
            self.failures.append(f"{error} {FROM_EARLIER_RUN}")
            self.checks.append(path.name)
        return named

    def require_some_input(self) -> None:
        """For a run that has made nothing: raise unless some of its points or images could be read."""
        if all(isinstance(error, UnreadableFilesError) and error.none_read for error in self._errors):
            raise LakeshoreError(f"{self._errors[0]} The results of the earlier run are kept.")

    def _were_named(self, paths: Collection[Path | None], products: Collection[str]) -> bool:
        """Whether the runs that made these products have named one of the files, by itself or with others."""
        named, patterns = set(), set()
        for record in (self.earlier[name] for name in products):
            settings = {key: value for key, value in record["settings"].items() if key not in _NO_INPUTS}
            files = [entry["path"] for entry in record["inputs"]]
            files += [file for fit in record["calibration"] for file in fit["trajectories"]]
            named.update(files)
            for text in set(_texts(settings)):
                with suppress(LakeshoreError, OSError, ValueError):  # most settings are no path
                    place = locate_input(text, self.folder)
                    named.update([str(place), str(place.resolve())])
                    patterns.update([str(place)] if has_magic(text) else [])
        return any(
            not named.isdisjoint(_with_folders(path)) or any(fnmatch(path, pattern) for pattern in patterns)
            for path in map(str, paths)
        )

    def _are_whole(self, products: Collection[str]) -> bool:
        """Whether the cube holds finished results of all these products."""
        cube = Cube.find(self.output.cube)
        finished = cube and cube.complete and set(cube.unfinished).isdisjoint(products)
        return bool(cube and finished and all(cube.layers(name) for name in products))


def _with_folders(path: str) -> list[str]:
    """A path, and each folder above it."""
    return [path, *(path[: found.start()] for found in re.finditer(r"[/\\]", path))]


def _texts(content: Any) -> Iterator[str]:
    """Yield every string among the values of nested JSON."""
    if isinstance(content, dict | list):
        for value in content.values() if isinstance(content, dict) else content:
            yield from _texts(value)
    elif isinstance(content, str) and content:
        yield content
