"""The public functions that plan, start and watch runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lakeshore.api.forecast import forecast
from lakeshore.api.requests import Request, load_request
from lakeshore.api.results import Results
from lakeshore.api.run_steps import run_request
from lakeshore.engine.cluster.connection import Client, current_client
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.status import read_status
from lakeshore.io.storage import PathLike, locate
from lakeshore.products.custom import Product, as_spec
from lakeshore.report.calibration import calibration_lines
from lakeshore.report.progress import showing_progress
from lakeshore.report.records import Plan, Record, Status
from lakeshore.report.terminal import status_lines

# Only the command line passes a Request.
InputsArgument = PathLike | Sequence[PathLike] | Mapping[str, Any] | Request
ProductsArgument = str | Product | Sequence[str | Product] | Mapping[str, Any] | None


def run(
    inputs: InputsArgument,
    output: PathLike | None = None,
    *,
    products: ProductsArgument = None,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Results:
    """Map a survey, as `lakeshore run` does.

    Repeating a call does only what is missing or out of date.

    Parameters
    ----------
    inputs
        A catalog, as a YAML file or a dict; or LAS and LAZ files, folders and patterns.
    output
        The output folder. By default that of the catalog, or else "out".
    products
        The names of the products to make, or `Product` objects of your own, or a dict of each product's
        settings by its name. By default those of the catalog, or else "wetland".
    settings
        Values for any keys of the catalog, as in ``{"crs": "EPSG:28992", "products.wetland.smoothing":
        0.5}``.
    client
        The Dask client to run on. By default the cluster that the catalog names, else your current client,
        else a local cluster.

    Returns
    -------
    Results
        The finished run. Input that had to be left out is named in its `failures`.

    Raises
    ------
    LakeshoreError
        If the input must be put right. Earlier maps stay as they were.

    Examples
    --------
    >>> results = lakeshore.run("shore/catalog.yaml", "heights", products="terrain")
    >>> list(results.products), results.failures
    (['terrain'], [])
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
    """Check the input of a run, and forecast its tiles, memory and disk. Nothing is written.

    Parameters
    ----------
    inputs
        A catalog, as a YAML file or a dict; or LAS and LAZ files, folders and patterns.
    output
        The output folder. By default that of the catalog, or else "out".
    products
        The names of the products to make, or `Product` objects of your own, or a dict of each product's
        settings by its name. By default those of the catalog, or else "wetland".
    settings
        Values for any keys of the catalog, as in ``{"crs": "EPSG:28992", "products.wetland.smoothing":
        0.5}``.
    client
        The Dask client to run on. By default the cluster that the catalog names, else your current client,
        else a local cluster.

    Returns
    -------
    Plan
        With `files`, `points`, `tiles` and `crs`, and the bytes of `worker_memory`, `scratch` and
        `results`.

    Examples
    --------
    >>> forecast = lakeshore.plan("shore/survey/*.laz", "new")
    >>> forecast.files, forecast.crs
    (3, 'EPSG:32633 (WGS 84 / UTM zone 33N)')
    """
    with showing_progress() as progress:
        return forecast(_request(inputs, output, products, settings, client), progress)


def calibrate(
    inputs: InputsArgument,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Record:
    """Fit the radiometric calibration alone, to look at it before a run.

    A run into the same folder reuses it.

    Parameters
    ----------
    inputs
        A catalog, as a YAML file or a dict; or LAS and LAZ files, folders and patterns.
    output
        The output folder. By default that of the catalog, or else "out".
    settings
        Values for any keys of the catalog, as in ``{"crs": "EPSG:28992", "products.wetland.smoothing":
        0.5}``.
    client
        The Dask client to run on. By default the cluster that the catalog names, else your current client,
        else a local cluster.

    Returns
    -------
    Record
        The fit of each calibration section, with a plot. Both are also written to "calibration" in
        `output`.

    Examples
    --------
    >>> record = lakeshore.calibrate("shore/catalog.yaml")
    >>> record.figures["calibration"][0]["constant"] > 0
    True
    """
    from lakeshore.api.calibration import calibrate_request  # a run need not load it

    with showing_progress() as progress:
        record, folder = calibrate_request(_request(inputs, output, None, settings, client), progress)
    return Record(record, calibration_lines(record), [folder / "calibration.png"])


def status(output: PathLike) -> Status:
    """Tell the state of the run that writes to a folder, or last wrote to it.

    Parameters
    ----------
    output
        The output folder.

    Returns
    -------
    Status
        With the `state` of the run, and how many `tiles` are done, failed and pending.

    Examples
    --------
    >>> lakeshore.status("shore").state
    'complete'
    """
    record = read_status(Output(locate(output)))
    return Status(record, status_lines(record))


def _request(
    inputs: InputsArgument,
    output: Any,
    products: ProductsArgument,
    settings: Mapping[str, Any] | None,
    client: Client | None,
) -> Request:
    """Check the arguments that `run`, `plan` and `calibrate` share."""
    if isinstance(inputs, Request):
        return inputs
    asked = [products] if isinstance(products, str | Product) else products
    names = None if asked is None else [item if isinstance(item, str) else item.name for item in asked]
    given: Any = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    given = given if isinstance(given, Mapping) else [str(path) for path in given]
    options = products.items() if isinstance(products, Mapping) else ()
    keys = {f"products.{name}.{key}": value for name, own in options for key, value in (own or {}).items()}
    keys |= settings or {}
    place: dict[str, Any] = {key: keys.pop(key) for key in ("workers", "scheduler") if key in keys}
    request = load_request(given, output, names, place, keys.items())
    if not (client or request.catalog.scheduler or request.catalog.cluster or request.catalog.workers):
        client = current_client()
    custom = {item.name: as_spec(item) for item in asked or () if isinstance(item, Product)}
    return replace(request, client=client, custom=custom)
