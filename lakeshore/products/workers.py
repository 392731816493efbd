"""Chooses where a command that reads a run's points again does its work."""

import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.config.assignments import as_data, assign
from lakeshore.config.documents import validate
from lakeshore.config.schema import Catalog
from lakeshore.engine.cluster.connection import Client, connect, current_client
from lakeshore.engine.cluster.tasks import Gather, gather
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.io.storage import locate, remove_tree, write_text
from lakeshore.report.progress import showing_progress

_KEYS = ("workers", "scheduler", "cluster", "scratch")
_FEW_POINTS = 5_000_000  # they are read before workers would have started


@dataclass(frozen=True)
class Workers:
    """The user's choice of workers, as a catalog in which only those keys count."""

    catalog: Catalog
    client: Client | None

    @classmethod
    def of(cls, settings: Mapping[str, Any] | None, client: Client | None) -> "Workers":
        keys = {key: value for key, value in (settings or {}).items() if value is not None}
        if others := [key for key in keys if key.partition(".")[0] not in _KEYS]:
            raise LakeshoreError(f"'{others[0]}' does not say where to run. {suggest(others[0], _KEYS)}")
        content: dict[str, Any] = {"points": "."}
        for key, value in keys.items():
            assign(content, key, as_data(value))
        catalog = validate(Catalog, content, "The catalog")
        chosen = catalog.workers or catalog.scheduler or catalog.cluster
        return cls(catalog, client or (None if chosen else current_client()))

    @property
    def are_local(self) -> bool:
        return not (self.client or self.catalog.scheduler or self.catalog.cluster)

    @contextmanager
    def started(self, points: int) -> Iterator[Gather]:
        """Start workers to decode so many points. With one worker or few points, work in this process."""
        is_one = self.catalog.workers == 1 if self.catalog.workers else points < _FEW_POINTS
        here = self.are_local and is_one
        with (
            showing_progress() as progress,
            nullcontext() if here else connect(self.catalog, self.client) as pool,
        ):
            yield partial(gather, pool, progress)

    @contextmanager
    def scratch(self, output: Output) -> Iterator[Path]:
        """Yield a folder that every worker sees, and remove it afterwards."""
        root = Path(tempfile.gettempdir()) if self.are_local else output.state / "scratch"
        folder = (
            locate(self.catalog.scratch) if self.catalog.scratch else root
        ) / f"lakeshore-{uuid.uuid4().hex}"
        try:
            write_text(folder / ".kept", "", synced=False)
            yield folder
        finally:
            remove_tree(folder)
