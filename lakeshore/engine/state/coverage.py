"""Stores what decoding has shown about each point file, so that a later run need not decode it again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from lakeshore.engine.shuffle.footprint import Footprint, Stretch
from lakeshore.engine.stages.definitions import ENGINE_REVISION
from lakeshore.grid.tiles import Bounds, Tile
from lakeshore.io.points.inspection import Inspection
from lakeshore.io.storage import fingerprint, for_each, read_array, read_json, write_array, write_json

# The next tile often needs the same footprint. A file's name follows its content, so the cache stays true.
_read_footprint = lru_cache(64)(read_array)


@dataclass(frozen=True)
class SourceCoverage:
    """The true bounds and counts of a decoded source, and the tiles that it reaches."""

    points: int  # those that are used
    untimed: int  # points without a usable GPS time
    outliers: int
    bounds: Bounds | None
    times: list[float]  # the first and the last GPS time
    tiles: list[Tile]  # those that get its points or stream rows, if only in the halo
    core_tiles: list[Tile]  # those that get some inside the tile itself
    swept: list[Tile]  # the tiles that its footprint may reach
    stretches: list[Stretch]
    calibrated: dict[str, int]  # echoes by the origin of their sensor position, and saturated ones
    onward: int  # echoes after which their pulse went on
    later: int  # echoes that are not their pulse's first
    stream_counts: dict[str, int]  # what the point streams have counted
    inspection: Inspection

    def to_json(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "untimed": self.untimed,
            "strays": self.outliers,
            "bounds": self.bounds,
            "times": self.times,
            "tiles": self.tiles,
            "homes": self.core_tiles,
            "swept": self.swept,
            "stretches": self.stretches,
            "calibrated": self.calibrated,
            "onward": self.onward,
            "later": self.later,
            "stream_counts": self.stream_counts,
            "inspection": self.inspection.to_json(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "SourceCoverage":
        return cls(
            points=stored["points"],
            untimed=stored["untimed"],
            outliers=stored["strays"],
            bounds=stored["bounds"] and Bounds(*stored["bounds"]),
            times=stored["times"],
            tiles=list(map(tuple, stored["tiles"])),
            core_tiles=list(map(tuple, stored["homes"])),
            swept=list(map(tuple, stored["swept"])),
            stretches=list(map(tuple, stored["stretches"])),
            calibrated=stored["calibrated"],
            onward=stored["onward"],
            later=stored["later"],
            stream_counts=stored.get("stream_counts", {"unlabelled": stored.get("unlabelled", 0)}),
            inspection=Inspection.from_json(stored["inspection"]) if "inspection" in stored else Inspection(),
        )


@dataclass(frozen=True)
class CoverageStore:
    """The folder with each source's coverage (.json) and footprint (.npy). Workers write them."""

    folder: Path
    tile_size: int
    reach: Any  # JSON of the settings that decide which tiles a source reaches
    # By source key, the file names to use instead: those of coverages that were stored with another `reach`.
    renamed: Mapping[str, str] = field(default_factory=dict)

    def load(self, keys: Collection[str]) -> dict[str, SourceCoverage]:
        """Load the coverage of each of these sources that has one stored, by its key."""
        stored = {file.name for file in self.folder.glob("*")}
        paths = {key: self._path(key) for key in keys} if stored else {}
        paths = {
            key: path for key, path in paths.items() if {f"{path.name}.json", f"{path.name}.npy"} <= stored
        }
        coverages = for_each((path.with_suffix(".json") for path in paths.values()), self._read)
        return {key: coverage for key, coverage in zip(paths, coverages, strict=True) if coverage}

    @staticmethod
    def _read(path: Path) -> SourceCoverage | None:
        return None if (stored := read_json(path)) is None else SourceCoverage.from_json(stored)

    def save(self, key: str, coverage: SourceCoverage, footprint: Footprint) -> None:
        write_array(self._path(key).with_suffix(".npy"), footprint)
        write_json(self._path(key).with_suffix(".json"), coverage.to_json(), synced=False)

    def footprint(self, key: str) -> Footprint:
        return _read_footprint(self._path(key).with_suffix(".npy"))

    def name(self, key: str) -> str:
        """The name, without a suffix, of the two files that hold a source's coverage and footprint."""
        return self.renamed.get(key) or fingerprint(ENGINE_REVISION, key, self.tile_size, self.reach)

    def load_named(self, name: str) -> SourceCoverage | None:
        """Load a coverage by its file name, or return None. A run of other products may have stored it."""
        return self._read(self.folder / f"{name}.json") if (self.folder / f"{name}.npy").exists() else None

    def keep_only(self, names: Collection[str]) -> None:
        """Delete the coverages and footprints of all other names."""
        others = (file for file in self.folder.glob("*") if file.stem not in names)
        for_each(others, lambda file: file.unlink(missing_ok=True))

    def _path(self, key: str) -> Path:
        return self.folder / self.name(key)
