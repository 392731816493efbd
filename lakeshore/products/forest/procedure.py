"""Runs the steps of the forest product in their order, each over the whole area (figure 2 of the paper).

It measures the light in each photograph, finds any dead trees, fits the defoliation models, finds the forest
segments and the crowns in them, maps defoliation, and adds it up by tree and by compartment.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.stages.image_definitions import (
    Counts,
    ImageOutputs,
    ImageStage,
    Measurement,
    Read,
)
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import CHUNK
from lakeshore.io.vectors.features import Features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest import compartments, crowns, stands, tree_defoliation
from lakeshore.products.forest.canopy import Canopy
from lakeshore.products.forest.dead.model import DeadTreeModel
from lakeshore.products.forest.dead.steps import MODEL_FILE, DeadTreeInputs, DeadTreeSteps
from lakeshore.products.forest.defoliation import DAMAGE_LIMITS, range_of
from lakeshore.products.forest.detail import cut_detail
from lakeshore.products.forest.groups import Group, fit_group
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import (
    GREEN,
    Photograph,
    measure_levels,
    ndvi,
    near,
)
from lakeshore.products.forest.pixels import PixelMapper
from lakeshore.products.forest.settings import MEMBERS, ForestSettings, JsonRecord
from lakeshore.products.forest.transformation import DefoliationModel
from lakeshore.products.forest.trees import Trees, lit_means
from lakeshore.products.terrain.shared_grid import CANOPY
from lakeshore.products.trees.attributes import CROWN_ID, TREES_FILE
from lakeshore.text import counted

COMPARTMENTS = ("compartments.gpkg", "compartments.csv")
REVISION = 2  # raise it when the same input would give other values
_BELOW_DEAD = 0.05  # of NDVI; how far the default greenness stays under that of the dead end member
_TOWARDS_HEALTHY = 0.25  # of the way from its NDVI to the healthy ones', where dead trees are mapped
_CITATION = (
    "Bucha and Slávik (2013). Improved methods of classification of multispectral aerial photographs: "
    "evaluation of floodplain forests in the inundation area of the Danube. DOI 10.2478/ffp-2013-0007."
)


@dataclass(frozen=True)
class ForestInputs:
    """The checked inputs of the forest product, as `build_forest` has prepared them."""

    settings: ForestSettings
    crs: str
    whole: RasterGrid  # of all pixels, also beyond the area of interest
    photographs: list[Photograph]
    groups: list[Group]
    stands: crowns.Stands
    examples: Trees | None
    compartments: Features | None
    dead: DeadTreeInputs | None
    lidar: list[str]  # the product of points that tells where trees stand, if any


def evaluate(inputs: ForestInputs, runner: ImageRunner) -> ImageOutputs:
    """Run all steps, and return the maps, the compartments' files and the record for run.json."""
    run, layers = _ForestSteps(inputs, runner), inputs.stands.layers
    run.measure_light()
    dead = run.find_dead_trees()
    models, groups = run.fit_groups()
    green = _greenness(inputs.settings, groups, dead.model if dead else None)
    stand_counts = run.classify_segments(green)
    classes = run.classify_pixels(green)
    counts = run.map_pixels(classes, green, models)
    mask, damage = counts[layers.mask.name], None
    maps = {"forest_mask.tif": layers.mask} | ({"dead_trees.tif": layers.dead} if dead else {})
    if has_model := any(models.values()):
        damage = counts[layers.damage.name]
        maps |= {"defoliation.tif": layers.defoliation, "defoliation_class.tif": layers.damage}
    if not mask.get(1):
        run.warnings.append("No forest was found. Check the bands, or mark it with products.forest.include.")
    summary, files = run.add_up_compartments(has_model)
    detail = cut_detail(layers, run.photographs, inputs.crs, has_model, runner.read)
    dead_record = None
    if dead:
        dead_record, sheet = dead.write_crowns(counts[layers.dead.name].get(1, 0))
        detail, files = detail | sheet, files | {MODEL_FILE: dead.write_model}
    record = {
        "simulated": any(photo.scene.raster.simulated for photo in run.photographs),
        "citation": _CITATION,
        "maps": [f"maps/{name}" for name in maps],
        "forest_hectares": mask.get(1, 0) * layers.mask.cell**2 / HECTARE,
        "lidar": bool(inputs.lidar),
        "dead_trees": dead_record,
        "trees": run.rate_trees() if has_model else None,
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
    return ImageOutputs(maps, {}, record, None, run.warnings, run.failures, files, detail)


def _greenness(
    settings: ForestSettings, groups: Sequence[dict[str, Any]], model: DeadTreeModel | None
) -> float:
    """The NDVI from which a segment or a class counts as green.

    Dead trees must stay in the mask, or the forest would look healthier than it is. Where a `model` finds
    them, they need no such help, and the bare soil that has their colour can be left out.
    """
    if settings.greenness is not None:
        return settings.greenness
    if model and not settings.as_published:
        bright, dark, grey = (float(ndvi(model.members[name])) for name in MEMBERS)
        return round(grey + _TOWARDS_HEALTHY * (min(bright, dark) - grey), 4)
    dead = (np.array(list(item["end_members"]["dead"].values())) for item in groups if "end_members" in item)
    return min([GREEN, *(float(np.nan_to_num(ndvi(mean))) - _BELOW_DEAD for mean in dead)])


def _areas(layer: Layer, counts: Counts) -> list[dict[str, Any]]:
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
        self.dead: DeadTreeSteps | None = None
        self.stored, self.canopy = self.runner.cube.layers(), None
        if self.inputs.lidar and self.settings.canopy_height:
            self.canopy = Canopy.of(self.stored, self.settings.canopy_height, CANOPY in self.inputs.lidar)

    def measure_light(self) -> None:
        """Measure the lit crowns of each photograph, and leave out those photographs that show nothing."""
        coarse = stands.reduced_grid(self.inputs.whole, self.settings.segment_cell)
        grid, rough = stands.halves(coarse, self.fine.cell), self.settings.roughness
        measurements = [
            Measurement(
                [_stamp(photo), grid, rough],
                (),
                partial(_without_cube, partial(measure_levels, photo, grid, self.crs, rough)),
            )
            for photo in self.inputs.photographs
        ]
        found = self.runner.measure("Measuring the light", "levels", measurements)
        for photo, levels in zip(self.inputs.photographs, found, strict=True):
            if levels:
                self.photographs.append(replace(photo, **levels | {"colour": tuple(levels["colour"])}))
            else:
                self.failures.append(f"{photo.scene.raster.path} has no clear pixel with any infrared.")
        if not self.photographs:
            raise LakeshoreError(f"{self.failures[0]} Check its bands, nodata and mask.")

    def find_dead_trees(self) -> DeadTreeSteps | None:
        """Fit or take the model of dead crowns, and map them, if the catalog asks for that."""
        if self.inputs.dead:
            given = self.runner, self.layers, self.crs, self.photographs, self.warnings
            self.dead = DeadTreeSteps(self.inputs.dead, *given)
            self.dead.fit(self.inputs.whole)
            self.dead.map_crowns(self.canopy, self.inputs.stands.exclude)
            self.photographs = self.dead.photographs
        return self.dead

    def fit_groups(self) -> tuple[dict[str, DefoliationModel | None], list[dict[str, Any]]]:
        """Fit each group's defoliation model, and note the drawn crowns that no group could use."""
        models, records, unused = {}, [], dict[tuple[Path, str], bool]()

        def spectra(photographs: Sequence[Photograph], trees: Trees) -> dict[int, Array]:
            found = self._spectra(photographs, trees)
            for i, label in enumerate(trees.labels):
                unused[trees.path, label] = unused.get((trees.path, label), True) and i not in found
            return found

        learnt, for_shade = self.dead.model.members if self.dead else None, not self.settings.as_published
        for group in self.inputs.groups:
            if photographs := [photo for photo in self.photographs if photo.correction.group == group.name]:
                measure = partial(spectra, photographs)
                models[group.name], record = fit_group(group, photographs, measure, learnt, for_shade)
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
        layers, canopy = self.layers, self.canopy
        reduce = partial(stands.reduce, layers, self.crs, canopy)
        reduced = (*layers.reduced, layers.roughness, layers.shading, layers.canopy)
        self.runner.compute(
            "Reducing the photographs",
            ImageStage(
                "reduce",
                reduced,
                [list(map(_stamp, self.photographs)), canopy and canopy.least],
                canopy.layers if canopy else (),
                partial(reduce, self.photographs),
                stands.REDUCING_HALO,
                lambda grid: partial(reduce, near(self.photographs, grid)),
                CHUNK,
            ),
        )
        fingerprinted = self.settings.model_dump(
            include={"method", "scale", "shape", "compactness", "dark", "roughness"}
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
            fingerprinted = [_stamp(photo), sizes, corrected.stamp(), drawn]
            find = partial(crowns.find_classes, corrected, self.crs, *sizes, photo, examples)
            measurements.append(Measurement(fingerprinted, (self.layers.stands,), find))
        found = zip(self.photographs, self.runner.measure("ISODATA", "isodata", measurements), strict=True)
        return [(photo, crowns.name_classes(photo, items, self.settings, green)) for photo, items in found]

    def map_pixels(
        self,
        classes: Sequence[tuple[Photograph, list[JsonRecord]]],
        green: float,
        models: Mapping[str, DefoliationModel | None],
    ) -> dict[str, Counts]:
        """Make the maps on the grid of the pixels, and return the counts of their cells."""
        layers, published = self.layers, self.settings.as_published
        least, lit = green if self.dead and not published else None, None if published else self.settings.lit
        made = [layers.photograph, layers.isodata, layers.mask, *([layers.dead] if self.dead else [])]
        made += [layers.nsc1, layers.nsc2, layers.defoliation, layers.damage] if any(models.values()) else []

        def narrow(grid: RasterGrid) -> PixelMapper:
            nearby = [pair for pair in classes if grid.under(pair[0].box)]
            return PixelMapper(self.inputs.stands.near(grid), self.crs, nearby, least, models, lit)

        each = [[_stamp(photo), photo.correction.model_dump(), named] for photo, named in classes]
        fingerprinted = [self.inputs.stands.stamp(), least, lit, models, each]
        halo = max(abs(photo.correction.grow) for photo in self.photographs)
        read = (layers.stands, *([layers.dead_crowns] if self.dead else []))
        stage = ImageStage("mask", tuple(made), fingerprinted, read, narrow(self.fine), halo, narrow)
        return self.runner.compute("Mapping the crowns", stage)

    def rate_trees(self) -> dict[str, Any] | None:
        """Write the defoliation of each crown, if the output holds `trees`. Return their count by class."""
        trees = self.runner.maps / TREES_FILE
        if self.stored.get(CROWN_ID.name) != CROWN_ID:
            return None
        if not trees.exists():
            self.warnings.append(f"{trees} is missing, so its crowns get no defoliation. Run `trees` again.")
            return None
        return tree_defoliation.rate_trees(self.runner, self.layers, trees, bool(self.dead))

    def add_up_compartments(self, has_model: bool) -> tuple[Any, dict[str, Callable[[Path], None]]]:
        """Return the summary of the compartments, and a function that writes each of their files."""
        if (features := self.inputs.compartments) is None:
            return None, {}
        columns = compartments.measure(self.runner, self.layers, features, has_model, bool(self.dead))
        if not columns["photographed_hectares"].any():
            self.warnings.append(f"No compartment of {features.path} lies in the photographs. Check its CRS.")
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
            fingerprinted = [_stamp(photo), self.settings.lit, Outlines(trees.shapes[rows]).stamp()]
            measurements.append(Measurement(fingerprinted, (), partial(_without_cube, measure)))
        found: dict[int, Array] = {}
        for (_, rows), means in zip(
            holders, self.runner.measure("Reading crowns", "crowns", measurements), strict=True
        ):
            found = {i: np.array(mean) for i, mean in zip(rows, means, strict=True) if mean} | found
        return dict(sorted(found.items()))


def _stamp(photograph: Photograph) -> list[Any]:
    """What the results from a photograph depend on, for their fingerprints."""
    return [REVISION, photograph.stamp()]
