"""The public functions that plan, start and watch runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lakeshore.api.forecast import forecast
from lakeshore.api.requests import Request, load_request
from lakeshore.api.results import Results
from lakeshore.api.running import run_request
from lakeshore.engine.cluster.connection import Client, current_client
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.status import read_status
from lakeshore.io.storage import PathLike, locate
from lakeshore.products.custom import Product, as_spec
from lakeshore.report.calibration import calibration_lines
from lakeshore.report.records import Plan, Record, Status
from lakeshore.report.terminal import showing_progress, status_lines

InputsArgument = (
    PathLike | Sequence[PathLike] | Mapping[str, Any] | Request
)  # the last is for the command line
ProductsArgument = str | Product | Sequence[str | Product] | None


def run(
    inputs: InputsArgument,
    output: PathLike | None = None,
    *,
    products: ProductsArgument = None,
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
        return Results(run_request(_request(inputs, output, products, settings, client), progress))


def plan(
    inputs: InputsArgument,
    output: PathLike | None = None,
    *,
    products: ProductsArgument = None,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Plan:
    """Check the arguments of `run`, and forecast what it will need. Nothing is written."""
    with showing_progress() as progress:
        return forecast(_request(inputs, output, products, settings, client), progress)


def calibrate(
    inputs: InputsArgument,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Record:
    """Fit the radiometric calibration alone. A run with the same output reuses it."""
    from lakeshore.api.calibration import calibrate_request  # a run need not load it

    with showing_progress() as progress:
        record, folder = calibrate_request(_request(inputs, output, None, settings, client), progress)
    return Record(record, calibration_lines(record), [folder / "calibration.png"])


def status(output: PathLike) -> Status:
    """The state of the run that writes, or last wrote, to a folder."""
    record = read_status(Output(locate(output)))
    return Status(record, status_lines(record))


def _request(
    inputs: InputsArgument,
    output: Any,
    products: ProductsArgument,
    settings: Mapping[str, Any] | None,
    client: Client | None,
) -> Request:
    if isinstance(inputs, Request):
        return inputs
    asked = [products] if isinstance(products, str | Product) else products
    names = None if asked is None else [item if isinstance(item, str) else item.name for item in asked]
    given: Any = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    given = given if isinstance(given, Mapping) else [str(path) for path in given]
    keys = dict(settings or {})
    place: dict[str, Any] = {key: keys.pop(key) for key in ("workers", "scheduler") if key in keys}
    request = load_request(given, output, names, place, keys.items())
    if not (client or request.catalog.scheduler or request.catalog.cluster or request.catalog.workers):
        client = current_client()
    custom = {item.name: as_spec(item) for item in asked or () if isinstance(item, Product)}
    return replace(request, client=client, custom=custom)
