"""The task that writes one source of a finished run again, classified, and skips one that is up to date."""

import shutil
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.rereading import require_unchanged
from lakeshore.engine.state.markers import Markers
from lakeshore.engine.state.output import Output
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.classes import Meaning, in_landscape, meant_as
from lakeshore.grid.points import Columns, select
from lakeshore.io.points.containers import open_points
from lakeshore.io.points.conversion import Conversion, convert
from lakeshore.io.points.faults import reading
from lakeshore.io.points.readers import Decoded, read_records
from lakeshore.io.points.records import parse_header
from lakeshore.io.points.rewriting import Rewriter
from lakeshore.io.points.selection import Selection
from lakeshore.io.storage import file_stamp, fingerprint, replacing, unlisted, write_text
from lakeshore.kernels.compiling import Array
from lakeshore.products.cover import built
from lakeshore.query import point_classes
from lakeshore.query.point_classes import GROUND, HIGH_NOISE, LOW_NOISE, UNCLASSIFIED, PointClassifier

MARKERS = ".lakeshore-points"  # the folder of the markers, beside the files
_EVERY_POINT = Selection(ignore_classes=(), ignore_flags=())
_OLD_OVERLAP = 12  # the class that point formats before 6 have in the place of the overlap flag


@dataclass(frozen=True)
class PointExport:
    """Writes the sources of `output` to `folder`."""

    output: Output
    classifier: PointClassifier
    folder: Path
    normalise: bool
    reclassify: bool

    def write(self, source: Source, has_ground: bool, name: str) -> dict[str, Any]:
        """Bring one file up to date. Returns its `classes` and `unknown_heights`, or else an `error`.

        `has_ground` says that the producer has classified its ground, so no further point becomes ground.
        """
        markers, path, current = Markers(self.folder), self.folder / name, self._fingerprint(source)
        marker = markers.read(MARKERS, f"{name}.json")
        if marker.fingerprint == current and marker.details["stamp"] == file_stamp(unlisted(path)):
            return {**marker.details, "written": False}
        try:
            require_unchanged(self.output, [source])
            with replacing(path) as temporary, temporary.open("w+b") as target:
                details = self._rewrite(source, has_ground, target, path)
        except UnreadableFileError as error:
            return {"error": str(error)}
        markers.write(MARKERS, f"{name}.json", current, details | {"stamp": file_stamp(unlisted(path))})
        return details | {"written": True}

    def _fingerprint(self, source: Source) -> str:
        cube = self.classifier.terrain.cube
        box = source.bounds and source.bounds.grown(2 * point_classes.MARGIN)
        layers = [cube.stamp_under(layer, box) for layer in self.classifier.layers] if box else []
        revisions = point_classes.REVISION, built.REVISION
        return fingerprint(revisions, source.key, self.normalise, self.reclassify, layers)

    def _rewrite(self, source: Source, has_ground: bool, target: BinaryIO, path: Path) -> dict[str, Any]:
        counts, unknown = Counter[str](), 0
        header, adds_ground = source.header(), self.reclassify or not has_ground
        conversion = replace(source.conversion, reflectance=None, radiometry=None, extras=())
        with open_points(source.path) as stream:
            with reading(source.path):
                parsed = parse_header(stream)
            rewriter = Rewriter(stream, parsed, target, self.normalise)
            for span in header.spans:
                with reading(source.path):
                    records, decoded = read_records(stream, parsed, span)
                points = convert(decoded, conversion, {"row": np.arange(span.count)})
                heights = self.classifier.terrain.heights(points)
                classes = decoded.columns["classification"].copy()
                classes[points["row"]] = self._classes(
                    points, heights, adds_ground, parsed.header.point_format.id
                )
                counts.update({str(code): int(n) for code, n in enumerate(np.bincount(classes)) if n})
                if not self.normalise:
                    rewriter.write(records, classes, None)
                    continue
                heights = self._with_left_out(heights, points["row"], decoded, conversion)
                unknown += int(np.isnan(heights).sum())
                rewriter.write(records, classes, heights / conversion.z_unit)
            rewriter.finish()
        if not header.reference.wkt:
            self._write_crs(source.conversion, path)
        if parsed.header.point_format.has_waveform_packet:
            _copy_waveforms(source.path, path)
        return {"classes": dict(counts), "unknown_heights": unknown}

    def _classes(self, points: Columns, heights: Array, adds_ground: bool, point_format: int) -> Array:
        """The producer's classes, with ours in the place of those that may change."""
        old = points["classification"]
        meanings = points["meaning"]
        new = self.classifier.classes(points, heights)
        if point_format < 6:
            new[new == HIGH_NOISE] = LOW_NOISE
        if not adds_ground:
            new[new == GROUND] = UNCLASSIFIED
        if self.reclassify:
            changes = in_landscape(meanings) & (meanings != Meaning.BRIDGE) & (old != _OLD_OVERLAP)
            return np.where(changes & np.isfinite(heights), new, old)
        undecided = (old <= UNCLASSIFIED) & meant_as(meanings, Meaning.UNCLASSIFIED, Meaning.OVERLAP)
        return np.where(undecided & (new != UNCLASSIFIED), new, old)

    def _with_left_out(self, heights: Array, rows: Array, decoded: Decoded, conversion: Conversion) -> Array:
        """The heights of all the decoded points, given those of the `rows` that the run has used."""
        every = np.full(len(decoded.columns["x"]), np.nan)
        every[rows] = heights
        if len(rest := np.flatnonzero(np.isnan(every))):
            left_out = Decoded(select(decoded.columns, rest), decoded.scaling)
            points = convert(left_out, replace(conversion, selection=_EVERY_POINT), {"row": rest})
            every[points["row"]] = self.classifier.terrain.heights(points)
        return every

    def _write_crs(self, conversion: Conversion, path: Path) -> None:
        """Write the CRS that the run has taken a file to be in beside its copy, where that is known."""
        if conversion.xy_unit == 1:
            wkt = conversion.reprojection[0] if conversion.reprojection else self.classifier.terrain.cube.crs
            write_text(path.with_suffix(".prj"), wkt)


def _copy_waveforms(source: Path, path: Path) -> None:
    if (waveforms := source.with_suffix(".wdp")).exists():
        with (
            waveforms.open("rb") as stream,
            replacing(path.with_suffix(".wdp")) as temporary,
            temporary.open("wb") as copy,
        ):
            shutil.copyfileobj(stream, copy)
