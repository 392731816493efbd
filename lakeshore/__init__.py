"""Wetland and vegetation maps from airborne laser scanning.

The names in ``__all__`` are the public interface. Every module below this one is internal.

The examples in their docstrings use three simulated surveys, each mapped into a folder of its name:

>>> import lakeshore
>>> for scene in ("shore", "town", "meadow"):
...     results = lakeshore.run(lakeshore.simulate(scene))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lakeshore.errors import LakeshoreError
from lakeshore.version import __version__

if TYPE_CHECKING:
    from lakeshore.api.accuracy import assess, sample
    from lakeshore.api.change import change
    from lakeshore.api.demo import simulate
    from lakeshore.api.graph_cuts import alpha_expansion
    from lakeshore.api.metrics import metrics
    from lakeshore.api.points import points
    from lakeshore.api.results import Results
    from lakeshore.api.runs import calibrate, plan, run, status
    from lakeshore.api.templates import write_catalog
    from lakeshore.io.cube.opening import open_cube
    from lakeshore.io.vectors.plots import Plots
    from lakeshore.products.custom import Product
    from lakeshore.products.floodplain.api import herb_fit, herb_table
    from lakeshore.products.urban.api import segment_profiles, train
    from lakeshore.products.urban.thinning import density_experiment
    from lakeshore.products.wetland.api import signatures, tune, write_rules

__all__ = [
    "LakeshoreError",
    "Plots",
    "Product",
    "Results",
    "__version__",
    "alpha_expansion",
    "assess",
    "calibrate",
    "change",
    "density_experiment",
    "herb_fit",
    "herb_table",
    "metrics",
    "open_cube",
    "plan",
    "points",
    "run",
    "sample",
    "segment_profiles",
    "signatures",
    "simulate",
    "status",
    "train",
    "tune",
    "write_catalog",
    "write_rules",
]

# Imported on first use, so that the command line and the workers load only what they need.
_MODULES = {
    "api.accuracy": "assess sample",
    "api.change": "change",
    "api.demo": "simulate",
    "api.graph_cuts": "alpha_expansion",
    "api.metrics": "metrics",
    "api.points": "points",
    "api.results": "Results",
    "api.runs": "calibrate plan run status",
    "api.templates": "write_catalog",
    "io.cube.opening": "open_cube",
    "io.vectors.plots": "Plots",
    "products.custom": "Product",
    "products.floodplain.api": "herb_fit herb_table",
    "products.urban.api": "segment_profiles train",
    "products.urban.thinning": "density_experiment",
    "products.wetland.api": "signatures tune write_rules",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"lakeshore.{module}"), name)
    raise AttributeError(f"module 'lakeshore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
