"""The layers that a rule can name, and how their values are read from those in the cube."""

from collections.abc import Callable

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.selection import only
from lakeshore.products.cover import layers as cover
from lakeshore.products.survey.strips import RADIOMETRY
from lakeshore.products.wetland.features import DSM, FEATURES
from lakeshore.products.wetland.rules.ruleset import RuleSet

SHARES = {
    "cover_water": cover.WATER,
    "cover_wetland": cover.WETLAND,
    "cover_trees": cover.TREES,
    "cover_open_land": cover.OPEN_LAND,
    "cover_building": cover.BUILDING,
}
"""Each is 1 in the cells of one class of the cover, and so its share in larger cells."""
OF_COVER = {
    **dict.fromkeys(SHARES, cover.CLASSES),
    "cover_wetland": cover.CLOSURE,  # which has a value in the wetland alone, and has its edge to the metre
    **{layer.name.replace("/", "_"): layer for layer in (cover.CONFIDENCE, cover.CLOSURE, cover.HEIGHT)},
}
RULE_LAYERS = {layer.name.partition("/")[2]: layer for layer in (*FEATURES, *RADIOMETRY)} | OF_COVER


def reads_cover(rules: RuleSet) -> bool:
    return not OF_COVER.keys().isdisjoint(rules.layers)


def inputs_of(rules: RuleSet) -> tuple[Layer, ...]:
    """The layers of the cube that the rules need."""
    mapped = [cover.CLASSES] if reads_cover(rules) else [FLOWN, DSM]
    return tuple(dict.fromkeys([*mapped, *(RULE_LAYERS[name] for name in rules.layers)]))


def values_of(name: str, stored: Array) -> Array:
    """The values of a rule's layer, from those of the layer in the cube."""
    if name == "cover_wetland":
        return np.isfinite(stored).astype(np.float32)
    return only(stored == SHARES[name], stored > 0) if name in SHARES else stored


def decided_and_flown(rules: RuleSet, read: Callable[[Layer], Array]) -> tuple[Array, Array]:
    """Mark the cells that the rules decide, and those that are mapped at all.

    The cover has decided the cells without an echo too, so rules that read it are applied to those as well.
    """
    if reads_cover(rules):
        return (mapped := read(cover.CLASSES) > 0), mapped
    return ~np.isnan(read(DSM)), read(FLOWN)


def read_inputs(rules: RuleSet, read: Callable[[Layer], Array]) -> tuple[dict[str, Array], Array, Array]:
    """The arguments of `classify`: the layers that the rules name, and the result of `decided_and_flown`."""
    layers = {name: values_of(name, read(RULE_LAYERS[name])) for name in rules.layers}
    return layers, *decided_and_flown(rules, read)
