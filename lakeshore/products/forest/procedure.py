"""The steps of the paper's figure 2, in their order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.stages.image_definitions import Counts, ImageOutputs, ImageStage, Measurement, Read
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.cube.store import CHUNK
from lakeshore.io.vectors.features import Features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest import compartments, crowns, stands
from lakeshore.products.forest.defoliation import DAMAGE_LIMITS, map_defoliation, range_of
from lakeshore.products.forest.groups import Group, fit_group
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import (
    GREEN,
    PAPER_LEVEL,
    Photograph,
    measure_levels,
    mosaic,
    ndvi,
    near,
    spread_over,
)
from lakeshore.products.forest.settings import ForestSettings, JsonRecord
from lakeshore.products.forest.transformation import DefoliationModel
from lakeshore.products.forest.trees import Trees, lit_means
from lakeshore.products.terrain.product import NDSM
from lakeshore.text import counted

COMPARTMENTS = ("compartments.gpkg", "compartments.csv")
REVISION = 1  # raise it when the same input would give other values
_BELOW_DEAD = 0.05  # of NDVI
_BATCH = 25  # compartments in a task
_CITATION = (
    "Bucha and Slávik (2013). Improved methods of classification of multispectral aerial photographs: "
    "evaluation of floodplain forests in the inundation area of the Danube. DOI 10.2478/ffp-2013-0007."
)
_SIDE, _TRIED = 400, 24  # pixels, and windows


@dataclass(frozen=True)
class ForestInputs:
    options: ForestSettings
    crs: str
    photographs: list[Photograph]
    groups: list[Group]
    stands: crowns.Stands
    examples: Trees | None
    compartments: Features | None
    lidar: bool


def evaluate(inputs: ForestInputs, runner: ImageRunner) -> ImageOutputs:
    run, layers = _ForestSteps(inputs, runner), inputs.stands.layers
    run.measure_light()
    models, groups = run.fit_groups()
    green = _greenness(inputs.options, groups)
    verdicts = run.judge_segments(green)
    classes = run.classify(green)
    mask = run.keep_crowns(classes)
    maps, damage = {"forest_mask.tif": layers.mask}, None
    if rated := any(models.values()):
        damage = run.map_defoliation(models)
        maps |= {"defoliation.tif": layers.defoliation, "defoliation_class.tif": layers.damage}
    if not mask.get(1):
        run.warnings.append("No forest was found. Check the bands, or mark it with products.forest.include.")
    summary, files = run.add_up_compartments(rated)
    record = {
        "simulated": any(own.scene.raster.simulated for own in run.photographs),
        "citation": _CITATION,
        "maps": [f"maps/{name}" for name in maps],
        "forest_hectares": mask.get(1, 0) * layers.mask.cell**2 / HECTARE,
        "lidar": inputs.lidar,
        "greenness": green,
        "stands": _areas(layers.stands, verdicts),
        "damage": damage
        and [own | {"range": range_of(own["code"], DAMAGE_LIMITS)} for own in _areas(layers.damage, damage)],
        "photographs": [
            {"number": own.number, "name": own.name, "lit_nir": own.nir}
            | own.correction.model_dump()
            | {"classes": named}
            for own, named in classes
        ],
        "groups": groups,
        "compartments": summary,
    }
    detail = cut_detail(layers, run.photographs, inputs.crs, rated, runner.read)
    return ImageOutputs(maps, {}, record, None, run.warnings, run.failures, files, detail)


def _greenness(options: ForestSettings, groups: Sequence[dict[str, Any]]) -> float:
    """Dead trees must stay in the mask, or the forest would look healthier than it is."""
    if options.greenness is not None:
        return options.greenness
    dead = (np.array(list(own["end_members"]["dead"].values())) for own in groups if "end_members" in own)
    return min([GREEN, *(float(np.nan_to_num(ndvi(own))) - _BELOW_DEAD for own in dead)])


def _areas(layer: Any, counts: Counts) -> list[dict[str, Any]]:
    return [
        own.to_json() | {"hectares": counts.get(own.code, 0) * layer.cell**2 / HECTARE}
        for own in layer.classes
    ]


def _without_cube(compute: Callable[[], Any], _: Read) -> Any:
    return compute()


@dataclass
class _ForestSteps:
    inputs: ForestInputs
    runner: ImageRunner
    photographs: list[Photograph] = field(default_factory=list)  # with their light
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.layers: ForestLayers = self.inputs.stands.layers
        self.options, self.crs = self.inputs.options, self.inputs.crs
        self.fine, self.coarse = self.layers.fine, self.layers.coarse

    def measure_light(self) -> None:
        grid, rough = stands.halves(self.coarse, self.fine.cell), self.options.roughness
        measurements = [
            Measurement(
                [self._state(own), grid, rough],
                (),
                partial(_without_cube, partial(measure_levels, own, grid, self.crs, rough)),
            )
            for own in self.inputs.photographs
        ]
        found = self.runner.measure("Measuring the light", "levels", measurements)
        for own, levels in zip(self.inputs.photographs, found, strict=True):
            if levels:
                self.photographs.append(replace(own, nir=levels[0], red=levels[1]))
            else:
                self.failures.append(f"{own.scene.raster.path} has no clear pixel with any infrared.")
        if not self.photographs:
            raise LakeshoreError(f"{self.failures[0]} Check its bands, nodata and mask.")

    def fit_groups(self) -> tuple[dict[str, DefoliationModel | None], list[dict[str, Any]]]:
        models, records, unused = {}, [], dict[tuple[Path, str], bool]()

        def spectra(photographs: Sequence[Photograph], trees: Trees) -> dict[int, Array]:
            found = self._spectra(photographs, trees)
            for i, label in enumerate(trees.labels):
                unused[trees.path, label] = unused.get((trees.path, label), True) and i not in found
            return found

        for group in self.inputs.groups:
            if photographs := [own for own in self.photographs if own.correction.group == group.name]:
                models[group.name], record = fit_group(group, photographs, partial(spectra, photographs))
                self.warnings += record.pop("warnings")
                records.append(record)
        for path in dict.fromkeys(path for path, _ in unused):
            if labels := [label for (own, label), left in unused.items() if left and own == path]:
                self.failures.append(
                    f"{counted(len(labels), 'crown')} of {path} outside the photographs or wholly in shade: "
                    f"{name_some(labels, 10)}."
                )
        return models, records

    def judge_segments(self, green: float) -> Counts:
        layers, tallest = self.layers, self.options.canopy_height if self.inputs.lidar else None
        reduce = partial(stands.reduce, layers, self.crs, tallest)
        reduced = (*layers.reduced, layers.roughness, layers.canopy)
        self.runner.compute(
            "Reducing the photographs",
            ImageStage(
                "reduce",
                reduced,
                [list(map(self._state, self.photographs)), tallest],
                (NDSM,) if tallest else (),
                partial(reduce, self.photographs),
                stands.REDUCING_HALO,
                lambda grid: partial(reduce, near(self.photographs, grid)),
                CHUNK,
            ),
        )
        settings = self.options.model_dump(include={"scale", "shape", "compactness", "dark", "roughness"})
        judge, halo = (
            partial(stands.judge, layers, self.options, green),
            stands.segment_halo(self.options.scale),
        )
        stage = ImageStage(
            "segments", (layers.segment, layers.stands), [settings, green], reduced, judge, halo
        )
        return self.runner.compute("Segmenting", stage)[layers.stands.name]

    def classify(self, green: float) -> list[tuple[Photograph, list[JsonRecord]]]:
        measurements, sizes = [], (self.options.classes, self.options.min_pixels)
        for own in self.photographs:
            corrected = self.inputs.stands.near(self.fine.under(own.box) or self.fine)
            examples = self.inputs.examples.by_value(own) if self.inputs.examples else {}
            drawn = {kind: Outlines(shapes).stamp() for kind, shapes in examples.items()}
            settings = [self._state(own), sizes, corrected.stamp(), drawn]
            find = partial(crowns.find_classes, corrected, self.crs, *sizes, own, examples)
            measurements.append(Measurement(settings, (self.layers.stands,), find))
        found = zip(self.photographs, self.runner.measure("ISODATA", "isodata", measurements), strict=True)
        return [(own, crowns.name_classes(own, classes, self.options, green)) for own, classes in found]

    def keep_crowns(self, classes: Sequence[tuple[Photograph, list[JsonRecord]]]) -> Counts:
        def narrow(grid: RasterGrid) -> Any:
            own = [pair for pair in classes if grid.under(pair[0].box)]
            return partial(crowns.keep_crowns, self.inputs.stands.near(grid), self.crs, own)

        layers = self.layers
        settings = [
            self.inputs.stands.stamp(),
            *([self._state(own), own.correction.grow, named] for own, named in classes),
        ]
        halo = max(abs(own.correction.grow) for own in self.photographs)
        made = (layers.photograph, layers.isodata, layers.mask)
        stage = ImageStage("mask", made, settings, (layers.stands,), narrow(self.fine), halo, narrow)
        return self.runner.compute("Keeping lit crowns", stage)[layers.mask.name]

    def map_defoliation(self, models: dict[str, DefoliationModel | None]) -> Counts:
        def narrow(grid: RasterGrid) -> Any:
            pairs = [(own, models[own.correction.group]) for own in near(self.photographs, grid)]
            return partial(map_defoliation, self.layers, self.crs, pairs)

        layers, settings = self.layers, [models[own.correction.group] for own in self.photographs]
        made = (layers.nsc1, layers.nsc2, layers.defoliation, layers.damage)
        stage = ImageStage("defoliation", made, settings, (layers.mask,), narrow(self.fine), 0, narrow)
        return self.runner.compute("Mapping defoliation", stage)[layers.damage.name]

    def add_up_compartments(self, rated: bool) -> tuple[Any, dict[str, Callable[[Path], None] | None]]:
        """Their summary, and what writes their files."""
        if (features := self.inputs.compartments) is None:
            return None, dict.fromkeys(COMPARTMENTS)
        read = (self.layers.mask, *([self.layers.defoliation] if rated else []))
        batches = (
            features.shapes[start : start + _BATCH] for start in range(0, len(features.shapes), _BATCH)
        )
        measurements = [
            Measurement(
                Outlines(shapes).stamp(), read, partial(compartments.add_up, self.layers, rated, shapes)
            )
            for shapes in batches
        ]
        totals = np.concatenate(self.runner.measure("Adding up compartments", "compartments", measurements))
        if not totals[:, 0].any():
            self.warnings.append(f"No compartment of {features.path} lies in the photographs. Check its CRS.")
        columns = compartments.describe(features, totals, self.fine.cell)
        writers = (
            partial(compartments.write_outlines, features.shapes, columns, self.crs),
            partial(compartments.write_table, columns),
        )
        return compartments.summarise(columns), dict(zip(COMPARTMENTS, writers, strict=True))

    def _spectra(self, photographs: Sequence[Photograph], trees: Trees) -> dict[int, Array]:
        """Each from the first photograph that shows it lit."""
        holders, measurements = [(own, rows) for own in photographs if (rows := trees.within(own))], []
        for own, rows in holders:
            measure = partial(lit_means, own, self.fine, self.crs, self.options.lit, trees.shapes[rows])
            settings = [self._state(own), self.options.lit, Outlines(trees.shapes[rows]).stamp()]
            measurements.append(Measurement(settings, (), partial(_without_cube, measure)))
        found: dict[int, Array] = {}
        for (_, rows), means in zip(
            holders, self.runner.measure("Reading crowns", "crowns", measurements), strict=True
        ):
            found = {i: np.array(mean) for i, mean in zip(rows, means, strict=True) if mean} | found
        return dict(sorted(found.items()))

    def _state(self, photograph: Photograph) -> list[Any]:
        return [REVISION, photograph.number, photograph.scene.key, photograph.nir, photograph.red]


def cut_detail(
    layers: ForestLayers, photographs: Sequence[Photograph], crs: str, rated: bool, read: Read
) -> dict[str, Array]:
    """Of a few windows, the one with the most forest. Its bands are brought to 8-bit numbers."""
    windows = [
        layers.fine.under(part.bounds) or part
        for own in spread_over(photographs, _TRIED)
        for part in (layers.fine.under(own.box) or layers.fine).windows(_SIDE)
    ]
    window = max(spread_over(windows, _TRIED), key=lambda own: int(np.sum(read(layers.mask, own) == 1)))
    bands, numbers = mosaic(photographs, window, crs)
    for own in photographs:
        bands[:, numbers == own.number] *= PAPER_LEVEL / own.nir
    shown = (layers.isodata, layers.mask, *((layers.nsc2, layers.defoliation) if rated else ()))
    return {"bands": bands, "bounds": np.array(window.bounds)} | {
        own.name: read(own, window) for own in shown
    }
