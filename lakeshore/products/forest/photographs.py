"""Orders the photographs by priority, joins them into a mosaic, and measures how bright their crowns are.

Exposure differs between photographs, so thresholds of brightness are relative to each one's sunlit crowns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from lakeshore.config.inputs.scenes import BANDS, Scene
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.products.bands import read_date, read_mosaic
from lakeshore.products.forest.settings import KEY, Correction, ForestSettings
from lakeshore.products.forest.texture import roughness, shading

RED, NIR = BANDS.index("red"), BANDS.index("nir")
PAPER_LEVEL = 210.0  # the infrared of lit crowns in table 3, for which the paper's 8-bit settings hold
GREEN = 0.1  # NDVI; table 3's dead trees have 0.16
_WINDOW, _WINDOWS = 128, 48  # cells along one, and how many are sampled
_USUAL_SHADING = 0.067  # of crowns, beyond which a photograph counts as stretched
_FEW = 100  # cells
_LIT, _GREY = 80, 90  # percentiles


@dataclass(frozen=True)
class Photograph:
    """One aerial photograph, with the user's corrections and the brightness of its lit crowns."""

    number: int  # from 1, which wins an overlap
    scene: Scene = field(hash=False)
    box: Bounds
    correction: Correction = field(hash=False)
    nir: float = 1.0  # of its lit crowns, once that is measured
    red: float = 1.0  # of the palest of them
    contrast: float = 1.0  # how many times stronger than usual their shading is, and at least 1
    colour: tuple[float, ...] = (1.0,) * len(BANDS)  # their median, as a share of `nir`
    gains: tuple[float, ...] = (1.0,) * len(BANDS)  # the factors that `balance` has found for the bands

    @property
    def name(self) -> str:
        return self.scene.raster.path.name

    def stamp(self) -> list[Any]:
        """What results from it depend on, for their fingerprints."""
        return [self.number, self.scene.key, self.nir, self.red, self.contrast, self.gains]

    def read(self, grid: RasterGrid, crs: str) -> Array:
        return read_date([(self.scene, self.box)], grid, crs)

    def light(self, bands: Array) -> Array:
        """How well each pixel is lit: 1 on a crown in full sun.

        A bare crown is dim in the infrared but pale in the red, so the brighter of the two counts.
        """
        return np.maximum(bands[NIR] / self.nir, bands[RED] / self.red)


def arrange(scenes: Sequence[Scene], settings: ForestSettings, crs: str) -> list[Photograph]:
    """Number the photographs by falling priority, and then in the catalog's order.

    Each gets the corrections whose pattern matches its name. Of several, the later ones win.
    """
    corrections: list[dict[str, Any]] = [{} for _ in scenes]
    for pattern, correction in settings.photographs.items():
        matches = [keys for keys, scene in zip(corrections, scenes, strict=True) if _matches(pattern, scene)]
        if not matches:
            names = name_some(scene.raster.path.name for scene in scenes)
            raise LakeshoreError(f"{KEY}.photographs: '{pattern}' matches none of {names}. Correct it.")
        for keys in matches:
            keys |= correction.model_dump(exclude_unset=True)
    pairs = sorted(
        zip(scenes, (Correction(**keys) for keys in corrections), strict=True), key=lambda p: -p[1].priority
    )
    return [Photograph(n, scene, scene.raster.bounds(crs), item) for n, (scene, item) in enumerate(pairs, 1)]


def _matches(pattern: str, scene: Scene) -> bool:
    names, wanted = (scene.raster.path.name.lower(), scene.raster.path.stem.lower()), pattern.lower()
    return any(name == wanted or fnmatchcase(name, wanted) for name in names)


def near(photographs: Sequence[Photograph], grid: RasterGrid) -> list[Photograph]:
    """The photographs that overlap `grid`."""
    return [photograph for photograph in photographs if grid.under(photograph.box)]


def mosaic(photographs: Sequence[Photograph], grid: RasterGrid, crs: str) -> tuple[Array, Array]:
    """Read the mosaic on `grid`: its bands, and the number of the photograph that gives each cell, or 0."""
    bands, numbers = read_mosaic([(item.scene, item.box) for item in photographs], grid, crs)
    return bands, np.array([0, *(item.number for item in photographs)], np.uint16)[numbers]


def levelled_mosaic(photographs: Sequence[Photograph], grid: RasterGrid, crs: str) -> tuple[Array, Array]:
    """As `mosaic`, with each photograph scaled so that its lit crowns are at PAPER_LEVEL."""
    bands, numbers = mosaic(photographs, grid, crs)
    for photograph in photographs:
        np.multiply(bands, PAPER_LEVEL / photograph.nir, out=bands, where=numbers == photograph.number)
    return bands, numbers


def balanced_mosaic(photographs: Sequence[Photograph], grid: RasterGrid, crs: str) -> Array:
    """The bands of `mosaic`, with each photograph's multiplied by its `gains`."""
    bands, numbers = mosaic(photographs, grid, crs)
    for photograph in photographs:
        gains = np.array(photograph.gains, np.float32)[:, None, None]
        np.multiply(bands, gains, out=bands, where=numbers == photograph.number)
    return bands


def crown_colour(photographs: Sequence[Photograph]) -> list[float]:
    """The median `colour` of these photographs."""
    return np.median([photograph.colour for photograph in photographs], axis=0).tolist()


def balance(photographs: Sequence[Photograph], colour: Sequence[float]) -> list[Photograph]:
    """Find the `gains` that bring each photograph's lit crowns to 1 in the infrared, and to this colour.

    Colour is balanced by group. Two photographs of one flight differ in it because their trees do.
    """
    shifts = {}
    for group in {photograph.correction.group for photograph in photographs}:
        shift = np.divide(colour, crown_colour([p for p in photographs if p.correction.group == group]))
        shifts[group] = shift / shift[NIR]
    return [replace(p, gains=tuple((shifts[p.correction.group] / p.nir).tolist())) for p in photographs]


def random_subset(items: Sequence[Any], most: int) -> list[Any]:
    """Draw at most `most` of the items, in their order. The draw depends only on how many there are."""
    return [items[i] for i in sorted(np.random.default_rng(0).permutation(len(items))[:most])]


def measure_levels(photograph: Photograph, grid: RasterGrid, crs: str, rough: float) -> dict[str, Any] | None:
    """Measure a photograph's lit crowns in a sample on `grid`. Return None if it has no infrared.

    Crops are brighter than trees, so only green and rough places count, if there are enough of them.
    """
    windows = [
        photograph.read(window, crs)
        for window in random_subset(list(grid.windows(_WINDOW, photograph.box)), _WINDOWS)
    ]
    bands = np.hstack([window.reshape(len(BANDS), -1) for window in windows])
    nir, green = bands[NIR], ndvi(bands)
    if not (nir > 0).any():
        return None
    texture = np.hstack([roughness(window[NIR]).ravel() for window in windows])
    kinds = (green > GREEN) & (texture > rough), green > GREEN
    crowns = next((kind for kind in kinds if np.sum(kind & (nir > 0)) >= _FEW), nir > 0)
    level = float(np.percentile(nir[crowns & (nir > 0)].astype(float), _LIT))
    lit = bands[:, crowns & (nir > level / 2)].astype(float)
    shaded = np.hstack([shading(window / np.float32(level)).ravel() for window in windows])[crowns]
    shaded = shaded[shaded > rough]
    return {
        "nir": level,
        "red": max(float(np.percentile(lit[RED], _GREY)), level / 100),
        "contrast": round(max(float(np.median(shaded)) / _USUAL_SHADING, 1), 3) if len(shaded) >= _FEW else 1,
        "colour": np.maximum(np.median(lit, axis=1) / level, 0.01).round(6).tolist(),
    }


def ndvi(bands: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return (bands[NIR] - bands[RED]) / (bands[NIR] + bands[RED])
