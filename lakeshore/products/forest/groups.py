"""Fits a defoliation model to each group of photographs.

Photographs differ in colour, so the catalog can give each group its own end members and assessed crowns.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.defoliation import LEAST_CROWNS, regress
from lakeshore.products.forest.photographs import NIR, Photograph
from lakeshore.products.forest.settings import (
    KEY,
    MEMBERS,
    DefoliationSettings,
    ForestSettings,
    MemberValues,
    TreeEntry,
)
from lakeshore.products.forest.transformation import PRESETS, DefoliationModel, from_end_members
from lakeshore.products.forest.trees import Trees, read_assessed, read_members

_ALIKE = 3.0  # the factor within which given values must match a photograph's lit crowns
_WEAK = 0.7  # r

Spectra = Callable[[Trees], dict[int, Array]]
"""The spectrum of each tree that has lit pixels in a group's photographs."""


@dataclass(frozen=True)
class Group:
    """The end members or the preset, and the assessed crowns, of one group of photographs."""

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
        return [source for source in (self.members, self.crowns) if isinstance(source, Trees)]


def read_groups(
    settings: ForestSettings, photographs: Sequence[Photograph], folder: Path, crs: str
) -> list[Group]:
    """Read and check each group's inputs. What a group does not state, it takes from the product's keys."""
    names = list(dict.fromkeys(photograph.correction.group for photograph in photographs))
    for name in settings.groups.keys() - names:
        advice = suggest(name, filter(None, names)) if any(names) else f"Name it under {KEY}.photographs."
        raise LakeshoreError(f"{KEY}.groups: no photograph is in the group '{name}'. {advice}")
    groups = []
    for name in names:
        keys, place = settings.groups.get(name, DefoliationSettings()), f"{KEY}.groups.{name}"
        axes, key = (keys, place) if {"end_members", "preset"} & keys.model_fields_set else (settings, KEY)
        line, where = (keys, place) if "crowns" in keys.model_fields_set else (settings, KEY)
        members: Any = axes.end_members
        if isinstance(members, TreeEntry):
            members = read_members(members, folder, f"{key}.end_members", crs)
        elif isinstance(members, MemberValues):
            members = {n: np.array([getattr(getattr(members, n), band) for band in BANDS]) for n in MEMBERS}
            from_end_members(members, f"{key}.end_members")
        crowns = read_assessed(line.crowns, folder, f"{where}.crowns", crs) if line.crowns else None
        groups.append(Group(name, key, members, axes.preset, crowns))
        _check(groups[-1], [photograph for photograph in photographs if photograph.correction.group == name])
    return groups


def _check(group: Group, photographs: Sequence[Photograph]) -> None:
    for trees in group.files:
        if not any(map(trees.within, photographs)):
            raise LakeshoreError(
                f"Every crown of {trees.path} lies outside {group.title} "
                f"({name_some(photograph.name for photograph in photographs)}). Check the file and its CRS."
            )
    for photograph in photographs if group.preset else ():
        if not photograph.scene.is_8_bit:
            raise LakeshoreError(
                f"{group.key}.preset holds for plain 8-bit numbers, which {photograph.name} does not have. "
                "Give end_members of this photograph instead."
            )


def fit_group(
    group: Group,
    photographs: Sequence[Photograph],
    spectra: Spectra,
    learnt: Mapping[str, Array] | None,
    for_shade: bool,
) -> tuple[DefoliationModel | None, dict[str, Any]]:
    """Return a group's model, or None without end members or a preset, and its record with `warnings`.

    The end members that were `learnt` from dead trees serve where the catalog gives neither.
    """
    members, warnings = _end_members(group, photographs, spectra), list[str]()
    if learnt and not (members or group.preset):
        gains = np.median([photograph.gains for photograph in photographs], axis=0)
        members = {name: learnt[name] / gains for name in MEMBERS}
    record: dict[str, Any] = {"name": group.name, "method": None, "fit": None, "warnings": warnings}
    if members:
        model, record["method"] = (
            from_end_members(members, f"{group.key}.end_members", for_shade),
            "two-point",
        )
        record["end_members"] = {n: dict(zip(BANDS, row.tolist(), strict=True)) for n, row in members.items()}
    elif group.preset:
        model, record["method"] = PRESETS[group.preset], f"preset {group.preset}"
    else:
        warnings.append(
            f"Only the forest mask is made for {group.title}. Defoliation needs {group.key}.end_members: a "
            "bright and a dark healthy tree and a dead one, as values or as polygons. Or mark dead crowns "
            f"for {KEY}.dead_trees. Add 'crowns' that were assessed in the field to fit it to them."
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
        n: axis and dict(zip(BANDS, axis, strict=True))
        for n, axis in (("nsc1", model.nsc1), ("nsc2", model.nsc2), ("light", model.light))
    }
    return model, record | axes | {"intercept": model.intercept, "slope": model.slope}


def _end_members(
    group: Group, photographs: Sequence[Photograph], spectra: Spectra
) -> dict[str, Array] | None:
    """The spectrum of each end member: the mean of its drawn crowns, or the values in the catalog."""
    if isinstance(trees := group.members, Trees):
        found = spectra(trees)
        kinds = {name: [mean for i, mean in found.items() if trees.values[i] == name] for name in MEMBERS}
        if missing := [name for name, means in kinds.items() if not means]:
            raise LakeshoreError(
                f"No lit '{missing[0]}' crown of {trees.path} lies in {group.title}. Draw one there."
            )
        return {name: np.mean(means, axis=0) for name, means in kinds.items()}
    if not trees:
        return None
    for photo in photographs:
        if not photo.nir / _ALIKE < (given := trees["bright"][NIR]) < photo.nir * _ALIKE:
            raise LakeshoreError(
                f"{group.key}.end_members are on another scale than {photo.name}: the bright tree has "
                f"{given:g} in the infrared, and its lit crowns about {photo.nir:.3g}. Give values of this "
                "photograph, or polygons."
            )
    return trees
