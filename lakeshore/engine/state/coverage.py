"""Stores what decoding has shown about each point file, so that a later run need not decode it again."""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.shuffle.footprint import Footprint, Stretch
from lakeshore.engine.stages.definitions import ENGINE_REVISION
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Bounds
from lakeshore.io.bundles import read_bundle_index, writing_bundle
from lakeshore.io.points.inspection import Inspection
from lakeshore.io.storage import fingerprint, for_each, read_ranges, remove_files

_FULL = 256  # sources in a bundle that is not merged with others
_MOST_SMALL = 16  # bundles that are left unmerged

StoredAt = tuple[str, int, int]
"""The name of a bundle, and the start and the end of a footprint in it."""


@dataclass(frozen=True)
class SourceCoverage:
    """The true bounds and counts of a decoded source, and the tiles that it reaches."""

    points: int  # those that are used
    untimed: int  # points without a usable GPS time
    outliers: int
    bounds: Bounds | None
    times: list[float]  # the first and the last GPS time
    tiles: TileSet  # those that get its points or stream rows, if only in the halo
    core_tiles: TileSet  # those that get some inside the tile itself
    swept: TileSet  # the tiles that its footprint may reach
    stretches: list[Stretch]
    calibrated: dict[str, int]  # echoes by the origin of their sensor position, and saturated ones
    onward: int  # echoes after which their pulse went on
    later: int  # echoes that are not their pulse's first
    stream_counts: dict[str, int]  # what the point streams have counted
    inspection: Inspection
    footprint: StoredAt = ("", 0, 0)  # once it is saved

    def to_json(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "untimed": self.untimed,
            "outliers": self.outliers,
            "bounds": self.bounds,
            "times": self.times,
            "tiles": self.tiles.codes.tolist(),
            "core_tiles": self.core_tiles.codes.tolist(),
            "swept": self.swept.codes.tolist(),
            "stretches": self.stretches,
            "calibrated": self.calibrated,
            "onward": self.onward,
            "later": self.later,
            "stream_counts": self.stream_counts,
            "inspection": self.inspection.to_json(),
            "footprint": self.footprint[1:],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], bundle: str) -> "SourceCoverage":
        return cls(
            points=stored["points"],
            untimed=stored["untimed"],
            outliers=stored["outliers"],
            bounds=stored["bounds"] and Bounds(*stored["bounds"]),
            times=stored["times"],
            tiles=TileSet(np.array(stored["tiles"], np.int64)),
            core_tiles=TileSet(np.array(stored["core_tiles"], np.int64)),
            swept=TileSet(np.array(stored["swept"], np.int64)),
            stretches=list(map(tuple, stored["stretches"])),
            calibrated=stored["calibrated"],
            onward=stored["onward"],
            later=stored["later"],
            stream_counts=stored["stream_counts"],
            inspection=Inspection.from_json(stored["inspection"]),
            footprint=(bundle, stored["footprint"][0], stored["footprint"][1]),
        )


@dataclass(frozen=True)
class CoverageStore:
    """A folder of bundles, each with the coverages and footprints of some sources. Workers write them."""

    folder: Path
    tile_size: int = 0
    reach: Any = None  # JSON of the settings that decide which tiles a source reaches

    def name(self, key: str) -> str:
        """The name under which a source's coverage is stored for these settings."""
        return fingerprint(ENGINE_REVISION, key, self.tile_size, self.reach)

    def load(self, names: Collection[str | None]) -> dict[str, SourceCoverage]:
        """Load those of these coverages that are stored, by their name."""
        wanted = set(names)
        return {
            name: SourceCoverage.from_json(stored, bundle)
            for bundle, index in (self._indexes() if wanted else ())
            for name, stored in index.items()
            if name in wanted
        }

    @contextmanager
    def saving(self) -> Iterator[Callable[[str, SourceCoverage, Footprint], SourceCoverage]]:
        """Yield a function that saves a source's coverage and footprint, and adds where that lies."""
        with writing_bundle(path := self.folder / uuid.uuid4().hex) as bundle:

            def save(key: str, coverage: SourceCoverage, footprint: Footprint) -> SourceCoverage:
                place = bundle.add(np.ascontiguousarray(footprint, "<i8").tobytes())
                saved = replace(coverage, footprint=(path.name, *place))
                bundle.index[self.name(key)] = saved.to_json()
                return saved

            yield save

    def footprint(self, at: StoredAt) -> Footprint:
        return _read_footprint(self.folder, at)

    def compaction(self, kept: Mapping[str, str]) -> list[Callable[[], None]]:
        """The tasks that merge small bundles, and delete all coverages but those `kept`.

        `kept` has the bundle of each, by its name.
        """
        members: dict[str, list[str]] = {file.name: [] for file in self.folder.glob("*")}
        for name, bundle in kept.items():
            members.get(bundle, []).append(name)
        small = {bundle: names for bundle, names in members.items() if 0 < len(names) < _FULL}
        unused = [bundle for bundle, names in members.items() if not names]
        tasks: list[Callable[[], None]] = [partial(remove_files, self.folder, unused)] if unused else []
        group: dict[str, list[str]] = {}
        for number, (bundle, names) in enumerate(small.items() if len(small) > _MOST_SMALL else (), 1):
            group[bundle] = names
            if number == len(small) or sum(map(len, group.values())) >= _FULL:
                tasks.append(partial(self._merge, group, uuid.uuid4().hex))
                group = {}
        return tasks

    def _merge(self, members: Mapping[str, Sequence[str]], name: str) -> None:
        """On a worker: copy these coverages of each bundle into one, and delete the bundles."""
        if not (self.folder / name).exists():  # else its first attempt has lost its worker at the very end
            paths = [self.folder / bundle for bundle in members]
            with writing_bundle(self.folder / name) as merged:
                for path, index in zip(paths, for_each(paths, read_bundle_index), strict=True):
                    found = {key: index[key] for key in members[path.name]} if index else {}
                    places = (stored["footprint"] for stored in found.values())
                    pieces = read_ranges([(path, start, end) for start, end in places])
                    for (key, stored), piece in zip(found.items(), pieces, strict=True):
                        merged.index[key] = stored | {"footprint": merged.add(piece)}
        remove_files(self.folder, members)

    def _indexes(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the name and the index of each bundle. Format 1 had two files for each source here."""
        files = sorted(file for file in self.folder.glob("[!.]*") if not file.suffix)
        for start in range(0, len(files), _MOST_SMALL):
            batch = files[start : start + _MOST_SMALL]
            for file, index in zip(batch, for_each(batch, read_bundle_index), strict=True):
                yield file.name, index or {}


@lru_cache(256)  # the next tile often needs the same, and a bundle never changes
def _read_footprint(folder: Path, at: StoredAt) -> Footprint:
    bundle, start, end = at
    (content,) = read_ranges([(folder / bundle, start, end)]) if end > start else [b""]
    return np.frombuffer(content, "<i8").reshape(-1, 4)
