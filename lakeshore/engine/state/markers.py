"""Records a finished fit, map or other single result in a marker: a small file of its own.

A marker holds the fingerprint of the settings and inputs that its result was made from, so the result is up
to date while that stays the same. Tiles are too many for a file each, and theirs are in `shard_store`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lakeshore.io.storage import for_each, read_json, remove_files, remove_tree, sync, write_json

UNFINISHED = "unfinished"  # the fingerprint of a result that has no marker


class Marker(NamedTuple):
    fingerprint: str
    details: Mapping[str, Any]  # JSON that its task has left, such as counts or a fitted model


@dataclass(frozen=True)
class Markers:
    """Reads and writes the markers under one folder. Each is named by its stage and its part."""

    folder: Path

    def read(self, stage: str, part: str) -> Marker:
        """Read a part's marker. One that is missing or empty reads as unfinished."""
        stored = read_json(self.folder / stage / part)
        if isinstance(stored, dict):
            return Marker(stored.pop("fingerprint"), stored)
        return Marker(stored if isinstance(stored, str) else UNFINISHED, {})

    def parts(self, stage: str) -> set[str]:
        """The parts of a stage that have a marker."""
        return {file.name for file in (self.folder / stage).glob("[!.]*")}

    def load(self, stage: str) -> dict[str, Marker]:
        """Every marker of a stage, by the name of its part."""
        files = [self.folder / stage / part for part in self.parts(stage)]
        markers = for_each(files, lambda file: self.read(stage, file.name))
        return {file.name: marker for file, marker in zip(files, markers, strict=True)}

    def write(self, stage: str, part: str, state: str, details: Mapping[str, Any] | None = None) -> None:
        """Mark a part as finished with the fingerprint `state`. Its result must be on the disk by now."""
        write_json(self.folder / stage / part, {"fingerprint": state, **details} if details else state)

    def reset(self, stage: str) -> None:
        """Forget all that a stage has done."""
        remove_tree(self.folder / stage)
        sync([self.folder])

    def stages(self) -> list[str]:
        return [folder.name for folder in self.folder.glob("[!.]*")]

    def remove(self, stage: str, parts: Iterable[str]) -> None:
        remove_files(self.folder / stage, parts)
