"""Names the paths in an output folder, checks that it may be written, and locks it for one run."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from lakeshore.config.schema import LARGEST_MAP
from lakeshore.engine.state.lease import busy, holding, is_held
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.cube.store import CUBE, METADATA, Cube
from lakeshore.io.locks import lacks_locks
from lakeshore.io.storage import (
    PARTIAL,
    copy_files,
    files_in,
    fingerprint,
    remove_tree,
    sync,
    sync_tree,
    url_of,
    write_text,
)

STATE = ".lakeshore"
_SYSTEM_FILES = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


@dataclass(frozen=True)
class Output:
    """An output folder, on a disk or in an object store."""

    folder: Path
    largest_map: int = LARGEST_MAP  # cells along a side; a larger map is written as map sheets

    @property
    def state(self) -> Path:
        return self.folder / STATE

    @property
    def samples(self) -> Path:
        """The folder of the calibration's samples, fits and tracks."""
        return self.state / "calibration"

    @property
    def lease(self) -> Path:
        return self.state / "lease.json"

    @property
    def header_cache(self) -> Path:
        """The file of the header cache."""
        return self.state / "index.json"

    @property
    def inputs(self) -> Path:
        """The file that lists the point files of each product."""
        return self.state / "inputs.json"

    @property
    def coverages(self) -> Path:
        """The folder of the point files' coverages and footprints."""
        return self.state / "sources"

    @property
    def markers(self) -> Path:
        """The folder of the tiles' markers, which lie in a subfolder named after the cube's identity."""
        return self.state / "tiles"

    @property
    def cube(self) -> Path:
        return self.folder / CUBE

    @property
    def maps(self) -> Path:
        return self.folder / "maps"

    def check(self) -> None:
        """Refuse a folder that holds anything but our own results. Nothing is written."""
        if (url := url_of(self.folder)) is None:
            existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
            if not existing.is_dir():
                raise LakeshoreError(f"{existing} is a file, so it cannot hold the output. Give -o a folder.")
        elif url.is_web:
            raise LakeshoreError(
                f"{url} is on a web server, which cannot be written. Give -o a folder or s3://."
            )
        if not self.folder.exists() or Cube.find(self.cube):
            return
        names = sorted({path.name for path in self.folder.iterdir()} - _SYSTEM_FILES)
        if self.state.is_dir():
            names = [CUBE] if CUBE in names and any(self.cube.glob("*")) and not self._staged else []
        if names:
            raise LakeshoreError(
                f"{self.folder} holds something that lakeshore did not write ({name_some(names)}). "
                "Give -o a new or empty folder."
            )

    def require_free(self) -> None:
        """Raise if another run holds the output, so that this one need not start a cluster to find out."""
        if is_held(self.lease):
            raise busy(self.folder)

    @contextmanager
    def claim(
        self, elsewhere: Path | None = None, on_heartbeat: Callable[[bool], None] = lambda _: None
    ) -> Iterator[Path]:
        """Hold the folder against other runs, and yield a scratch folder in it, or under `elsewhere`.

        What a crashed run has left is cleared up first. The scratch folder is removed at the end.
        """
        self.check()
        root = (
            elsewhere / f"lakeshore-{fingerprint(str(self.folder))}" if elsewhere else self.state / "scratch"
        )
        with ExitStack() as stack:
            try:
                self._lock(stack)
                stack.enter_context(holding(self.lease, self.folder, on_heartbeat))
            except OSError as error:
                raise LakeshoreError(
                    f"{self.folder} cannot be written: {error.strerror}. Put that right, or give -o another."
                ) from None
            remove_tree(root)
            self._recover()
            # A folder of its own, since the workers of a killed run may still be writing to theirs.
            scratch = root / uuid.uuid4().hex
            write_text(scratch / ".kept", "", synced=False)
            try:
                yield scratch
            finally:
                with suppress(OSError):
                    remove_tree(scratch if url_of(root) else root)

    def stage_cube(self) -> Path:
        """Clear and return the path at which to build a cube that `install_cube` will put in place."""
        remove_tree(self.state / "new-cube")
        return self.state / "new-cube"

    def install_cube(self) -> None:
        """Replace the cube with the staged one. If a crash interrupts this, the next `claim` finishes it."""
        staged = self.state / "new-cube"
        sync_tree(staged)
        write_text(self.state / "staged", "")
        if url_of(staged):  # a store cannot rename, so the root's metadata goes first and comes last
            (self.cube / METADATA).unlink()
            remove_tree(self.cube)
            targets = {file: self.cube / file.relative_to(staged) for file in files_in(staged)}
            root = {staged / METADATA: targets.pop(staged / METADATA)}
            copy_files(targets)
            copy_files(root)
        elif staged.exists():
            remove_tree(self.state / "trash")
            with suppress(FileNotFoundError):
                self.cube.rename(self.state / "trash")
            staged.rename(self.cube)
            sync([self.folder, self.state])
        (self.state / "staged").unlink()
        sync([self.state])
        remove_tree(staged)
        remove_tree(self.state / "trash")

    @property
    def _staged(self) -> bool:
        return (self.state / "staged").exists()

    def _lock(self, stack: ExitStack) -> None:
        """Take a file lock where the disk has them. Unlike the lease, it also lasts while a run is frozen."""
        if url_of(self.folder):
            return
        self.state.mkdir(parents=True, exist_ok=True)
        if lacks_locks(self.state):  # filelock would fail, or use a file that outlasts a killed run
            return
        try:
            stack.enter_context(FileLock(self.state / "lock").acquire(timeout=0))
        except Timeout:
            raise busy(self.folder) from None

    def _recover(self) -> None:
        """Finish an interrupted swap of the cube, and delete half-written files."""
        if self._staged:
            self.install_cube()
        remove_tree(self.state / "trash")
        for folder in () if url_of(self.folder) else (self.folder, self.maps, *self.maps.glob("*/")):
            for file in folder.glob(f".*{PARTIAL}*"):
                file.unlink(missing_ok=True)
