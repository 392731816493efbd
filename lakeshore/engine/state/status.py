"""Writes and reads `status.json`, from which `lakeshore status` tells what a run is doing or how it ended."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lakeshore.engine.progress import Progress
from lakeshore.engine.state.lease import is_held
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, explain
from lakeshore.io.storage import read_json, write_json
from lakeshore.io.summary import products_of, read_summary

_log = logging.getLogger(__name__)

STATUS_VERSION = 1


class StatusWriter(Progress):
    """Writes a run's progress to `status.json` at every heartbeat, and also passes it on to `shown`."""

    def __init__(self, output: Output, shown: Progress) -> None:
        self._output, self._shown, self._lost = output, shown, False
        self._writing = threading.Lock()  # or a late heartbeat could overwrite the final status
        self._title, self._total, self._done = "Starting", 0.0, 0.0
        self._describe: Callable[[], dict[str, Any]] = dict
        self._record: dict[str, Any] = {"state": "running", "reason": None, "started": _now()}
        self.failures: list[str] | None = None
        """All failures of the run. The caller sets this once it has the whole list."""

    @contextmanager
    def claim(self, scratch: Path | None) -> Iterator[Path]:
        """Claim the output with `Output.claim` and yield its scratch folder. Record how the run ends."""
        ending: dict[str, Any] = {}
        with self._output.claim(scratch, self._on_heartbeat) as folder:
            self._write()
            try:
                yield folder
                ending = {"state": "incomplete" if self.failures else "complete"}
            except KeyboardInterrupt:
                ending = {"state": "stopped"}
                raise
            except Exception as error:
                ending = {"state": "failed", "reason": explain(error)}
                raise
            finally:
                self._record |= ending
                with suppress(OSError), self._writing:
                    self._write()

    def allot(self, share: float) -> None:
        self._shown.allot(share)

    def start(self, title: str, total: float) -> None:
        self._title, self._total, self._done = title, total, 0.0
        _log.info("%s.", title)
        self._shown.start(title, total)

    def advance(self, work: float) -> None:
        if self._lost:
            raise LakeshoreError(f"Another run has taken over {self._output.folder}, so this one stops.")
        self._done += work
        self._shown.advance(work)

    def say(self, text: str) -> None:
        self._shown.say(text)

    def follow(self, describe: Callable[[], dict[str, Any]]) -> None:
        self._describe = describe

    def _on_heartbeat(self, ours: bool) -> None:
        self._lost |= not ours
        with self._writing:
            if self._record["state"] == "running":
                self._write(synced=False)  # a busy disk must not hold up the renewal of the lease

    def _write(self, synced: bool = True) -> None:
        if self._lost:
            return
        record = {"format_version": STATUS_VERSION, **self._record, "updated": _now(), "step": self._title}
        record |= {"step_done": round(min(self._done / (self._total or 1), 1), 3)}
        record |= {"tiles": None, "pending": [], "failures": []} | self._describe()
        record |= {"failures": self.failures} if self.failures else {}
        write_json(_path(self._output), record, synced=synced)


def read_status(output: Output) -> dict[str, Any]:
    """Read an output's status and list its products. A run that has lost its heartbeat is given as "died"."""
    held = is_held(output.lease, watch=False)  # first, since a run writes its final status and then lets go
    if (record := read_json(_path(output))) is None:
        raise LakeshoreError(f"No run has begun to write to {output.folder}. Give the output folder of one.")
    products = products_of(read_summary(output.folder))
    record["products"] = {
        name: {"started": product["started"], "status": product["status"]}
        for name, product in products.items()
    }
    return record | {"state": "died"} if record["state"] == "running" and not held else record


def _path(output: Output) -> Path:
    return output.state / "status.json"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
