"""Defines the urban product: its stages and its warnings.

The features of a segment depend on the attributes that the point files have, such as the echo width. So the
pipeline is built a second time, by `_adapt`, once their headers are read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.config.inputs.survey import Source
from lakeshore.config.schema import Catalog
from lakeshore.engine.stages.definitions import (
    FLOWN,
    MissingData,
    PointPipeline,
    PointStage,
    RasterStage,
    RegionStage,
)
from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.io.storage import locate_input
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover import layers as cover
from lakeshore.products.cover.product import cover_or_terrain
from lakeshore.products.terrain.heights import TerrainSettings
from lakeshore.products.terrain.layers import NDSM
from lakeshore.products.urban import stages
from lakeshore.products.urban.echoes import USUAL_NAMES, find_signal, unknown_signal
from lakeshore.products.urban.features import ATTRIBUTES, feature_names, statistics_of
from lakeshore.products.urban.models import PAPER, UrbanModel, load_model
from lakeshore.products.urban.settings import UrbanSettings
from lakeshore.products.urban.stages import CLASSES, FOLIAGE, LINKS, ROUGHNESS, SEGMENT, SPLIT, VEGETATION

SEGMENTS_FILE = "urban_segments.gpkg"
LEAST_DENSITY = 5  # points/m²; section 5.5
REVISION = 1  # raise it when the same input would give other values
_RECORDED = {"echo_width": "echo_width", "amplitude": "recorded_amplitude"}  # the columns read from a file
_SINGLE_ROUGHNESS = 0.08  # metres; midway between roofs and crowns when no pulse is split
_CURES = {
    "echo_width": "Name the files' attribute with products.urban.echo_width",
    "amplitude": "Name the files' attribute with products.urban.amplitude, or add 'calibration'",
    "backscatter": "Add 'calibration' with a 'reference' to the catalog",
    "cross_section": "Add 'calibration' with a 'reference' and the 'beam_divergence' to the catalog",
}
_CITATION = (
    "Höfle, Hollaus and Hagenauer (2012). Urban vegetation detection using radiometrically calibrated "
    "small-footprint full-waveform airborne LiDAR data. ISPRS Journal of Photogrammetry and Remote "
    "Sensing 67."
)


def build_urban(settings: UrbanSettings, context: Context) -> PointPipeline:
    """Load and check the model, if one is named, and build the pipeline."""
    model = None
    if settings.model:
        model = (
            PAPER
            if settings.model.lower() == "paper"
            else load_model(locate_input(settings.model, context.folder))
        )
        features = feature_names(ATTRIBUTES)
        if unknown := [name[:60] for name in model.features if name not in features]:
            raise LakeshoreError(
                f"{settings.model} reads '{unknown[0]}', which is no feature. {suggest(unknown[0], features)}"
            )
    return _Urban(
        settings, TerrainSettings.of(context), model, context.catalog, context.may_build(cover.COVER)
    ).product({})


@dataclass(frozen=True)
class _Urban:
    """Builds the urban pipeline, and adapts it to the survey's files."""

    settings: UrbanSettings
    terrain: TerrainSettings
    model: UrbanModel | None
    catalog: Catalog
    has_cover: bool

    def product(self, fields: dict[str, str]) -> PointPipeline:
        """Build the pipeline. `fields` names the points' column for each attribute that the survey has."""
        settings = self.settings
        attributes = [name for name in ATTRIBUTES if name == "height" or name in fields]
        later = settings.model_dump(mode="json", include={"model", "roughness", "min_area"})
        cells = PointStage(
            stages.CELL_STAGE,
            stages.CELL_LAYERS,
            [REVISION, self.terrain.settings, settings.model_dump(mode="json", exclude=set(later)), fields],
            stages.HALO,
            partial(stages.measure_cells, self.terrain, settings, fields),
            {field: RADIOMETRY_FIELDS.get(field, np.float32) for field in fields.values()},
            self.terrain.streams,
            has_table=True,
        )
        mark = partial(stages.mark_foliage, settings.roughness)
        foliage = RasterStage(
            "urban-foliage",
            (FOLIAGE,),
            [REVISION, settings.roughness],
            (NDSM, ROUGHNESS, SPLIT, *[cover.CLASSES] * self.has_cover),
            mark,
            stages.HALO,
        )
        segments = RegionStage(
            "urban-segments",
            (SEGMENT, CLASSES),
            [REVISION, self.model and self.model.model_dump(mode="json")],
            (LINKS, NDSM, ROUGHNESS, FOLIAGE),
            stages.segment_links,
            stages.measure_segments,
            partial(stages.describe_segments, attributes, self.model),
            SEGMENTS_FILE,
            painted=("id", "vegetation"),
            table=cells,
        )
        source = CLASSES if self.model else FOLIAGE
        mask = RasterStage(
            "urban-mask",
            (VEGETATION,),
            [REVISION, source.name, settings.min_area],
            (source, NDSM, FLOWN),
            partial(stages.make_mask, source, settings.min_area),
            stages.mask_halo(settings.min_area),
            {NDSM.name: 0, FLOWN.name: 0},
        )
        steps = (stages.patch_links, stages.measure_patches, stages.describe_patches)
        patches = RegionStage(
            "urban-patches", (), REVISION, (VEGETATION, NDSM), *steps, "urban_vegetation.gpkg"
        )
        return PointPipeline(
            name="urban",
            title="Urban vegetation",
            citation=_CITATION,
            point_stages=(cells,),
            raster_stages=(foliage, segments, mask, patches),
            maps={"urban_vegetation.tif": VEGETATION},
            settings=settings.model_dump(mode="json") | {"attributes": fields},
            advise=self._advise,
            adapt=self._adapt,
            extras=partial(self._extras, fields),
        )

    def _adapt(self, sources: Sequence[Source]) -> PointPipeline:
        """Rebuild the pipeline for the attributes that the files have, and check that the model can run."""
        files_with = {name: [s for s in sources if self._has(s, name)] for name in ATTRIBUTES[1:]}
        for name in USUAL_NAMES:
            if (stated := getattr(self.settings, name)) and not any(
                find_signal(s, name, stated) for s in sources
            ):
                raise unknown_signal(sources[0], name, stated)
        warnings = []
        for name, files in files_with.items():
            given = {source.path for source in files}
            lacking = name_some(source.path.name for source in sources if source.path not in given)
            needed = [
                feature for feature in statistics_of(name) if self.model and feature in self.model.features
            ]
            if lacking and needed:
                raise LakeshoreError(
                    f"The model {self.settings.model} needs the feature {needed[0]}, and there is no "
                    f"{name.replace('_', ' ')} for {lacking}. {_CURES[name]}, or train on other --features."
                )
            if lacking and files:
                warnings.append(
                    f"No {name.replace('_', ' ')} for {lacking}, so segments there lack its features."
                )
        recorded = {
            name: field for name, field in _RECORDED.items() if not (name == "amplitude" and self._calibrated)
        }
        fields = {name: recorded.get(name, name) for name, files in files_with.items() if files}
        if self.model and self.model.trained.get("amplitude", fields.get("amplitude")) != fields.get(
            "amplitude"
        ):
            warnings.append(
                f"Only one of this survey and that of {self.settings.model} has calibrated amplitudes, so "
                "the model misreads them. Calibrate both, or train on other --features."
            )
        return replace(self.product(fields), check=lambda _: warnings)

    @property
    def _calibrated(self) -> bool:
        return self.catalog.calibrates and not self.settings.amplitude

    def _has(self, source: Source, name: str) -> bool:
        """Whether a file has the attribute `name`, as recorded or through calibration."""
        if name == "echo_width" or (name == "amplitude" and not self._calibrated):
            return self._attribute(source, name) is not None
        section = self.catalog.sensing(source.entry).calibration
        if section is None or name == "amplitude":
            return section is not None
        return section.gives_reflectance and (name == "backscatter" or section.beam_divergence is not None)

    def _attribute(self, source: Source, name: str) -> str | None:
        calibration = self.catalog.sensing(source.entry).calibration
        stated = calibration.echo_width if calibration and name == "echo_width" else None
        return find_signal(source, name, getattr(self.settings, name) or stated)

    def _extras(self, fields: dict[str, str], source: Source) -> dict[str, str]:
        wanted = (name for name, field in _RECORDED.items() if fields.get(name) == field)
        return {fields[name]: attribute for name in wanted if (attribute := self._attribute(source, name))}

    def _advise(self, survey: MissingData) -> list[str]:
        advice = []
        if survey.single_echoes:
            advice.append(
                f"Only single echoes in {name_some(survey.single_echoes)}. The echo ratio needs all echoes "
                "of a pulse, so no segment is found there and much vegetation is missed. Use the survey with "
                "all its echoes, or map by roughness alone with "
                f"--set products.urban.roughness={_SINGLE_ROUGHNESS}."
            )
        if survey.density and survey.density < LEAST_DENSITY:
            advice.append(
                f"The survey is too sparse for urban vegetation: the flown area has {survey.density:.2g} "
                f"points/m2, and the method needs {LEAST_DENSITY}. Unless most of it is open water, roofs "
                "are mapped as vegetation and crowns fall apart: use a denser survey."
            )
        return advice


PRODUCT = ProductSpec(
    "urban", UrbanSettings, build_urban, needs=cover_or_terrain, pictured=["urban/vegetation"]
)
