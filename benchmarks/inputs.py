"""The inputs of `bench.py`, each built when it is first needed and then kept."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from forest_area import write_photograph
from fusion_area import write_area
from long_strip import write_long_strip


@dataclass(frozen=True)
class Inputs:
    work: Path
    shared: Path  # the real data, and the tool that grows a survey from it

    def tiles(self) -> Path:
        """181 million points of 14 a m²."""
        return self._grown("tiles", 64, "tiles/ca_bc_forest_*.laz")

    def fewer_tiles(self) -> Path:
        """A quarter of the tiles, for the peers that would take an hour over all."""
        return self._grown("fewer_tiles", 16, "tiles/ca_bc_forest_*.laz")

    def four_tiles(self) -> Path:
        """2.8 million points, for the slowest peers."""
        return self._grown("four_tiles", 1, "tiles/ca_bc_forest_*.laz")

    def sparse(self) -> Path:
        """29 million points of 0.9 a m², as in an older national survey."""
        return self._grown("sparse", 400, "shore/ca_quebec_lakes.laz")

    def town(self) -> Path:
        """67 million points of 28 a m², whose classes lakeshore is told to pass over."""
        return self._grown("town", 161, "tiles/fr_town_*.laz")

    def strip(self) -> Path:
        return self._built("strip", write_long_strip)

    def images(self) -> Path:
        return self._built("images", write_area) / "catalog.yaml"

    def photograph(self) -> Path:
        return self._built("photograph", write_photograph) / "catalog.yaml"

    def real(self, name: str) -> Path:
        if not (path := self.shared / name).exists():
            sys.exit(f"{path} does not exist. Name the folder that holds data/ and tools/ with --shared.")
        return path

    def _grown(self, name: str, copies: int, pattern: str) -> Path:
        def grow(folder: Path) -> None:
            files = sorted(self.real("data").glob(pattern))
            subprocess.run(
                [sys.executable, self.real("tools/survey.py"), "grow", folder, str(copies), *files],
                check=True,
            )

        return self._built(name, grow)

    def _built(self, name: str, write: Callable[[Path], object]) -> Path:
        if not (folder := self.work / name).exists():
            print(f"Building {folder}", file=sys.stderr)
            shutil.rmtree(draft := self.work / f".{name}", ignore_errors=True)
            draft.mkdir(parents=True)
            write(draft)
            draft.rename(folder)
        return folder
