"""Defines the wetland product: its settings, its stages and its warnings.

A point stage computes the feature layers, and a raster stage classifies them by the rule set and applies the
masks. With smoothing, the rules write an unsmoothed map, which a further stage smooths and masks.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from lakeshore.config.documents import Section
from lakeshore.config.schema import Catalog, Text
from lakeshore.engine.stages.definitions import (
    FLOWN,
    MissingData,
    Place,
    PointPipeline,
    PointStage,
    Rasters,
    RasterStage,
)
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.cube.layers import Layer
from lakeshore.io.storage import locate_input
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.survey.strips import RADIOMETRY
from lakeshore.products.wetland.dropouts import DROPOUT_STREAM
from lakeshore.products.wetland.features import DSM, FEATURES, HALO, REFLECTANCE, compute_features
from lakeshore.products.wetland.rules.classify import classify
from lakeshore.products.wetland.rules.masks import Mask, MaskEntry
from lakeshore.products.wetland.rules.ruleset import RuleSet, load_rules
from lakeshore.products.wetland.rules.smoothing import HALO as SMOOTHING_HALO
from lakeshore.products.wetland.rules.smoothing import smooth

PRESET = Path(__file__).with_name("preset.yaml")
REVISION = 1  # raise it when the same input would give other values
CLASSES, _UNSMOOTHED = "wetland/classes", "wetland/unsmoothed"
RULE_LAYERS = {layer.name.partition("/")[2]: layer for layer in (*FEATURES, *RADIOMETRY)}
_SPARSE = 0.25  # share of the rules' density below which empty cells become common on land
_TOLERANCE_NM = 10  # by which the survey's wavelength may differ from that of the rules
_CITATION = (
    "Zlinszky, Mücke, Lehner, Briese and Pfeifer (2012). Categorizing wetland vegetation by airborne laser "
    "scanning on Lake Balaton and Kis-Balaton, Hungary. Remote Sensing 4."
)


class WetlandSettings(Section):
    """The keys under products.wetland."""

    rules: Text | None = None
    thresholds: dict[str, float] = Field(default_factory=dict)
    smoothing: float = Field(0.0, ge=0, le=10)
    masks: list[MaskEntry] = Field(default_factory=list)

    @field_validator("masks", mode="before")
    @classmethod
    def _accept_one_mask(cls, entries: Any) -> Any:
        return [entries] if isinstance(entries, str | dict) else entries


def build_wetland(settings: WetlandSettings, context: Context) -> PointPipeline:
    """Load the rule set and the masks, and build the stages that apply them."""
    rules = load_rules(
        locate_input(settings.rules, context.folder) if settings.rules else PRESET, RULE_LAYERS
    )
    rules = rules.with_thresholds(settings.thresholds, f"{context.origin}: products.wetland.thresholds")
    needed = [name for name in rules.layers if RULE_LAYERS[name] in RADIOMETRY]
    if needed and not context.catalog.calibrates:
        raise LakeshoreError(
            f"The rule set {settings.rules} reads '{needed[0]}', which only calibration gives. "
            "Add 'calibration' to the catalog."
        )
    masks = [
        Mask.build(entry, rules, context, f"products.wetland.masks[{number}]")
        for number, entry in enumerate(settings.masks)
    ]
    written = rules.model_dump(mode="json", by_alias=True)
    classes = Layer(CLASSES, rules.cell, "1", "Wetland vegetation class", "uint8", rules.legend)
    inputs = tuple(dict.fromkeys([FLOWN, DSM, *(RULE_LAYERS[name] for name in rules.layers)]))
    features = PointStage(
        "wetland-features",
        FEATURES,
        [REVISION, rules.density],
        HALO,
        partial(compute_features, density=rules.density),
        streams=(DROPOUT_STREAM,),
    )
    stamps = [mask.stamp() for mask in masks]
    decision = RasterStage(
        "wetland-rules",
        (classes,),
        [REVISION, written, stamps],
        inputs,
        partial(_classify, rules, masks, CLASSES),
    )
    raw = replace(classes, name=_UNSMOOTHED, description="Class by the rules alone")
    first = RasterStage(
        "wetland-unsmoothed", (raw,), [REVISION, written], inputs, partial(_classify, rules, [], _UNSMOOTHED)
    )
    if settings.smoothing:  # under the same name, so that its markers always describe `classes`
        fingerprinted = [REVISION, settings.smoothing, stamps]
        compute = partial(_smooth, settings.smoothing, masks)
        decision = RasterStage(decision.name, (classes,), fingerprinted, (raw,), compute, SMOOTHING_HALO)
    return PointPipeline(
        name="wetland",
        title="Wetland vegetation",
        citation=_CITATION,
        point_stages=(features,),
        raster_stages=(first, decision) if settings.smoothing else (decision,),
        withdrawn=() if settings.smoothing else (first,),
        maps={"wetland.tif": classes},
        advise=partial(_advise, rules),
        check=partial(_check, rules, context.catalog, masks),
        settings={"rules": written},
    )


def _classify(rules: RuleSet, masks: list[Mask], result: str, rasters: Rasters, place: Place) -> Rasters:
    layers = {name: rasters[RULE_LAYERS[name].name] for name in rules.layers}
    codes = classify(rules, layers, ~np.isnan(rasters[DSM.name]), rasters[FLOWN.name], place.bounds.width)
    return {result: _masked(codes, masks, place)}


def _smooth(beta: float, masks: list[Mask], rasters: Rasters, place: Place) -> Rasters:
    return {CLASSES: _masked(smooth(rasters[_UNSMOOTHED], place.bounds, beta), masks, place)}


def _masked(codes: Array, masks: list[Mask], place: Place) -> Array:
    for mask in masks:
        codes = mask.apply(codes, place)
    return codes


def _check(rules: RuleSet, catalog: Catalog, masks: list[Mask], survey: Place) -> list[str]:
    return [*_wavelength_advice(rules, catalog), *(note for mask in masks for note in mask.check(survey))]


def _wavelength_advice(rules: RuleSet, catalog: Catalog) -> list[str]:
    optical = any(RULE_LAYERS[name] in (REFLECTANCE, *RADIOMETRY) for name in rules.layers)
    if rules.wavelength is None or not optical:
        return []
    if others := [f"{nm:g}" for nm in catalog.wavelengths if abs(nm - rules.wavelength) > _TOLERANCE_NM]:
        return [
            f"The survey was flown at {' and '.join(others)} nm, and the rules were made for "
            f"{rules.wavelength:g} nm. Plants and water reflect otherwise there: fit the thresholds "
            "with `lakeshore tune`."
        ]
    sections = (catalog.sensing(number).calibration for number in range(len(catalog.points)))
    if not catalog.wavelengths and any(section and section.gives_reflectance for section in sections):
        return [
            f"The rules were made for {rules.wavelength:g} nm, and the survey's wavelength is not stated. "
            "Set 'wavelength' in the catalog."
        ]
    return []


def _advise(rules: RuleSet, survey: MissingData) -> list[str]:
    """Warn of what the rules need and the survey lacks: reflectance, GPS time or density."""
    advice = []
    if survey.without_reflectance and "reflectance" in rules.layers:
        advice.append(
            f"No reflectance for {name_some(survey.without_reflectance)}, so wetland there is mapped as "
            "class 10 (undetermined genus) and Scirpus is not found. To map the genera, set "
            "calibration.reference in the catalog (polygons of measured reflectance), or reflectance.scale "
            "(the reflectance of one unit of intensity)."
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


PRODUCT = ProductSpec("wetland", WetlandSettings, build_wetland)
