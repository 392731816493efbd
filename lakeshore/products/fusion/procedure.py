"""Runs the steps of fusion in their order, each over the whole area (section 2.3.2 of the paper).

It reads the images, clusters the fused dates together, fits and labels each date by itself, and compares
successive dates. The arithmetic is in `steps`; this module hands it to the engine as stages and fits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import shapely

from lakeshore.accuracy.transitions import WETLAND, Transitions, classes_of, transition_rows
from lakeshore.config.inputs.scenes import Scene
from lakeshore.engine.stages.definitions import Rasters
from lakeshore.engine.stages.image_definitions import Compute, Counts, ImageOutputs, ImageStage, SampleFit
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE, Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.products.bands import read_date
from lakeshore.products.fusion import steps
from lakeshore.products.fusion.advice import advise
from lakeshore.products.fusion.changed_clusters import Match, find_changes, is_cleared, without_changed
from lakeshore.products.fusion.evidence import gather_evidence, prior_shares, tally_prior, without_dry_waters
from lakeshore.products.fusion.false_change import ChangeCheck
from lakeshore.products.fusion.layers import FusionLayers
from lakeshore.products.fusion.naming import OTHER, WATER, cluster_legend, legend_for, name_cluster
from lakeshore.products.fusion.prior import Prior
from lakeshore.products.fusion.series import Series, predecessors
from lakeshore.products.fusion.settings import KEY, FusionSettings
from lakeshore.products.fusion.training import Training
from lakeshore.text import one_line

SAMPLE = 100_000  # the approximate number of cells in the sample for each fit
FEWEST_CELLS = 30  # clear cells that a date needs to be fitted
REVISION = 2  # raise it when the same input would give other values
_CITATION = (
    "Shadaydeh, Zlinszky, Manno-Kovács and Szirányi (2017). Wetland mapping by fusion of airborne laser "
    "scanning and multitemporal multispectral satellite imagery."
)


@dataclass(frozen=True)
class FusionInputs:
    """The checked inputs of a fusion, as `build_fusion` has prepared them."""

    settings: FusionSettings
    crs: str
    grid: RasterGrid
    series: Series
    scenes: Mapping[str, Sequence[tuple[Scene, Bounds]]]  # by date
    prior: Callable[[], Prior] | None
    training: Training | None


def fuse(inputs: FusionInputs, runner: ImageRunner) -> ImageOutputs:
    """Run all steps, and return the maps, the tables and the record for run.json."""
    run = _FusionSteps(inputs, runner)
    prior = inputs.prior() if inputs.prior else None
    seen = {date: run.read_date(date) for date in inputs.series.dates}
    clear = [date for date, cells in seen.items() if cells >= FEWEST_CELLS]
    fused_dates = [date for date in inputs.series.fused if date in clear]
    if not fused_dates:
        raise LakeshoreError(
            f"The images of {name_some(inputs.series.fused)} are all cloud or nodata, or too small: none has "
            f"{FEWEST_CELLS} clear cells. Check their masks, or name clear dates in {KEY}.fuse."
        )
    prior_layer = run.read_prior(prior) if prior else None
    fused, sizes = run.label_fused(fused_dates, prior_layer, max(seen[date] for date in fused_dates))
    models = {date: model for date in clear if (model := run.fit_date(date, fused, seen[date]))}
    clusters = run.name_clusters(
        fused, sizes, [models[date] for date in fused_dates], prior_layer is not None
    )
    changed = run.find_changed_clusters(clusters, [models[date] for date in fused_dates])
    legend, covers = legend_for(named := [cluster["name"] for cluster in clusters])
    names = {item.code: item.name for item in legend}
    transitions = Transitions(
        legend, tuple(code for code in classes_of(WETLAND, names, None, KEY) if code in covers)
    )
    waters = [item["code"] for item in clusters if item["automatic"] and item["name"] == WATER.name]
    models = {
        date: without_dry_waters(without_changed(model, changed, named), waters)
        for date, model in models.items()
    }
    dates = run.label_dates(models, fused, covers, transitions, prior_layer)
    changes = [run.compare(*pair, transitions) for pair in pairwise(sorted(models))]
    record = {
        "citation": _CITATION,
        "simulated": any(scene.raster.simulated for scenes in inputs.scenes.values() for scene, _ in scenes),
        "prior": prior.describe() if prior and prior_layer else None,
        "supervised": inputs.training is not None,
        "clusters": [cluster | {"name": names[code]} for cluster, code in zip(clusters, covers, strict=True)],
        "covers": [item.to_json() for item in legend],
        "has_wetland": bool(transitions.wetland),
        "dates": sorted(dates, key=lambda entry: entry["date"]),
        "changes": changes,
    }
    failures = [
        f"The date {date} is all cloud or nodata in the mapped area, so it has no map. "
        "Check its mask, or remove it."
        for date in inputs.series.dates
        if date not in models
    ]
    warnings = advise(record, inputs.settings)
    if prior and not prior_layer:
        warnings.append(f"{prior.raster.path} is nodata under the images, so they were mapped without it.")
    return ImageOutputs(run.maps, run.tables, record, inputs.series.to_json(), warnings, failures)


class _FusionSteps:
    """One method for each step, and the maps and tables that they have made so far."""

    def __init__(self, inputs: FusionInputs, runner: ImageRunner) -> None:
        self.inputs, self.runner, self.settings = inputs, runner, inputs.settings
        self.layers = FusionLayers(inputs.grid)
        self.fingerprinted = [
            REVISION,
            inputs.settings.model_dump(include={"method", "beta", "alpha", "neighbours", "seed"}),
        ]
        self.maps: dict[str, Layer] = {}
        self.tables: dict[str, list[list[Any]]] = {}

    def read_date(self, date: str) -> int:
        """Read a date's bands into the cube, and return the number of clear cells (step 1)."""
        scenes, bands = self.inputs.scenes[date], self.layers.bands(date)
        tree = shapely.STRtree([shapely.box(*box) for _, box in scenes])

        def reader(tile: RasterGrid) -> Compute:
            """A country's orthophotos are thousands of scenes, and an image tile needs a few."""
            near = [scenes[number] for number in sorted(tree.query(shapely.box(*tile.bounds)))]
            return partial(_as_layers, bands, partial(read_date, near, target=self.inputs.crs))

        fingerprinted = [REVISION, [scene.key for scene, _ in scenes]]
        stage = ImageStage(f"bands_{date}", bands, fingerprinted, (), reader(self.inputs.grid), narrow=reader)
        return self.runner.compute(f"Reading {date}", stage)[bands[0].name].get(1, 0)

    def read_prior(self, prior: Prior) -> Layer | None:
        """Read the prior map into the cube. Return its wetland layer, or None if that is all nodata."""
        read = partial(prior.shares, target=self.inputs.crs)
        counts = self._read("Reading the prior", self.layers.prior, prior.stamp(), read)
        return self.layers.prior[0] if counts else None

    def label_fused(self, dates: list[str], prior: Layer | None, cells: int) -> tuple[Layer, Counts]:
        """Cluster and label the fused dates together (steps 2 to 4). Return the layer and its counts."""
        stack = steps.Stack(tuple(map(self.layers.bands, dates)), prior, self.settings)
        sample, names = steps.Sample(stack, None, [SAMPLE / cells]), []
        if training := self.inputs.training:
            names = training.names
            classes = self.layers.training(cluster_legend(dict(enumerate(names, 1))))
            sizes = self._read("Reading the polygons", (classes,), training.stamp, training.burn)
            shares = [SAMPLE / len(names) / sizes.get(code, 1) for code in range(1, len(names) + 1)]
            sample = steps.Sample(stack, classes, [0, *shares])
        count = len(names) or self.settings.clusters
        fingerprinted = [REVISION, self.settings.alpha, self.settings.seed, count, sample.shares]
        fit = SampleFit(
            "fused-model", fingerprinted, sample.inputs, sample, partial(steps.fit_fused, stack, count)
        )
        model = self.runner.fit("Clustering", fit)
        if empty := [name for k, name in enumerate(names) if not (model and model["cells"][k])]:
            raise LakeshoreError(
                f"The training polygons of {name_some(empty, 10)} cover no clear cell of the images. "
                "Add some that do, or remove them."
            )
        names = names or [f"Cluster {k + 1}" for k in range(len(model["cells"]))]
        layer = self.layers.fused(cluster_legend(dict(enumerate(names, 1))))
        label = partial(steps.label_fused, stack, model, layer.name)
        stage = ImageStage("fused", (layer,), [self.fingerprinted, model], stack.inputs, label, steps.HALO)
        return layer, self.runner.compute("Labelling the fused dates", stage)[layer.name]

    def fit_date(self, date: str, fused: Layer, cells: int) -> dict[str, Any] | None:
        """Fit the clusters' distributions on one date, with the fused labels as training data (step 5)."""
        sample = steps.Sample(self._alone(date), fused, [0, *[SAMPLE / cells] * len(fused.classes)])
        fit = partial(steps.fit_date, len(fused.classes))
        fingerprinted = [REVISION, self.settings.seed, sample.shares]
        return self.runner.fit(
            f"Training {date}", SampleFit(f"model_{date}", fingerprinted, sample.inputs, sample, fit)
        )

    def name_clusters(
        self, fused: Layer, sizes: Counts, models: list[dict[str, Any]], has_prior: bool
    ) -> list[dict[str, Any]]:
        """Name each cluster by the catalog, the training polygons or its evidence, and return the records."""
        shares, prior = None, self.layers.prior
        if has_prior:
            fit = SampleFit(
                "evidence", REVISION, (fused, *prior), partial(tally_prior, fused, prior), prior_shares
            )
            shares = self.runner.fit("Naming the clusters", fit)
        evidence, clusters = gather_evidence(models, shares), []
        for item in fused.classes:
            facts = evidence.get(item.code)
            cover, reason = (
                name_cluster(facts, list(evidence.values())) if facts else (OTHER, "it has no cell")
            )
            name, reason = (item.name, "from the polygons") if self.inputs.training else (cover.name, reason)
            if item.code in self.settings.names:
                name, reason = one_line(self.settings.names[item.code]), "named in the catalog"
            about = {"code": item.code, "colour": item.colour, "name": name, "reason": reason}
            about["automatic"] = not (self.inputs.training or item.code in self.settings.names)
            size = self._hectares(sizes).get(item.code, 0)
            clusters.append(about | {"hectares": size, "evidence": facts and facts.to_json()})
        return clusters

    def find_changed_clusters(
        self, clusters: list[dict[str, Any]], models: list[dict[str, Any]]
    ) -> dict[int, list[Match]]:
        """Find the automatically named clusters that are a change, and correct their names and reasons."""
        if self.settings.as_published:
            return {}
        changed = find_changes(models, [cluster["name"] for cluster in clusters])
        changed = {k: matches for k, matches in changed.items() if clusters[k]["automatic"]}
        for k, matches in changed.items():
            cluster, covers = clusters[k], {match.cover for match in matches}
            if covers == {cluster["name"]} and is_cleared(models, k, matches[0]):
                cluster["name"] = OTHER.name
            if others := " or ".join(sorted(covers - {cluster["name"]})).lower():
                cluster["reason"] = f"a change: like {others} on some dates, and not used then"
        return changed

    def label_dates(
        self,
        models: Mapping[str, dict[str, Any]],
        fused: Layer,
        covers: list[int],
        transitions: Transitions,
        prior: Layer | None,
    ) -> list[dict[str, Any]]:
        """Map the clusters, land cover and confidence of each date in turn (step 6)."""
        done: dict[str, Layer] = {}
        records, legend = [], transitions.classes
        for date, model in models.items():
            others = predecessors(date, list(done))
            done[date], cover = self.layers.clusters(date, fused.classes), self.layers.landcover(date, legend)
            layers: tuple[Layer, ...] = (done[date], cover, self.layers.confidence(date))
            earlier = tuple(map(done.__getitem__, others))
            label = steps.DateLabeller(
                self._alone(date), model, covers, transitions.wetland, earlier, prior, layers
            )
            if not self.settings.as_published:
                shadows = tuple(map(self.layers.shadow, others))
                check = ChangeCheck(
                    self.layers.bands(date), model, covers, self.layers.shadow(date), shadows, fused
                )
                label, layers = replace(label, check=check), (*layers, check.shadow)
            fingerprinted = [self.fingerprinted, model, covers, transitions.wetland]
            stage = ImageStage(f"labels_{date}", layers, fingerprinted, label.inputs, label, steps.HALO)
            counts = self.runner.compute(f"Labelling {date}", stage)
            hectares = self._hectares(counts[cover.name])
            records.append(
                {
                    "date": date,
                    "fused": date in self.inputs.series.fused,
                    "prior_from": others[0] if others else None,
                    "scenes": [str(scene.raster.path) for scene, _ in self.inputs.scenes[date]],
                    "clusters_map": self._map(done[date]),
                    "landcover_map": self._map(cover),
                    "hectares": {item.name: hectares.get(item.code, 0) for item in legend},
                }
                | {key: model[key] for key in ("constant", "white")}
            )
        return records

    def compare(self, before: str, after: str, transitions: Transitions) -> dict[str, Any]:
        """Map the change between two dates, and return its record (step 7)."""
        covers = tuple(self.layers.landcover(date, transitions.classes) for date in (before, after))
        layers = self.layers.changes(before, after, transitions)
        compute = partial(_compare, transitions, covers, layers)
        stage = ImageStage(
            f"change_{before}_{after}", layers, [REVISION, transitions.wetland], covers, compute
        )
        counts = self.runner.compute(f"Comparing {before} and {after}", stage)[layers[0].name]
        figures, file = transitions.figures(self._hectares(counts)), self._map(layers[0])
        self.tables[file.removeprefix("maps/")] = transition_rows(figures)
        wetland_file = self._map(layers[1]) if transitions.wetland else None
        return {"before": before, "after": after, "map": file, "wetland_map": wetland_file} | figures

    def _read(
        self, title: str, layers: tuple[Layer, ...], stamp: Any, read: Callable[[RasterGrid], Array]
    ) -> Counts:
        name = layers[0].name.partition("/")[2]
        stage = ImageStage(name, layers, [REVISION, stamp], (), partial(_as_layers, layers, read))
        return self.runner.compute(title, stage)[layers[0].name]

    def _alone(self, date: str) -> steps.Stack:
        return steps.Stack((self.layers.bands(date),), None, self.settings)

    def _map(self, layer: Layer) -> str:
        name = f"{layer.name.partition('/')[2]}.tif"
        self.maps[name] = layer
        return f"maps/{name}"

    def _hectares(self, counts: Counts) -> dict[int, float]:
        return {code: round(cells * self.inputs.grid.cell**2 / HECTARE, 8) for code, cells in counts.items()}


def _as_layers(
    layers: tuple[Layer, ...], read: Callable[[RasterGrid], Array], _: Rasters, grid: RasterGrid
) -> Rasters:
    return {layer.name: values for layer, values in zip(layers, read(grid), strict=True)}


def _compare(
    transitions: Transitions,
    covers: tuple[Layer, ...],
    layers: tuple[Layer, Layer],
    rasters: Rasters,
    _: RasterGrid,
) -> Rasters:
    codes = transitions.codes(*(rasters[layer.name] for layer in covers))
    return {layers[0].name: codes, layers[1].name: transitions.wetland_codes(codes)}
