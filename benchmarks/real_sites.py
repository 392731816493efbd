"""What the scripts that score real sites share: their argument, the scorers, and one worker to map with."""

import argparse
import json
import runpy
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

import lakeshore


@dataclass(frozen=True)
class Sites:
    shared: Path
    work: Path
    client: Client

    def files(self, pattern: str) -> list[Path]:
        return sorted((self.shared / "data").glob(pattern))

    def tool(self, name: str) -> dict:
        return runpy.run_path(self.shared / "tools" / name)

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.work))

    def stripped(self, files: list[Path]) -> list[Path]:
        """Copies that have no class but noise."""
        survey, folder = self.tool("survey.py"), self.folder() / "raw"
        survey["keep_classes"](folder, files, survey["NOISE"])
        return sorted(folder.iterdir())

    def run(self, files: list[Path], products: str, crs: str | None = None) -> lakeshore.Results:
        settings = {"crs": crs} if crs else {}
        return lakeshore.run(files, self.folder(), products=products, settings=settings, client=self.client)


@contextmanager
def real_sites(description: str | None) -> Iterator[Sites]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("shared", type=Path, help="the folder with data/ and tools/")
    shared = parser.parse_args().shared.resolve()
    warnings.simplefilter("ignore")
    with (
        tempfile.TemporaryDirectory() as work,
        Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client,
    ):
        yield Sites(shared, Path(work), client)


def run_r(script: str, *arguments: object) -> None:
    command = ["Rscript", str(Path(__file__).with_name(script)), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def say(**figures: object) -> None:
    """Print a line of JSON."""
    rounded = {
        name: round(value, 4) if isinstance(value, float) else value for name, value in figures.items()
    }
    print(json.dumps(rounded), flush=True)
