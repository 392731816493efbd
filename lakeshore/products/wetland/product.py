"""The wetland product: its options, its two stages, and what it tells the user."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from lakeshore.catalog.documents import Section, validate
from lakeshore.catalog.files import local_path
from lakeshore.catalog.request import Request
from lakeshore.catalog.schema import Text
from lakeshore.cube.layers import Layer
from lakeshore.errors import name_some
from lakeshore.products.base import FLOWN, PointStage, Product, Rasters, RasterStage, Shortcomings
from lakeshore.products.rules.classify import classify
from lakeshore.products.rules.ruleset import RuleSet, load_rules
from lakeshore.products.wetland.features import DSM, FEATURES, HALO, compute_features

PRESET = Path(__file__).with_name("preset.yaml")
_REVISION = 1  # raise it when the same input would give other values
_CLASSES = "wetland/classes"
_LAYERS = {layer.name.removeprefix("wetland/"): layer for layer in FEATURES}
_SPARSE = 0.25  # share of the rules' density below which empty cells become common on land
_CITATION = (
    "Zlinszky, Mücke, Lehner, Briese and Pfeifer (2012). Categorizing wetland vegetation by airborne laser "
    "scanning on Lake Balaton and Kis-Balaton, Hungary. Remote Sensing 4."
)


class WetlandOptions(Section):
    rules: Text | None = None
    thresholds: dict[str, float] = Field(default_factory=dict)


def build_wetland(content: dict[str, Any], request: Request) -> Product:
    options = validate(WetlandOptions, content, request.origin, within=("products", "wetland"))
    rules = load_rules(local_path(options.rules, request.folder) if options.rules else PRESET, _LAYERS)
    rules = rules.with_thresholds(options.thresholds, f"{request.origin}: products.wetland.thresholds")
    written = rules.model_dump(mode="json", by_alias=True)
    classes = Layer(_CLASSES, rules.cell, "1", "Wetland vegetation class", "uint8", rules.legend)
    inputs = tuple(dict.fromkeys([FLOWN, DSM, *(_LAYERS[name] for name in rules.layers)]))
    features = PointStage(
        "wetland-features",
        FEATURES,
        [_REVISION, rules.density],
        HALO,
        partial(compute_features, density=rules.density),
    )
    decision = RasterStage(
        "wetland-rules", (classes,), [_REVISION, written], inputs, partial(_classify, rules)
    )
    return Product(
        name="wetland",
        title="Wetland vegetation",
        citation=_CITATION,
        point_stages=(features,),
        raster_stages=(decision,),
        maps={"wetland.tif": classes},
        advise=partial(_advise, rules),
        settings={"rules": written},
    )


def _classify(rules: RuleSet, rasters: Rasters) -> Rasters:
    layers = {name: rasters[_LAYERS[name].name] for name in rules.layers}
    flown = rasters[FLOWN.name]
    return {_CLASSES: classify(rules, layers, ~np.isnan(rasters[DSM.name]), flown, len(flown) * FLOWN.cell)}


def _advise(rules: RuleSet, survey: Shortcomings) -> list[str]:
    advice = []
    if survey.without_reflectance and "reflectance" in rules.layers:
        advice.append(
            f"No reflectance for {name_some(survey.without_reflectance)}, so wetland there is mapped as "
            "class 10 (undetermined genus) and Scirpus is not found. To map the genera, set "
            "reflectance.scale in the catalog: the reflectance of one unit of intensity."
        )
    if survey.without_time and "dropouts" in rules.layers:
        advice.append(
            f"No usable GPS time in {name_some(survey.without_time)}, so dropouts are not counted, reed "
            "that may be die-back stays undetermined, and strips are told apart by source id alone. "
            "Export the points with their GPS time to complete the map."
        )
    if rules.density and survey.density and survey.density < _SPARSE * rules.density:
        advice.append(
            f"The flown area has {survey.density:.2g} points/m2, and the rules were made for "
            f"{rules.density:g}. Unless most of it is open water, land between the points is wrongly mapped "
            "as water: use the unthinned survey."
        )
    return advice
