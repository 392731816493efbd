"""Defines the wetland product: its settings, its stages and its warnings.

A point stage computes the feature layers, and a raster stage classifies them by the rule set and applies the
masks. With smoothing, the rules write an unsmoothed map, which a further stage smooths and masks.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from lakeshore.config.documents import Section
from lakeshore.config.schema import Catalog, Text
from lakeshore.engine.stages.definitions import (
    MissingData,
    Place,
    PointPipeline,
    PointStage,
    Rasters,
    RasterStage,
)
from lakeshore.errors import LakeshoreError, UnreadableFileError, name_some
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover.layers import COVER
from lakeshore.products.survey.strips import RADIOMETRY
from lakeshore.products.wetland.dropouts import DROPOUT_STREAM
from lakeshore.products.wetland.features import FEATURES, HALO, REFLECTANCE, compute_features
from lakeshore.products.wetland.layers import RULE_LAYERS, inputs_of, read_inputs, reads_cover
from lakeshore.products.wetland.overview import overviews
from lakeshore.products.wetland.presets import PAPER, PRESET, find_rules, read_rules
from lakeshore.products.wetland.rules.classify import classify
from lakeshore.products.wetland.rules.conditions import names_in
from lakeshore.products.wetland.rules.masks import Mask, MaskEntry
from lakeshore.products.wetland.rules.ruleset import RuleSet
from lakeshore.products.wetland.rules.smoothing import HALO as SMOOTHING_HALO
from lakeshore.products.wetland.rules.smoothing import smooth

REVISION = 1  # raise it when the same input would give other values
CLASSES, _UNSMOOTHED = "wetland/classes", "wetland/unsmoothed"
_SPARSE = 0.25  # share of the rules' density below which empty cells become common on land
_TOLERANCE_NM = 10  # by which the survey's wavelength may differ from that of the rules
_WAVELENGTH_FITS = "wavelength_fits"  # a threshold that switches the rules on reflectance off
_CLOSURE = "genus_closure"  # another, under which a stand is too open for them
_NAME_TAKEN = (
    f"A product of your own is named '{COVER}', so the wetland is mapped by the rules of the paper. To "
    "use the land cover, give yours another name and run into another -o."
)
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
    rules = _rules_of(settings, context)
    if reads_cover(rules) and not context.may_build(COVER):
        raise LakeshoreError(
            f"The rule set {settings.rules} reads the land cover, whose name '{COVER}' a product of your own "
            "has. Give that another name, and use another -o."
        )
    if (
        _WAVELENGTH_FITS in rules.thresholds
        and reads_cover(rules)
        and _other_wavelengths(rules, context.catalog)
    ):
        rules = rules.with_thresholds({_WAVELENGTH_FITS: 0}, context.origin)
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
    written = rules.model_dump(mode="json", by_alias=True, exclude={"tuned_on"})
    classes = Layer(CLASSES, rules.cell, "1", "Wetland vegetation class", "uint8", rules.legend)
    inputs = inputs_of(rules)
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
        check=partial(
            _check,
            rules,
            context.catalog,
            masks,
            [] if settings.rules or context.may_build(COVER) else [_NAME_TAKEN],
        ),
        undetermined=partial(_undetermined, rules),
        settings={
            "rules": written | ({"tuned_on": list(map(list, rules.tuned_on))} if rules.tuned_on else {})
        },
    )


def _rules_of(settings: WetlandSettings, context: Context) -> RuleSet:
    if settings.rules:
        return read_rules(find_rules(settings.rules, context.folder))
    return read_rules(PRESET if context.may_build(COVER) else PAPER)


def _needs(settings: WetlandSettings, context: Context) -> list[str]:
    try:
        return [COVER] if context.may_build(COVER) and reads_cover(_rules_of(settings, context)) else []
    except UnreadableFileError:  # building the product meets it again, and then an earlier map is kept
        return []


def _classify(rules: RuleSet, masks: list[Mask], result: str, rasters: Rasters, place: Place) -> Rasters:
    codes = classify(rules, *read_inputs(rules, lambda layer: rasters[layer.name]), place.bounds.width)
    return {result: _masked(codes, masks, place)}


def _smooth(beta: float, masks: list[Mask], rasters: Rasters, place: Place) -> Rasters:
    return {CLASSES: _masked(smooth(rasters[_UNSMOOTHED], place.bounds, beta), masks, place)}


def _masked(codes: Array, masks: list[Mask], place: Place) -> Array:
    for mask in masks:
        codes = mask.apply(codes, place)
    return codes


def _check(rules: RuleSet, catalog: Catalog, masks: list[Mask], notes: list[str], survey: Place) -> list[str]:
    return [
        *notes,
        *_wavelength_advice(rules, catalog),
        *(note for mask in masks for note in mask.check(survey)),
    ]


def _other_wavelengths(rules: RuleSet, catalog: Catalog) -> list[str]:
    made_for = rules.wavelength
    return [f"{nm:g}" for nm in catalog.wavelengths if made_for and abs(nm - made_for) > _TOLERANCE_NM]


def _wavelength_advice(rules: RuleSet, catalog: Catalog) -> list[str]:
    optical = any(RULE_LAYERS[name] in (REFLECTANCE, *RADIOMETRY) for name in rules.layers)
    if rules.wavelength is None or not optical:
        return []
    if others := _other_wavelengths(rules, catalog):
        result = ", so the genus is left undetermined" * (rules.thresholds.get(_WAVELENGTH_FITS) == 0)
        return [
            f"The survey was flown at {' and '.join(others)} nm, and the rules were made for "
            f"{rules.wavelength:g} nm. Plants and water reflect otherwise there{result}: fit the thresholds "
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
            "class 10 (undetermined genus) and Scirpus is not found. To map the genera of a summer survey, "
            "set calibration.reference in the catalog (polygons of measured reflectance), or "
            "reflectance.scale (the reflectance of one unit of intensity)."
        )
    if survey.without_time and "dropouts" in rules.layers:
        advice.append(
            f"No usable GPS time in {name_some(survey.without_time)}, so dropouts are not counted, reed "
            "that may be die-back stays undetermined, and strips are told apart by source id alone. "
            "Export the points with their GPS time to complete the map."
        )
    if rules.density and survey.density and survey.density < _SPARSE * rules.density:
        result = (
            "the genus is left undetermined"
            if reads_cover(rules)
            else "land between the points is wrongly mapped as water"
        )
        advice.append(
            f"The flown area has {survey.density:.2g} points/m2, and the rules were made for "
            f"{rules.density:g}. Unless most of it is open water, {result}: use the unthinned survey."
        )
    if not survey.without_reflectance and _lacks_genera(rules, survey.cells.get("wetland.tif", {})):
        advice.append(
            "Most of the wetland has no genus. The thresholds are for closed stands in summer, so none is "
            f"given where the herbs stop under {rules.thresholds[_CLOSURE]:.0%} of the echoes, as in winter "
            "and spring. Use a summer survey, or fit the thresholds with `lakeshore tune`."
        )
    return advice


def _undetermined(rules: RuleSet, survey: MissingData) -> set[int]:
    """The codes of the classes without a cell that the survey may hold all the same.

    Those are the classes whose rules read a layer that some files lack, and the parts of a class that has
    mostly been left undivided.
    """
    cells, found = survey.cells.get("wetland.tif", {}), set[int]()
    lacking = {"reflectance"} if survey.without_reflectance else set()
    lacking |= {"dropouts"} if survey.without_time else set()
    lacking |= {_WAVELENGTH_FITS} if rules.thresholds.get(_WAVELENGTH_FITS) == 0 else set()
    for stage in rules.stages:
        found |= {rules.codes[rule.gives] for rule in stage.rules if lacking & set(names_in(rule.when))}
        if stage.refines:
            parts = np.flatnonzero(rules.includes[whole := rules.codes[stage.refines]]).tolist()
            is_undivided = 2 * cells.get(whole, 0) > sum(cells.get(code, 0) for code in parts)
            found |= set(parts) if is_undivided or lacking & set(stage.needs) else set()
    always = {rules.no_echo, rules.stages[0].otherwise, *(stage.refines or "" for stage in rules.stages)}
    return {code for code in found if not cells.get(code)} - {rules.codes.get(key) for key in always}


def _lacks_genera(rules: RuleSet, cells: Mapping[int, int]) -> bool:
    """Whether rules that test the closure of a stand have left most of the wetland undivided."""
    if not (
        rules.thresholds.get(_CLOSURE) and rules.thresholds.get(_WAVELENGTH_FITS) and "wetland" in rules.codes
    ):
        return False
    wetland = rules.codes["wetland"]
    return 2 * cells.get(wetland, 0) > sum(
        count for code, count in cells.items() if rules.includes[wetland, code]
    )


def _findings(summary: dict[str, Any]) -> list[str]:
    """Say so if rules with the presets' class of wetland have found none of it."""
    classes = summary["methods"]["wetland"]["rules"].get("classes", {})
    dry = {classes[key]["code"] for key in ("water", "tree") if key in classes}
    maps = [entry for entry in summary["maps"] if Path(entry["file"]).stem == "wetland"]
    found = {item["code"] for entry in maps for item in entry["classes"] if item["hectares"]}
    return ["No wetland was found."] if "wetland" in classes and found and found <= dry else []


PRODUCT = ProductSpec(
    "wetland",
    WetlandSettings,
    build_wetland,
    needs=_needs,
    overviews=overviews,
    findings=_findings,
    lines=lambda summary: (_findings(summary), []),
    pictured=[CLASSES],
)
