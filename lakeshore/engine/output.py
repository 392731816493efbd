"""The output folder: whether it is ours to write, and where a run keeps its own state in it."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from lakeshore.cube.store import CUBE, Cube
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.storage import PARTIAL

STATE = ".lakeshore"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


@dataclass(frozen=True)
class Output:
    folder: Path

    @property
    def state(self) -> Path:
        return self.folder / STATE

    @property
    def samples(self) -> Path:
        """What calibration has read and fitted."""
        return self.state / "calibration"

    @property
    def cube(self) -> Path:
        return self.folder / CUBE

    @property
    def maps(self) -> Path:
        return self.folder / "maps"

    def check(self) -> None:
        """Refuse a folder that holds anything but our own results. Nothing is written."""
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        if not existing.is_dir():
            raise LakeshoreError(f"{existing} is a file, so it cannot hold the output. Give -o a folder.")
        if existing != self.folder or Cube.find(self.cube):
            return
        names = sorted({path.name for path in self.folder.iterdir()} - _LITTER)
        if self.state.is_dir():
            names = [CUBE] if CUBE in names and any(self.cube.glob("*")) else []
        if names:
            raise LakeshoreError(
                f"{self.folder} holds something that lakeshore did not write ({name_some(names)}). "
                "Give -o a new or empty folder."
            )

    @contextmanager
    def claim(self) -> Iterator[Path]:
        """Hold the folder against other runs, and give a scratch folder. The lock dies with its process."""
        self.check()
        try:
            self.state.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.state / "lock").acquire(timeout=0)
        except Timeout:
            raise LakeshoreError(
                f"Another run is writing to {self.folder}. Wait for it, or stop it."
            ) from None
        except OSError as error:
            raise LakeshoreError(
                f"{self.folder} cannot be written: {error.strerror}. Give -o another."
            ) from None
        with lock:
            self._recover()
            # A folder of its own, since the workers of a killed run may still be writing to theirs.
            scratch = self.state / "scratch" / uuid.uuid4().hex
            scratch.mkdir(parents=True)
            try:
                yield scratch
            finally:
                shutil.rmtree(scratch.parent, ignore_errors=True)

    def stage_cube(self) -> Path:
        """Where to build a cube that `install_cube` will put in place."""
        shutil.rmtree(self.state / "new-cube", ignore_errors=True)
        return self.state / "new-cube"

    def install_cube(self) -> None:
        with suppress(FileNotFoundError):
            self.cube.rename(self.state / "old-cube")
        (self.state / "new-cube").rename(self.cube)
        self._discard_old_cube()

    def _discard_old_cube(self) -> None:
        """Renamed first, so that a half-deleted cube is never taken for one to restore."""
        with suppress(FileNotFoundError):
            (self.state / "old-cube").rename(self.state / "trash")
        shutil.rmtree(self.state / "trash", ignore_errors=True)

    def _recover(self) -> None:
        for name in ("scratch", "trash"):
            shutil.rmtree(self.state / name, ignore_errors=True)
        if (self.state / "old-cube").exists() and not self.cube.exists():
            (self.state / "old-cube").rename(self.cube)
        self._discard_old_cube()
        for file in (*self.folder.glob(f".*{PARTIAL}"), *self.maps.glob(f".*{PARTIAL}*")):
            file.unlink(missing_ok=True)
