"""Colours rasters as the pictures that the viewer shows, each layer with its legend."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import MapClass
from lakeshore.kernels.compiling import Array

QUANTITY = ((253, 245, 200), (130, 200, 140), (35, 130, 150), (35, 40, 100))
RELIEF = ((150, 205, 170), (250, 245, 190), (225, 170, 120), (255, 250, 245))
DIFFERENCE = ((33, 102, 172), (240, 236, 214), (178, 24, 43))
_COLOURS = 255  # of a ramp; a palette's first entry is for no data
_LEVELS = 20_000  # the most values that the pointer tells apart in one picture
_FLAT, _SHADING = 246, 110  # the grey of level ground, and how far a steep slope departs from it


class View(NamedTuple):
    """The values of a layer in one part of the map."""

    bounds: Bounds
    values: Array


class Picture(NamedTuple):
    """One view as a PNG. A continuous layer has a second one, from which the pointer reads its values."""

    bounds: Bounds
    png: bytes
    levels: bytes = b""  # a value is `lowest` + (256 × red + green - 1) × `step`; black is no data
    lowest: float = 0
    step: float = 1


@dataclass(frozen=True)
class Overlay:
    """A layer of the viewer, with its legend: classes, or else a ramp of colours between two values."""

    title: str
    pictures: Sequence[Picture]
    classes: Sequence[MapClass] = ()
    ramp: Sequence[Sequence[int]] = ()
    ends: tuple[str, ...] = ()
    unit: str = ""


def class_overlay(title: str, views: Sequence[View], classes: Sequence[MapClass]) -> Overlay:
    """Colour views of class codes. The legend has the classes that occur, and all else is transparent."""
    present = {code for view in views for code in np.unique(view.values).tolist()}
    classes = [item for item in classes if item.code in present]
    palette = palette_of(classes, max(present, default=0))
    return Overlay(
        title, [Picture(bounds, _paletted_png(codes, palette)) for bounds, codes in views], classes
    )


def palette_of(classes: Sequence[MapClass], highest: int) -> Array:
    """RGBA for each code up to `highest`."""
    palette = np.zeros((highest + 1, 4), np.uint8)
    for item in classes:
        palette[item.code] = (*item.rgb, 255)
    return palette


def ramp_overlay(
    title: str, views: Sequence[View], unit: str, ramp: Any = QUANTITY, reach: float = 0
) -> Overlay:
    """Colour continuous values by a ramp, from -`reach` to `reach` or else over `value_range`."""
    everything = np.concatenate([np.empty(0, np.float32), *(view.values.ravel() for view in views)])
    low, high = (-reach, reach) if reach else value_range(everything)
    along, stops = np.linspace(0, 1, _COLOURS), np.linspace(0, 1, len(ramp))
    palette, pictures = np.zeros((_COLOURS + 1, 4), np.uint8), []
    palette[1:] = np.transpose(
        [np.interp(along, stops, band) for band in (*zip(*ramp, strict=True), [255] * len(ramp))]
    )
    for bounds, values in views:
        finite = np.isfinite(values)
        shares = np.clip((np.where(finite, values, low) - low) / (high - low), 0, 1)
        steps = (np.rint(shares * (_COLOURS - 1)).astype(np.uint8) + 1) * finite
        pictures.append(Picture(bounds, _paletted_png(steps, palette), *_levels(values, finite)))
    unit = "" if unit == "1" else unit
    return Overlay(
        title, pictures, ramp=ramp, ends=tuple(f"{end:.4g} {unit}".strip() for end in (low, high)), unit=unit
    )


def hillshade_pictures(views: Sequence[View]) -> list[Picture]:
    """Light elevations from the north-west. Level ground is nearly white, so a map keeps its colours."""
    greys, pictures = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 4, axis=1), []
    greys[:, 3] = np.arange(256).clip(max=1) * 255
    for bounds, values in views:
        padded = np.pad(values, 1, mode="edge")
        rise = np.nan_to_num(padded[2:, 2:] - padded[:-2, :-2]) / (2 * bounds.width / values.shape[1])
        light = (_FLAT + _SHADING * np.tanh(1.2 * rise)).clip(1, 255).astype(np.uint8)
        pictures.append(Picture(bounds, _paletted_png(light * np.isfinite(values), greys)))
    return pictures


def value_range(values: Array) -> tuple[float, float]:
    """The 1st and 99th percentile of the finite values, moved apart if they are nearly equal."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, (1, 99)).tolist() if finite.size else (0, 1)
    return low, max(high, low + 1e-3 * max(abs(low), 1))


def _levels(values: Array, finite: Array) -> tuple[bytes, float, float]:
    """The values as a PNG, with the lowest and the step. The step is a power of ten, and at least 0.001."""
    known = values[finite]
    low, high = (float(end(known)) if known.size else 0 for end in (np.min, np.max))
    step = 10.0 ** max(math.ceil(math.log10(max(high - low, 1e-9) / _LEVELS)), -3)
    step = max(step, 1) if known.size and (np.rint(known) == known).all() else step
    lowest = math.floor(low / step) * step
    levels = (np.rint((np.where(finite, values, lowest) - lowest) / step).astype(np.uint16) + 1) * finite
    bands = [Image.fromarray(band.astype(np.uint8)) for band in (levels >> 8, levels, np.zeros_like(levels))]
    return _as_png(Image.merge("RGB", bands), 1), lowest, step


def _paletted_png(codes: Array, palette: Array) -> bytes:
    if len(palette) > 256:
        return _as_png(Image.fromarray(palette[codes]))
    picture = Image.fromarray(codes.astype(np.uint8))
    picture.putpalette(palette.tobytes(), "RGBA")
    return _as_png(picture)


def _as_png(picture: Image.Image, compression: int = 3) -> bytes:
    picture.save(content := io.BytesIO(), "PNG", compress_level=compression)
    return content.getvalue()
