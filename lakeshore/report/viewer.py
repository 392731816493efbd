"""Renders maps as pictures, and the HTML pages in which they can be panned and zoomed without a network."""

import base64
import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from lakeshore.io.cube.layers import MapClass
from lakeshore.kernels.compiling import Array

QUANTITY = ((253, 245, 200), (130, 200, 140), (35, 130, 150), (35, 40, 100))
RELIEF = ((150, 205, 170), (250, 245, 190), (225, 170, 120), (255, 250, 245))
DIFFERENCE = ((33, 102, 172), (240, 236, 214), (178, 24, 43))
_COLOURS = 1025  # of a ramp


@dataclass(frozen=True)
class Overlay:
    """One picture, with its legend: classes, or else a ramp of colours between two values."""

    title: str
    bounds: Any
    png: bytes
    classes: Sequence[MapClass] = ()
    ramp: Sequence[Sequence[int]] = ()
    ends: tuple[str, ...] = ()


def class_overlay(title: str, bounds: Any, codes: Array, classes: Sequence[MapClass]) -> Overlay:
    """Colour a raster of class codes. The legend has the classes that occur, and all else is transparent."""
    present = set(np.unique(codes).tolist())
    classes = [item for item in classes if item.code in present]
    palette = palette_of(classes, max(present))
    if len(palette) > 256:
        return Overlay(title, bounds, _as_png(Image.fromarray(palette[codes])), classes)
    picture = Image.fromarray(codes.astype(np.uint8))
    picture.putpalette(palette.tobytes(), "RGBA")
    return Overlay(title, bounds, _as_png(picture), classes)


def palette_of(classes: Sequence[MapClass], highest: int) -> Array:
    """RGBA for each code up to `highest`."""
    palette = np.zeros((highest + 1, 4), np.uint8)
    for item in classes:
        palette[item.code] = (*item.rgb, 255)
    return palette


def ramp_overlay(
    title: str,
    bounds: Any,
    values: Array,
    unit: str,
    ramp: Any = QUANTITY,
    reach: float = 0,
    light: Any = 1.0,
) -> Overlay:
    """Colour continuous values by a ramp, from -`reach` to `reach` or else over `value_range`.

    `light` multiplies the colours, to shade a relief.
    """
    low, high = (-reach, reach) if reach else value_range(values)
    along, stops = np.linspace(0, 1, _COLOURS), np.linspace(0, 1, len(ramp))
    steps = np.rint(np.clip((np.nan_to_num(values) - low) / (high - low), 0, 1) * (_COLOURS - 1))
    steps, colours = steps.astype(np.intp), np.empty((*values.shape, 4), np.uint8)
    for number, band in enumerate(zip(*ramp, strict=True)):
        colours[..., number] = np.interp(along, stops, band).astype(np.float32)[steps] * light
    colours[..., 3] = np.isfinite(values) * np.uint8(255)
    picture = Image.fromarray(colours)
    ends = tuple(f"{end:.4g} {'' if unit == '1' else unit}".strip() for end in (low, high))
    return Overlay(title, bounds, _as_png(picture), ramp=ramp, ends=ends)


def value_range(values: Array) -> tuple[float, float]:
    """The 1st and 99th percentile of the finite values, moved apart if they are nearly equal."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, (1, 99)).tolist() if finite.size else (0, 1)
    return low, max(high, low + 1e-3 * max(abs(low), 1))


def render(template: str, overlays: Sequence[Overlay], **content: Any) -> str:
    """Render a page with the viewer. Its policy lets that one script run, and nothing else run or load."""
    script = Path(__file__).with_name("viewer.js").read_text("utf-8")
    digest = hashlib.sha256(script.encode()).digest()
    return (
        _templates().get_template(template).render(overlays=overlays, script=script, digest=digest, **content)
    )


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment


def _as_png(picture: Image.Image) -> bytes:
    picture.save(content := io.BytesIO(), "PNG", compress_level=3)
    return content.getvalue()
