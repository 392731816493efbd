"""Decides the CRS and the unit of height of each point file, checks them, and chooses the maps' CRS."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lakeshore.config.inputs.scan import HeaderScan
from lakeshore.config.schema import Catalog
from lakeshore.errors import LakeshoreError
from lakeshore.io import crs
from lakeshore.io.crs_checks import can_lie_in, degrees_mismatch, is_on_earth, outside_cause, true_scale_crs
from lakeshore.io.points.crs_records import agree
from lakeshore.io.points.sidecars import Sidecars

_REGION = 50_000  # files whose middles share a square of this side share one check against their CRS


class Placed(NamedTuple):
    """A scanned file with the reference system that it is read in."""

    scan: HeaderScan
    entry: int  # the number of its entry under `points`
    wkt: str
    z_unit: float  # metres
    vertical: str | None  # the name of its height system


class References:
    """Decides the CRS of one catalog's files. `remarks` gathers the names of the files under each warning."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.remarks = catalog, defaultdict[str, list[str]](list)
        self._sidecars = Sidecars()
        self._causes: dict[tuple[str, float, float], str | None] = {}

    def place(self, scan: HeaderScan, number: int) -> Placed:
        """The `crs` of entry `number` comes first, then the header, the catalog's `crs`, and a sidecar."""
        entry, path, in_file = self.catalog.points[number], scan.header.path, scan.header.reference
        given = entry.crs or (None if in_file.wkt else self.catalog.crs)
        stated = crs.from_user(given) if given else in_file
        sidecar = None if entry.crs else self._sidecars.find(path, needed=not stated.wkt)
        beside = sidecar.reference if sidecar else crs.SpatialReference()
        if stated.wkt and beside.wkt and not agree(stated.wkt, beside.wkt):
            origin = "catalog's crs" if given else "header"
            self.remarks[
                f"The {origin} says {crs.label(stated.wkt)} and the .prj says {crs.label(beside.wkt)}. The "
                "first was used (else set points[N].crs)"
            ].append(path.name)
            beside = crs.SpatialReference()
        if (wkt := stated.wkt or beside.wkt) is None:
            unclear = f", and {sidecar.path.name} holds none that is understood" if sidecar else ""
            raise LakeshoreError(
                f"{path} has no CRS{unclear}. Give its EPSG code, as in --crs EPSG:28992, or with the key "
                f"crs in the catalog. If your files differ in CRS, pass {_entry_option(number)}."
            )
        cure = "correct --crs, or the key crs in the catalog" if given and not entry.crs else None
        self._check_coordinates(scan, wkt, number, cure or f"pass {_entry_option(number)}")
        unit = entry.z_unit or self.catalog.z_unit
        z_unit = crs.LENGTH_UNITS[unit] if unit else stated.z_unit or in_file.z_unit or beside.z_unit
        if z_unit is None:
            z_unit = crs.xy_unit(wkt) if crs.parse(wkt).is_projected else 1.0
            if z_unit != 1:
                self.remarks["Heights taken to be in feet, like the CRS (else set z_unit)"].append(path.name)
        return Placed(scan, number, wkt, z_unit, stated.vertical or in_file.vertical or beside.vertical)

    def common_crs(self, files: Sequence[Placed]) -> tuple[str | None, str, list[str]]:
        """Choose the maps' CRS: `target_crs` or else the files' own, or a UTM zone if that misstates lengths.

        Returns the CRS that such a zone stands in for, the maps' CRS, and warnings.
        """
        examples = {file.wkt: file.scan.header.path for file in reversed(files)}
        given = self.catalog.target_crs
        target = stated = crs.in_metres(crs.horizontal(given)) if given else _shared_crs(examples)
        notes = []
        if middle := _middle(files, stated):
            target, factor = true_scale_crs(stated, *middle)
            if target != stated:
                areas = f", and makes areas {factor:.2f} times as large" if abs(factor - 1) > 0.01 else ""
                notes.append(
                    f"{crs.label(stated)} misstates lengths here{areas}. The maps are in "
                    f"{crs.label(target)}, unless target_crs names another true one."
                )
        for wkt, path in examples.items():
            if crs.needs_reprojection(wkt, target) and not crs.has_datum(crs.parse(wkt)):
                notes.append(
                    f"The CRS of {path.name} names no datum and no shift, so its points may lie hundreds of "
                    f"metres off in {crs.label(target)}. Set points[N].crs to its EPSG code."
                )
        return stated if target != stated else None, target, notes

    def _check_coordinates(self, scan: HeaderScan, wkt: str, number: int, cure: str) -> None:
        header = scan.header
        if scan.bounds and (mismatch := degrees_mismatch(wkt, scan.bounds, header.count)):
            raise LakeshoreError(
                f"The coordinates of {header.path} lie outside its CRS, {crs.label(wkt)}: they {mismatch}. "
                f"To give the CRS that they are in, {cure}."
            )
        if (position := _position(scan)) and crs.parse(wkt).is_projected:
            if (key := (wkt, position[0] // _REGION, position[1] // _REGION)) not in self._causes:
                self._causes[key] = outside_cause(wkt, *position)
            if cause := self._causes[key]:
                outside = f"lie outside the area of {crs.label(wkt)}"
                if not is_on_earth(wkt, *position):
                    cause = cause.replace("[N]", f"[{number}]")
                    raise LakeshoreError(f"The coordinates of {header.path} {outside}. {cause}.")
                self.remarks[f"The coordinates {outside}, so the map is misplaced. {cause}"].append(
                    header.path.name
                )


def _entry_option(number: int) -> str:
    """The option that sets the CRS of one entry under `points`, which works with and without a catalog."""
    return f"--set 'points[{number}].crs=EPSG:CODE', where {number} numbers the paths that you gave, from 0"


def _position(scan: HeaderScan) -> tuple[float, float] | None:
    if bounds := scan.bounds:
        return (bounds.west + bounds.east) / 2, (bounds.south + bounds.north) / 2
    return None


def _middle(files: Sequence[Placed], target: str) -> tuple[float, float] | None:
    """The middle of the files that share the first one's CRS, in `target`. None if it cannot lie there."""
    wkt = files[0].wkt
    positions = (_position(file.scan) or file.scan.header.first_point for file in files if file.wkt == wkt)
    x, y = np.median([position for position in positions if position] or [(np.nan, np.nan)], axis=0).tolist()
    if not crs.needs_reprojection(wkt, target):
        return (x * crs.xy_unit(wkt), y * crs.xy_unit(wkt)) if can_lie_in(wkt, x, y) else None
    x, y = crs.transformer(wkt, target).transform(x, y)
    return (x, y) if np.isfinite([x, y]).all() else None


def _shared_crs(examples: dict[str, Path]) -> str:
    """The projected CRS that all files must share, in metres. `examples` has a file for each CRS."""
    cure = "Pass --target-crs with a projected CRS for the maps, or set target_crs in the catalog."
    (first, first_path), *others = sorted(examples.items(), key=lambda example: example[1])
    for wkt, path in [(first, first_path), *others]:
        if not crs.parse(wkt).is_projected:
            raise LakeshoreError(f"{path} has a geographic CRS, in degrees: {crs.label(wkt)}. {cure}")
        if not crs.same(crs.in_metres(wkt), crs.in_metres(first)):
            raise LakeshoreError(
                f"The files differ in CRS: {first_path} has {crs.label(first)} and {path} has "
                f"{crs.label(wkt)}. {cure}"
            )
    return crs.in_metres(first)
