"""What decoding each source has taught, kept so that a later run need not decode it again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from lakeshore.engine.shuffle.footprint import Footprint, Stretch
from lakeshore.engine.stages.definitions import ENGINE_REVISION
from lakeshore.grid.tiles import Bounds, Tile
from lakeshore.io.storage import fingerprint, for_each, read_array, read_json, write_array, write_json

_read_footprint = lru_cache(64)(
    read_array
)  # a file's name follows its content, and the next tile needs it too


@dataclass(frozen=True)
class SourceCoverage:
    points: int  # that are used
    untimed: int
    outliers: int
    bounds: Bounds | None
    times: list[float]  # the first and the last
    tiles: list[Tile]  # that have its points, dropouts or lows, if only in the halo
    core_tiles: list[Tile]  # that have them inside
    swept: list[Tile]  # that its footprint may reach
    stretches: list[Stretch]
    calibrated: dict[str, int]  # echoes by the origin of their sensor position, and saturated ones
    onward: int  # echoes after which their pulse went on
    later: int  # echoes that are not their pulse's first
    stream_counts: dict[str, int]  # what the point streams have counted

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
        )


@dataclass(frozen=True)
class CoverageStore:
    folder: Path
    tile_size: int
    reach: Any  # JSON: what decides the tiles that a source feeds
    renamed: Mapping[str, str] = field(
        default_factory=dict
    )  # by key, the records that another reach has left

    def load(self, keys: Collection[str]) -> dict[str, SourceCoverage]:
        """Those that it has."""
        stored = {file.name for file in self.folder.glob("*")}
        paths = {key: self._path(key) for key in keys} if stored else {}
        paths = {
            key: path for key, path in paths.items() if {f"{path.name}.json", f"{path.name}.npy"} <= stored
        }
        records = for_each((path.with_suffix(".json") for path in paths.values()), self._read)
        return {key: record for key, record in zip(paths, records, strict=True) if record}

    @staticmethod
    def _read(path: Path) -> SourceCoverage | None:
        return None if (stored := read_json(path)) is None else SourceCoverage.from_json(stored)

    def save(self, key: str, record: SourceCoverage, footprint: Footprint) -> None:
        write_array(self._path(key).with_suffix(".npy"), footprint)
        write_json(self._path(key).with_suffix(".json"), record.to_json(), synced=False)

    def footprint(self, key: str) -> Footprint:
        return _read_footprint(self._path(key).with_suffix(".npy"))

    def name(self, key: str) -> str:
        """Of the files that hold a source's record."""
        return self.renamed.get(key) or fingerprint(ENGINE_REVISION, key, self.tile_size, self.reach)

    def load_named(self, name: str) -> SourceCoverage | None:
        """A record that a run of other products may have left."""
        return self._read(self.folder / f"{name}.json") if (self.folder / f"{name}.npy").exists() else None

    def keep_only(self, names: Collection[str]) -> None:
        others = (file for file in self.folder.glob("*") if file.stem not in names)
        for_each(others, lambda file: file.unlink(missing_ok=True))

    def _path(self, key: str) -> Path:
        return self.folder / self.name(key)
