"""Groups of photographs, each with its own transformation and regression."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.defoliation import LEAST_CROWNS, regress
from lakeshore.products.forest.photographs import NIR, Photograph
from lakeshore.products.forest.settings import KEY, MEMBERS, ForestSettings, Health, MemberValues, TreeEntry
from lakeshore.products.forest.transformation import PRESETS, DefoliationModel, from_end_members
from lakeshore.products.forest.trees import Trees, read_assessed, read_members

_ALIKE = 3.0  # the factor within which given values must match a photograph's lit crowns
_WEAK = 0.7  # r

Spectra = Callable[[Trees], dict[int, Array]]
"""The spectrum of each tree that has lit pixels in a group's photographs."""


@dataclass(frozen=True)
class Group:
    name: str  # empty for the photographs that are in no other
    key: str  # where its transformation stands in the catalog
    members: dict[str, Array] | Trees | None
    preset: str | None
    crowns: Trees | None

    @property
    def title(self) -> str:
        return f"the photographs of group '{self.name}'" if self.name else "the photographs"

    @property
    def files(self) -> list[Trees]:
        return [own for own in (self.members, self.crowns) if isinstance(own, Trees)]


def read_groups(
    options: ForestSettings, photographs: Sequence[Photograph], folder: Path, crs: str
) -> list[Group]:
    """What a group does not state, it takes from the product's own keys."""
    names = list(dict.fromkeys(own.correction.group for own in photographs))
    for name in options.groups.keys() - names:
        advice = suggest(name, filter(None, names)) if any(names) else f"Name it under {KEY}.photographs."
        raise LakeshoreError(f"{KEY}.groups: no photograph is in the group '{name}'. {advice}")
    groups = []
    for name in names:
        own, place = options.groups.get(name, Health()), f"{KEY}.groups.{name}"
        axes, key = (own, place) if {"end_members", "preset"} & own.model_fields_set else (options, KEY)
        line, where = (own, place) if "crowns" in own.model_fields_set else (options, KEY)
        members: Any = axes.end_members
        if isinstance(members, TreeEntry):
            members = read_members(members, folder, f"{key}.end_members", crs)
        elif isinstance(members, MemberValues):
            members = {n: np.array([getattr(getattr(members, n), band) for band in BANDS]) for n in MEMBERS}
            from_end_members(members, f"{key}.end_members")
        crowns = read_assessed(line.crowns, folder, f"{where}.crowns", crs) if line.crowns else None
        groups.append(Group(name, key, members, axes.preset, crowns))
        _check(groups[-1], [own for own in photographs if own.correction.group == name])
    return groups


def _check(group: Group, photographs: Sequence[Photograph]) -> None:
    for trees in group.files:
        if not any(map(trees.within, photographs)):
            raise LakeshoreError(
                f"Every crown of {trees.path} lies outside {group.title} "
                f"({name_some(own.name for own in photographs)}). Check the file and its CRS."
            )
    for own in photographs if group.preset else ():
        if not own.scene.is_8_bit:
            raise LakeshoreError(
                f"{group.key}.preset holds for plain 8-bit numbers, which {own.name} does not have. "
                "Give end_members of this photograph instead."
            )


def fit_group(
    group: Group, photographs: Sequence[Photograph], spectra: Spectra
) -> tuple[DefoliationModel | None, dict[str, Any]]:
    """The model, and its record with `warnings`."""
    members, warnings = _end_members(group, photographs, spectra), list[str]()
    record: dict[str, Any] = {"name": group.name, "method": None, "fit": None, "warnings": warnings}
    if members:
        model, record["method"] = from_end_members(members, f"{group.key}.end_members"), "two-point"
        record["end_members"] = {n: dict(zip(BANDS, own.tolist(), strict=True)) for n, own in members.items()}
    elif group.preset:
        model, record["method"] = PRESETS[group.preset], f"preset {group.preset}"
    else:
        warnings.append(
            f"Only the forest mask is made for {group.title}. Defoliation needs {group.key}.end_members: a "
            "bright and a dark healthy tree and a dead one, as values or as polygons. Add 'crowns' that "
            "were assessed in the field to fit it to them."
        )
        return None, record
    if group.crowns:
        found = spectra(group.crowns)
        values, assessed = np.array(list(found.values())), np.array([group.crowns.values[i] for i in found])
        if len(found) < LEAST_CROWNS or not (np.ptp(assessed) and np.ptp(values @ model.nsc2)):
            raise LakeshoreError(
                f"A regression needs {LEAST_CROWNS} crowns that differ in defoliation, and "
                f"{group.crowns.path} has {len(found)} lit ones in {group.title}. Assess more, or leave "
                "'crowns' out for the two-point fit."
            )
        (model, record["fit"]), record["method"] = regress(model, values, assessed), "regression"
        if record["fit"]["r"] < _WEAK:
            warnings.append(
                f"In {group.title}, defoliation follows NSC2 with r = {record['fit']['r']:.2f} only, so the "
                "map is not to be trusted. Check the end members, and that each polygon lies on its crown."
            )
    elif group.preset:
        warnings.append(
            f"The defoliation of {group.title} is not calibrated: the preset holds for one flight over the "
            f"Danube. Give {group.key}.end_members instead."
        )
    axes = {
        n: own and dict(zip(BANDS, own, strict=True))
        for n, own in (("nsc1", model.nsc1), ("nsc2", model.nsc2))
    }
    return model, record | axes | {"intercept": model.intercept, "slope": model.slope}


def _end_members(
    group: Group, photographs: Sequence[Photograph], spectra: Spectra
) -> dict[str, Array] | None:
    if isinstance(trees := group.members, Trees):
        found = spectra(trees)
        kinds = {name: [own for i, own in found.items() if trees.values[i] == name] for name in MEMBERS}
        if missing := [name for name, own in kinds.items() if not own]:
            raise LakeshoreError(
                f"No lit '{missing[0]}' crown of {trees.path} lies in {group.title}. Draw one there."
            )
        return {name: np.mean(own, axis=0) for name, own in kinds.items()}
    for own in photographs if trees else ():
        if trees and not own.nir / _ALIKE < (given := trees["bright"][NIR]) < own.nir * _ALIKE:
            raise LakeshoreError(
                f"{group.key}.end_members are on another scale than {own.name}: the bright tree has "
                f"{given:g} in the infrared, and its lit crowns about {own.nir:.3g}. Give values of this "
                "photograph, or polygons."
            )
    return trees
