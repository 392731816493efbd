"""What decoding each source has taught, kept so that a later run need not decode it again."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from lakeshore.catalog.grid import Bounds, Tile
from lakeshore.points.footprint import Footprint, Stretch
from lakeshore.storage import fingerprint, for_each, read_array, read_json, write_array, write_json

ROUTING_REVISION = 4  # raise it when the same source would give other points, dropouts or footprints

_read_footprint = lru_cache(64)(
    read_array
)  # a file's name follows its content, and the next tile needs it too


@dataclass(frozen=True)
class Record:
    points: int  # that are used
    untimed: int
    strays: int
    bounds: Bounds | None
    times: list[float]  # the first and the last
    tiles: list[Tile]  # that have its points, dropouts or lows, if only in the halo
    homes: list[Tile]  # that have them inside
    swept: list[Tile]  # that its footprint may reach
    stretches: list[Stretch]
    calibrated: dict[str, int]  # echoes by the origin of their sensor position, and saturated ones
    onward: int  # echoes after which their pulse went on
    later: int  # echoes that are not their pulse's first
    unlabelled: int  # points whose ground is not known, if lows were asked for

    def to_json(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "untimed": self.untimed,
            "strays": self.strays,
            "bounds": self.bounds,
            "times": self.times,
            "tiles": self.tiles,
            "homes": self.homes,
            "swept": self.swept,
            "stretches": self.stretches,
            "calibrated": self.calibrated,
            "onward": self.onward,
            "later": self.later,
            "unlabelled": self.unlabelled,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Record":
        return cls(
            points=stored["points"],
            untimed=stored["untimed"],
            strays=stored["strays"],
            bounds=stored["bounds"] and Bounds(*stored["bounds"]),
            times=stored["times"],
            tiles=list(map(tuple, stored["tiles"])),
            homes=list(map(tuple, stored["homes"])),
            swept=list(map(tuple, stored["swept"])),
            stretches=list(map(tuple, stored["stretches"])),
            calibrated=stored["calibrated"],
            onward=stored["onward"],
            later=stored["later"],
            unlabelled=stored["unlabelled"],
        )


@dataclass(frozen=True)
class Ledger:
    folder: Path
    tile_size: int
    reach: Any  # JSON: what decides the tiles that a source feeds
    renamed: Mapping[str, str] = field(
        default_factory=dict
    )  # by key, the records that another reach has left

    def load(self, keys: Collection[str]) -> dict[str, Record]:
        """Those that it has."""
        stored = {file.name for file in self.folder.glob("*")}
        paths = {key: self._path(key) for key in keys} if stored else {}
        paths = {
            key: path for key, path in paths.items() if {f"{path.name}.json", f"{path.name}.npy"} <= stored
        }
        records = for_each((path.with_suffix(".json") for path in paths.values()), self._read)
        return {key: record for key, record in zip(paths, records, strict=True) if record}

    @staticmethod
    def _read(path: Path) -> Record | None:
        return None if (stored := read_json(path)) is None else Record.from_json(stored)

    def save(self, key: str, record: Record, footprint: Footprint) -> None:
        write_array(self._path(key).with_suffix(".npy"), footprint)
        write_json(self._path(key).with_suffix(".json"), record.to_json(), synced=False)

    def footprint(self, key: str) -> Footprint:
        return _read_footprint(self._path(key).with_suffix(".npy"))

    def name(self, key: str) -> str:
        """Of the files that hold a source's record."""
        return self.renamed.get(key) or fingerprint(ROUTING_REVISION, key, self.tile_size, self.reach)

    def load_named(self, name: str) -> Record | None:
        """A record that a run of other products may have left."""
        return self._read(self.folder / f"{name}.json") if (self.folder / f"{name}.npy").exists() else None

    def keep_only(self, names: Collection[str]) -> None:
        others = (file for file in self.folder.glob("*") if file.stem not in names)
        for_each(others, lambda file: file.unlink(missing_ok=True))

    def _path(self, key: str) -> Path:
        return self.folder / self.name(key)
