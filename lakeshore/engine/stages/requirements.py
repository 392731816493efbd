"""What the pipelines of a run need from the engine, taken together: columns, streams and halos."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lakeshore.engine.stages.cleaning import NOISE, VOXEL_STREAM
from lakeshore.engine.stages.definitions import (
    FLOWN_STAGE,
    PointPipeline,
    PointStream,
    PulseStream,
    RasterStage,
    Stage,
)
from lakeshore.grid.points import Fields
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import alignment_of, tile_bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.points.cleaning import STAMP
from lakeshore.io.points.conversion import FIELDS, PLAIN_FIELDS

if TYPE_CHECKING:
    from lakeshore.config.inputs.area import Area


@dataclass(frozen=True)
class Requirements:
    """The stages of all pipelines of a run, and the columns, streams and halos that they need, in metres."""

    stages: tuple[Stage, ...]  # all, each after those that it reads
    fields: Fields  # the columns of the points
    point_streams: tuple[PointStream, ...]
    pulse_streams: tuple[PulseStream, ...]
    halo: int  # of the points
    raster_reach: int  # how far a layer of a point stage may count for one of a later stage

    @classmethod
    def of(cls, pipelines: Sequence[PointPipeline]) -> "Requirements":
        first = [stage for pipeline in pipelines for stage in pipeline.point_stages]
        later = [stage for pipeline in pipelines for stage in pipeline.raster_stages]
        flight = any(stage.needs_flight for stage in first)
        always = FIELDS if flight else PLAIN_FIELDS | {STAMP: np.uint16}
        streams = {stream.name: stream for stage in first for stream in stage.streams}.values()
        of_points = [
            stream for stream in streams if isinstance(stream, PointStream) and stream != VOXEL_STREAM
        ]
        if VOXEL_STREAM in streams:
            widest = max((stream.halo for stream in of_points if NOISE in stream.fields), default=0)
            of_points.append(replace(VOXEL_STREAM, halo=widest + VOXEL_STREAM.halo))
        return cls(
            stages=(*first, *([FLOWN_STAGE] if flight else []), *later),
            fields=always | {name: dtype for stage in first for name, dtype in stage.fields.items()},
            point_streams=tuple(of_points),
            pulse_streams=tuple(stream for stream in streams if isinstance(stream, PulseStream)),
            halo=max((stage.halo for stage in first), default=0),
            raster_reach=_reach_of(later),
        )

    @property
    def layers(self) -> list[Layer]:
        return [layer for stage in self.stages for layer in stage.layers]

    @property
    def filters_noise(self) -> bool:
        return any(stream.name == VOXEL_STREAM.name for stream in self.point_streams)

    @property
    def has_wide_halo(self) -> bool:
        """Whether a product asks for a stream of points, as the terrain does."""
        return len(self.point_streams) > self.filters_noise

    @property
    def widest_halo(self) -> int:
        """How far beyond a tile its points or streams reach."""
        return self.halo + max((stream.halo for stream in self.point_streams), default=0)

    @property
    def reach(self) -> int:
        """The greatest distance from which a point may count for a cell."""
        return self.widest_halo + self.raster_reach + alignment_of(layer.cell for layer in self.layers)

    @property
    def shuffle_settings(self) -> list[Any]:
        """The settings that decide which tiles a file contributes to, as JSON."""
        of_points = [stream.settings for stream in self.point_streams] or [None]
        of_pulses = [stream.settings for stream in self.pulse_streams] or [False]
        return [self.halo, *of_points, *of_pulses, FLOWN_STAGE in self.stages]

    def tile_filter(self, area: "Area | None", size: int) -> Callable[[TileSet], TileSet]:
        """A function that picks the tiles that are needed to map the area of interest."""
        if area is None:
            return lambda tiles: tiles
        meets = cache(lambda tile: area.meets(tile_bounds(tile, size), self.raster_reach))
        return lambda tiles: tiles.where(list(map(meets, tiles)))


def _reach_of(stages: Sequence[Stage]) -> int:
    """The greatest sum of the halos along a chain of raster stages, of which each reads the one before it."""
    reach: dict[Layer, int] = {}
    for stage in stages:
        if isinstance(stage, RasterStage):
            inherited = max((reach.get(layer, 0) for layer in stage.inputs), default=0)
            reach |= dict.fromkeys(stage.layers, inherited + stage.square + stage.halo)
    return max(reach.values(), default=0)
