"""Spans that calibration had to decode whole, kept on scratch so that routing need not decode them again."""

from pathlib import Path

import numpy as np

from lakeshore.catalog.survey import Source
from lakeshore.points.readers import Decoded
from lakeshore.storage import fingerprint, replacing


def keep_decoded(scratch: Path, source: Source, number: int, decoded: Decoded) -> None:
    with replacing(_path(scratch, source, number)) as temporary, temporary.open("wb") as stream:
        for values in (
            list(decoded.columns),
            [decoded.scaling[axis] for axis in "xyz"],
            *decoded.columns.values(),
        ):
            np.save(stream, np.asarray(values))


def take_decoded(scratch: Path, source: Source, number: int) -> Decoded | None:
    path = _path(scratch, source, number)
    if not path.exists():
        return None
    with path.open("rb") as stream:
        names, scaling = np.load(stream).tolist(), np.load(stream).tolist()
        decoded = Decoded(
            {name: np.load(stream) for name in names}, dict(zip("xyz", map(tuple, scaling), strict=True))
        )
    path.unlink()
    return decoded


def _path(scratch: Path, source: Source, number: int) -> Path:
    return scratch / f"decoded-{fingerprint(str(source.path), number)}"
