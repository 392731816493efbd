"""Classifies a window of a finished run with other wetland thresholds, for `Results.try_thresholds`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lakeshore.grid.tiles import HECTARE
from lakeshore.io.cube.store import Cube
from lakeshore.products.wetland.explanation import classify_part, rules_of
from lakeshore.products.wetland.product import CLASSES
from lakeshore.query.windows import part_of
from lakeshore.report.plots import draw_map, new_axes

if TYPE_CHECKING:  # a run that only maps need not load it
    import pandas as pd


def compare_thresholds(
    cube: Cube, bounds: Sequence[float] | None, thresholds: Mapping[str, float], plot: bool
) -> "pd.DataFrame":
    """Return the hectares of each class `before` and `after` the change. With `plot`, draw both maps."""
    import pandas as pd

    rules, layer = rules_of(cube), cube.layer(CLASSES)
    part = part_of(cube, layer, bounds)
    before, after = classify_part(cube, part, rules, rules.with_thresholds(thresholds, "try_thresholds"))
    if plot:
        left, right = new_axes(2, (11, 4))
        draw_map(left, replace(layer, description="Before"), part, before, legend=False)
        draw_map(right, replace(layer, description="After"), part, after)
    cells = {
        name: np.bincount(codes.ravel(), minlength=256)[list(rules.names)]
        for name, codes in (("before", before), ("after", after))
    }
    return pd.DataFrame(cells, list(rules.names.values())) * part.cell**2 / HECTARE
