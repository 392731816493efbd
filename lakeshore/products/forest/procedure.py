"""Runs the steps of the forest product in their order, each over the whole area (figure 2 of the paper).

It measures the light in each photograph, fits the defoliation models, finds the forest segments and the lit
crowns in them, maps defoliation, and adds it up by compartment. `cut_detail` then keeps one window at full
resolution, for the report's equivalent of figure 5.
"""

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
    Photograph,
    levelled_mosaic,
    measure_levels,
    ndvi,
    near,
    spread_over,
)
from lakeshore.products.forest.settings import ForestSettings, JsonRecord
from lakeshore.products.forest.transformation import DefoliationModel
from lakeshore.products.forest.trees import Trees, lit_means
from lakeshore.products.terrain.layers import NDSM
from lakeshore.text import counted

COMPARTMENTS = ("compartments.gpkg", "compartments.csv")
REVISION = 1  # raise it when the same input would give other values
_BELOW_DEAD = 0.05  # of NDVI; how far the default greenness stays under that of the dead end member
_BATCH = 25  # compartments in a task
_CITATION = (
    "Bucha and Slávik (2013). Improved methods of classification of multispectral aerial photographs: "
    "evaluation of floodplain forests in the inundation area of the Danube. DOI 10.2478/ffp-2013-0007."
)
_SIDE, _TRIED = 400, 24  # pixels along the report's detail, and the windows that are tried for it


@dataclass(frozen=True)
class ForestInputs:
    """The checked inputs of the forest product, as `build_forest` has prepared them."""

    settings: ForestSettings
    crs: str
    photographs: list[Photograph]
    groups: list[Group]
    stands: crowns.Stands
    examples: Trees | None
    compartments: Features | None
    lidar: bool


def evaluate(inputs: ForestInputs, runner: ImageRunner) -> ImageOutputs:
    """Run all steps, and return the maps, the compartments' files and the record for run.json."""
    run, layers = _ForestSteps(inputs, runner), inputs.stands.layers
    run.measure_light()
    models, groups = run.fit_groups()
    green = _greenness(inputs.settings, groups)
    stand_counts = run.classify_segments(green)
    classes = run.classify_pixels(green)
    mask = run.keep_crowns(classes)
    maps, damage = {"forest_mask.tif": layers.mask}, None
    if has_model := any(models.values()):
        damage = run.map_defoliation(models)
        maps |= {"defoliation.tif": layers.defoliation, "defoliation_class.tif": layers.damage}
    if not mask.get(1):
        run.warnings.append("No forest was found. Check the bands, or mark it with products.forest.include.")
    summary, files = run.add_up_compartments(has_model)
    record = {
        "simulated": any(photo.scene.raster.simulated for photo in run.photographs),
        "citation": _CITATION,
        "maps": [f"maps/{name}" for name in maps],
        "forest_hectares": mask.get(1, 0) * layers.mask.cell**2 / HECTARE,
        "lidar": inputs.lidar,
        "greenness": green,
        "stands": _areas(layers.stands, stand_counts),
        "damage": damage
        and [row | {"range": range_of(row["code"], DAMAGE_LIMITS)} for row in _areas(layers.damage, damage)],
        "photographs": [
            {"number": photo.number, "name": photo.name, "lit_nir": photo.nir}
            | photo.correction.model_dump()
            | {"classes": named}
            for photo, named in classes
        ],
        "groups": groups,
        "compartments": summary,
    }
    detail = cut_detail(layers, run.photographs, inputs.crs, has_model, runner.read)
    return ImageOutputs(maps, {}, record, None, run.warnings, run.failures, files, detail)


def _greenness(settings: ForestSettings, groups: Sequence[dict[str, Any]]) -> float:
    """The NDVI from which a segment or a class counts as green.

    Dead trees must stay in the mask, or the forest would look healthier than it is.
    """
    if settings.greenness is not None:
        return settings.greenness
    dead = (np.array(list(item["end_members"]["dead"].values())) for item in groups if "end_members" in item)
    return min([GREEN, *(float(np.nan_to_num(ndvi(mean))) - _BELOW_DEAD for mean in dead)])


def _areas(layer: Any, counts: Counts) -> list[dict[str, Any]]:
    return [
        item.to_json() | {"hectares": counts.get(item.code, 0) * layer.cell**2 / HECTARE}
        for item in layer.classes
    ]


def _without_cube(compute: Callable[[], Any], _: Read) -> Any:
    return compute()


@dataclass
class _ForestSteps:
    """One method for each step, and the warnings and failures that they have met so far."""

    inputs: ForestInputs
    runner: ImageRunner
    photographs: list[Photograph] = field(default_factory=list)  # with their light
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.layers: ForestLayers = self.inputs.stands.layers
        self.settings, self.crs = self.inputs.settings, self.inputs.crs
        self.fine, self.coarse = self.layers.fine, self.layers.coarse

    def measure_light(self) -> None:
        """Measure the lit crowns of each photograph, and leave out those photographs that show nothing."""
        grid, rough = stands.halves(self.coarse, self.fine.cell), self.settings.roughness
        measurements = [
            Measurement(
                [self._state(photo), grid, rough],
                (),
                partial(_without_cube, partial(measure_levels, photo, grid, self.crs, rough)),
            )
            for photo in self.inputs.photographs
        ]
        found = self.runner.measure("Measuring the light", "levels", measurements)
        for photo, levels in zip(self.inputs.photographs, found, strict=True):
            if levels:
                self.photographs.append(replace(photo, nir=levels[0], red=levels[1]))
            else:
                self.failures.append(f"{photo.scene.raster.path} has no clear pixel with any infrared.")
        if not self.photographs:
            raise LakeshoreError(f"{self.failures[0]} Check its bands, nodata and mask.")

    def fit_groups(self) -> tuple[dict[str, DefoliationModel | None], list[dict[str, Any]]]:
        """Fit each group's defoliation model, and note the drawn crowns that no group could use."""
        models, records, unused = {}, [], dict[tuple[Path, str], bool]()

        def spectra(photographs: Sequence[Photograph], trees: Trees) -> dict[int, Array]:
            found = self._spectra(photographs, trees)
            for i, label in enumerate(trees.labels):
                unused[trees.path, label] = unused.get((trees.path, label), True) and i not in found
            return found

        for group in self.inputs.groups:
            if photographs := [photo for photo in self.photographs if photo.correction.group == group.name]:
                models[group.name], record = fit_group(group, photographs, partial(spectra, photographs))
                self.warnings += record.pop("warnings")
                records.append(record)
        for path in dict.fromkeys(path for path, _ in unused):
            if labels := [label for (file, label), left in unused.items() if left and file == path]:
                self.failures.append(
                    f"{counted(len(labels), 'crown')} of {path} outside the photographs or wholly in shade: "
                    f"{name_some(labels, 10)}."
                )
        return models, records

    def classify_segments(self, green: float) -> Counts:
        """Reduce and segment the photographs, and return the number of coarse cells in each class."""
        layers, tree_height = self.layers, self.settings.canopy_height if self.inputs.lidar else None
        reduce = partial(stands.reduce, layers, self.crs, tree_height)
        reduced = (*layers.reduced, layers.roughness, layers.canopy)
        self.runner.compute(
            "Reducing the photographs",
            ImageStage(
                "reduce",
                reduced,
                [list(map(self._state, self.photographs)), tree_height],
                (NDSM,) if tree_height else (),
                partial(reduce, self.photographs),
                stands.REDUCING_HALO,
                lambda grid: partial(reduce, near(self.photographs, grid)),
                CHUNK,
            ),
        )
        fingerprinted = self.settings.model_dump(
            include={"scale", "shape", "compactness", "dark", "roughness"}
        )
        classify = partial(stands.classify_segments, layers, self.settings, green)
        halo = stands.segment_halo(self.settings.scale)
        stage = ImageStage(
            "segments", (layers.segment, layers.stands), [fingerprinted, green], reduced, classify, halo
        )
        return self.runner.compute("Segmenting", stage)[layers.stands.name]

    def classify_pixels(self, green: float) -> list[tuple[Photograph, list[JsonRecord]]]:
        """Find and name the ISODATA classes of each photograph."""
        measurements, sizes = [], (self.settings.classes, self.settings.min_pixels)
        for photo in self.photographs:
            corrected = self.inputs.stands.near(self.fine.under(photo.box) or self.fine)
            examples = self.inputs.examples.by_value(photo) if self.inputs.examples else {}
            drawn = {kind: Outlines(shapes).stamp() for kind, shapes in examples.items()}
            fingerprinted = [self._state(photo), sizes, corrected.stamp(), drawn]
            find = partial(crowns.find_classes, corrected, self.crs, *sizes, photo, examples)
            measurements.append(Measurement(fingerprinted, (self.layers.stands,), find))
        found = zip(self.photographs, self.runner.measure("ISODATA", "isodata", measurements), strict=True)
        return [(photo, crowns.name_classes(photo, items, self.settings, green)) for photo, items in found]

    def keep_crowns(self, classes: Sequence[tuple[Photograph, list[JsonRecord]]]) -> Counts:
        def narrow(grid: RasterGrid) -> Any:
            nearby = [pair for pair in classes if grid.under(pair[0].box)]
            return partial(crowns.keep_crowns, self.inputs.stands.near(grid), self.crs, nearby)

        layers = self.layers
        fingerprinted = [
            self.inputs.stands.stamp(),
            *([self._state(photo), photo.correction.grow, named] for photo, named in classes),
        ]
        halo = max(abs(photo.correction.grow) for photo in self.photographs)
        made = (layers.photograph, layers.isodata, layers.mask)
        stage = ImageStage("mask", made, fingerprinted, (layers.stands,), narrow(self.fine), halo, narrow)
        return self.runner.compute("Keeping lit crowns", stage)[layers.mask.name]

    def map_defoliation(self, models: dict[str, DefoliationModel | None]) -> Counts:
        def narrow(grid: RasterGrid) -> Any:
            pairs = [(photo, models[photo.correction.group]) for photo in near(self.photographs, grid)]
            return partial(map_defoliation, self.layers, self.crs, pairs)

        layers, fingerprinted = self.layers, [models[photo.correction.group] for photo in self.photographs]
        made = (layers.nsc1, layers.nsc2, layers.defoliation, layers.damage)
        stage = ImageStage("defoliation", made, fingerprinted, (layers.mask,), narrow(self.fine), 0, narrow)
        return self.runner.compute("Mapping defoliation", stage)[layers.damage.name]

    def add_up_compartments(self, has_model: bool) -> tuple[Any, dict[str, Callable[[Path], None] | None]]:
        """Return the summary of the compartments, and a function that writes each of their files."""
        if (features := self.inputs.compartments) is None:
            return None, dict.fromkeys(COMPARTMENTS)
        read = (self.layers.mask, *([self.layers.defoliation] if has_model else []))
        batches = (
            features.shapes[start : start + _BATCH] for start in range(0, len(features.shapes), _BATCH)
        )
        measurements = [
            Measurement(
                Outlines(shapes).stamp(), read, partial(compartments.add_up, self.layers, has_model, shapes)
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
        """The mean spectrum of each crown by its index, from the first photograph that shows it lit."""
        holders, measurements = [(photo, rows) for photo in photographs if (rows := trees.within(photo))], []
        for photo, rows in holders:
            measure = partial(lit_means, photo, self.fine, self.crs, self.settings.lit, trees.shapes[rows])
            fingerprinted = [self._state(photo), self.settings.lit, Outlines(trees.shapes[rows]).stamp()]
            measurements.append(Measurement(fingerprinted, (), partial(_without_cube, measure)))
        found: dict[int, Array] = {}
        for (_, rows), means in zip(
            holders, self.runner.measure("Reading crowns", "crowns", measurements), strict=True
        ):
            found = {i: np.array(mean) for i, mean in zip(rows, means, strict=True) if mean} | found
        return dict(sorted(found.items()))

    def _state(self, photograph: Photograph) -> list[Any]:
        """What results from a photograph depend on, for their fingerprints."""
        return [REVISION, photograph.number, photograph.scene.key, photograph.nir, photograph.red]


def cut_detail(
    layers: ForestLayers, photographs: Sequence[Photograph], crs: str, has_model: bool, read: Read
) -> dict[str, Array]:
    """Cut the report's detail: of a few windows, the one with the most forest.

    Its bands are scaled to 8-bit numbers.
    """
    windows = [
        layers.fine.under(part.bounds) or part
        for photo in spread_over(photographs, _TRIED)
        for part in (layers.fine.under(photo.box) or layers.fine).windows(_SIDE)
    ]
    window = max(spread_over(windows, _TRIED), key=lambda part: int(np.sum(read(layers.mask, part) == 1)))
    bands = levelled_mosaic(photographs, window, crs)
    shown = (layers.isodata, layers.mask, *((layers.nsc2, layers.defoliation) if has_model else ()))
    return {"bands": bands, "bounds": np.array(window.bounds)} | {
        layer.name: read(layer, window) for layer in shown
    }
