"""Compares any two class maps on the grid of the earlier one, and writes maps and tables of the change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from lakeshore.accuracy.transitions import (
    MOST_CLASSES,
    WETLAND,
    WETLAND_CHANGES,
    Transitions,
    classes_of,
    transition_rows,
)
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.cube.layers import Layer, MapClass, default_colour
from lakeshore.io.cube.mosaic import write_geotiff
from lakeshore.io.cube.styles import remove_map
from lakeshore.io.overwriting import claim_folder
from lakeshore.io.rasters.class_maps import ClassMap, open_map
from lakeshore.io.storage import write_json
from lakeshore.io.tables import write_csv
from lakeshore.io.vectors.classes import class_key
from lakeshore.kernels.compiling import Array

CHANGE_VERSION = 1
RECORD = "change.json"
CLASS_FILES = ("change.tif", "wetland_change.tif", "change.csv")


@dataclass(frozen=True)
class _ComparedMap:
    """One of the two maps, and the number that each of its codes has among the classes of both."""

    source: ClassMap
    numbers: dict[int, int]

    def read(self, window: Window) -> Array:
        codes, valid = self.source.read(window)
        map_codes, numbers = np.array(sorted(self.numbers.items())).T
        return np.where(valid, numbers[np.searchsorted(map_codes, codes).clip(max=len(map_codes) - 1)], 0)


def compare_maps(before: Path, after: Path, folder: Path, wetland: Sequence[str] | None) -> dict[str, Any]:
    """Write the change between two maps to `folder`, and return its record.

    `wetland` names the classes that count as wetland. With None they are guessed from their names.
    """
    claim_folder(folder, RECORD)
    if folder.resolve() in (before.resolve().parent, after.resolve().parent):
        raise LakeshoreError(f"{folder} holds a map to compare, which might be replaced. Give -o another.")
    with open_map(before) as first, open_map(after) as second:
        classes, numbers, warnings = _shared_classes(first, second)
        names = {item.code: item.name for item in classes}
        transitions = Transitions(classes, tuple(classes_of(WETLAND, names, wetland, "--wetland")))
        place = {key: getattr(first.image, key) for key in ("crs", "transform", "height", "width")}
        spare = {"nodata": np.nan, "dtype": "float64"}  # a map without nodata has no code to spare
        with WarpedVRT(second.image, **place, **spare) as moved:
            compared = _ComparedMap(first, numbers[0]), _ComparedMap(replace(second, image=moved), numbers[1])
            areas = _hectares(compared, transitions)
            if not areas:
                raise no_overlap(before, after)
            record = {"format_version": CHANGE_VERSION, "before": str(before), "after": str(after)}
            record |= {"simulated": first.simulated or second.simulated} | transitions.figures(areas)
            if not transitions.wetland:
                warnings.append("No class is named like wetland. For its gains and losses, pass --wetland.")
            record |= {"warnings": warnings, "failures": []}
            write_json(folder / RECORD, record, indent=1)
            _write_maps(compared, transitions, place, folder)
    write_csv(folder / "change.csv", transition_rows(record))
    return record


def no_overlap(before: Path, after: Path) -> LakeshoreError:
    return LakeshoreError(f"{before} and {after} have no mapped cell in common. Check their CRS.")


def _shared_classes(*maps: ClassMap) -> tuple[tuple[MapClass, ...], list[dict[int, int]], list[str]]:
    """Return one legend for both maps, each map's codes in that legend, and warnings.

    Classes are matched by name when both maps have names, and else by code.
    """
    present = [sorted(source.hectares().keys() | source.names.keys()) for source in maps]
    by_name, named = all(source.names for source in maps), maps[1].names | maps[0].names
    classes: dict[str, MapClass] = {}
    keys: list[dict[int, str]] = [{}, {}]
    for source, codes, key_of in zip(maps, present, keys, strict=True):
        colours = source.colours()
        for code in codes:
            name = (source.names if by_name else named).get(code, str(code))
            key_of[code] = class_key(name) if by_name else str(code)
            classes.setdefault(
                key_of[code], MapClass(code, name, colours.get(code) or default_colour(len(classes)))
            )
    if len(classes) > MOST_CLASSES:
        raise LakeshoreError(
            f"The maps have {len(classes)} classes, and at most {MOST_CLASSES} can be compared."
        )
    kept = [item.code for item in classes.values()]
    if len(set(kept)) < len(kept) or not 1 <= min(kept) <= max(kept) <= MOST_CLASSES:
        order = list(classes) if by_name else sorted(classes, key=int)
        classes = {key: replace(classes[key], code=number) for number, key in enumerate(order, 1)}
    lone = [
        item.name for key, item in classes.items() if by_name and not all(key in k.values() for k in keys)
    ]
    warnings = []
    if lone:
        warnings.append(
            f"Only one legend has these classes, so all their cells count as changed: {name_some(lone, 10)}."
        )
    if named and not by_name:
        warnings.append("Only one map has class names, so its codes are taken to mean the same in the other.")
    numbers = [{code: classes[key].code for code, key in key_of.items()} for key_of in keys]
    return tuple(sorted(classes.values(), key=lambda item: item.code)), numbers, warnings


def _transitions(
    compared: Sequence[_ComparedMap], transitions: Transitions
) -> Iterator[tuple[Window, Array]]:
    for window in compared[0].source.windows():
        yield window, transitions.codes(*(each.read(window) for each in compared))


def _hectares(compared: Sequence[_ComparedMap], transitions: Transitions) -> dict[int, float]:
    areas: Counter[int] = Counter()
    for window, codes in _transitions(compared, transitions):
        sizes = np.broadcast_to(compared[0].source.cell_areas(window)[:, None], codes.shape)
        totals = np.bincount(codes.ravel(), sizes.ravel()) / HECTARE
        areas.update({code: total for code, total in enumerate(totals.tolist()) if code and total})
    return dict(areas)


def _write_maps(
    compared: Sequence[_ComparedMap], transitions: Transitions, place: dict[str, Any], folder: Path
) -> None:
    layer = Layer("change", 0, "1", "Earlier and later class", transitions.dtype, transitions.legend)
    write_geotiff(layer, place, _transitions(compared, transitions), folder / "change.tif", count=False)
    if not transitions.wetland:
        remove_map(folder / "wetland_change.tif")  # of an earlier comparison
        return
    layer = Layer("wetland_change", 0, "1", "New and lost wetland", "uint8", WETLAND_CHANGES)
    windows = (
        (window, transitions.wetland_codes(codes)) for window, codes in _transitions(compared, transitions)
    )
    write_geotiff(layer, place, windows, folder / "wetland_change.tif", count=False)
