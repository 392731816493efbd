"""Starting, planning and watching runs."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from distributed import Client

from lakeshore.api.records import Plan, Record, Status
from lakeshore.api.results import Results
from lakeshore.catalog.request import Request, load_request
from lakeshore.engine.journal import read_status
from lakeshore.engine.output import Output
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.products.own import Product
from lakeshore.report.calibration import calibration_lines
from lakeshore.report.progress import showing_progress
from lakeshore.report.runs import forecast_lines, status_lines
from lakeshore.storage import PathLike, locate
from lakeshore.workflows import calibrating, planning, running, starting

Inputs = PathLike | Sequence[PathLike] | Mapping[str, Any]
Products = str | Product | Sequence[str | Product] | None


def run(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    products: Products = None,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Results:
    """Map a survey, as `lakeshore run` does. Repeating a call does only what is missing or out of date.

    `inputs` are a catalog, as a file or a dict, or files, folders and patterns. `settings` set any keys of
    the catalog, as in `{"crs": "EPSG:28992", "products.wetland.thresholds.tree_ndsm": 4}`. The work goes to
    `client`; else where the catalog says; else to your current Dask client; else to a local cluster.

    Bad input raises `LakeshoreError`. What had to be left out is in the result's `failures`.
    """
    with showing_progress() as progress:
        return Results(running.run(_request(inputs, output, products, settings, client), progress).folder)


def plan(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    products: Products = None,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Plan:
    """Check the arguments of `run`, and forecast what it will need. Nothing is written."""
    with showing_progress() as progress:
        found = planning.forecast(_request(inputs, output, products, settings, client), progress)
    problems = {"warnings": found.warnings, "failures": list(found.survey.unreadable.values())}
    return Plan(
        problems,
        forecast_lines(found),
        files=len(found.survey.sources),
        points=found.survey.count,
        tiles=found.needs.tiles,
        crs=found.crs,
        worker_memory=found.needs.worker_memory,
        scratch=found.needs.scratch,
        results=found.needs.results,
    )


def calibrate(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Record:
    """Fit the radiometric calibration alone. A run with the same output reuses it."""
    with showing_progress() as progress:
        record, folder = calibrating.calibrate(_request(inputs, output, None, settings, client), progress)
    return Record(record, calibration_lines(record), [folder / "calibration.png"])


def status(output: PathLike) -> Status:
    """The state of the run that writes, or last wrote, to a folder."""
    record = read_status(Output(locate(output)))
    return Status(record, status_lines(record))


def simulate(scene: Literal["shore", "town", "meadow", "forest"], folder: PathLike | None = None) -> Path:
    """Write a simulated survey with its field data, by default to a folder of that name. Returns its
    catalog, for `run`.
    """
    from lakeshore.workflows.demo import SCENES, write_scene

    if scene not in SCENES:
        raise LakeshoreError(f"There is no scene '{scene}'. {suggest(scene, SCENES)}")
    with showing_progress() as progress:
        return write_scene(locate(folder or scene), scene, progress)


def write_catalog(folder: PathLike, path: PathLike = "catalog.yaml", *, crs: str | None = None) -> Record:
    """Write a commented catalog for a folder of point files, as `lakeshore init` does."""
    return Record({}, starting.write_catalog(os.fspath(folder), Path(path), crs))


def write_rules(path: PathLike = "rules.yaml") -> None:
    """Write a copy of the preset wetland rules, for you to edit."""
    starting.write_rules(Path(path))


def _request(
    inputs: Inputs, output: Any, products: Products, settings: Mapping[str, Any] | None, client: Client | None
) -> Request:
    asked = [products] if isinstance(products, str | Product) else products
    names = None if asked is None else [own if isinstance(own, str) else own.name for own in asked]
    given: Any = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    given = given if isinstance(given, Mapping) else [str(own) for own in given]
    keys = dict(settings or {})
    place: dict[str, Any] = {key: keys.pop(key) for key in ("workers", "scheduler") if key in keys}
    request = load_request(given, output, names, place, keys.items())
    if not (client or request.catalog.scheduler or request.catalog.cluster or request.catalog.workers):
        with suppress(ValueError):
            client = Client.current()
    return replace(
        request, client=client, own={own.name: own for own in asked or () if isinstance(own, Product)}
    )
