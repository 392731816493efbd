"""Spans that calibration had to decode whole, kept on scratch so that routing need not decode them again."""

from pathlib import Path

from lakeshore.catalog.survey import Source
from lakeshore.points.readers import Decoded
from lakeshore.storage import fingerprint, read_columns, replacing, write_columns


def keep_decoded(scratch: Path, source: Source, number: int, decoded: Decoded) -> None:
    with replacing(_path(scratch, source, number), synced=False) as temporary:
        write_columns(temporary, decoded.columns | {"scaling": [decoded.scaling[axis] for axis in "xyz"]})


def take_decoded(scratch: Path, source: Source, number: int) -> Decoded | None:
    if not (path := _path(scratch, source, number)).exists():
        return None
    columns = read_columns(path)
    scaling = dict(zip("xyz", map(tuple, columns.pop("scaling").tolist()), strict=True))
    path.unlink()
    return Decoded(columns, scaling)


def _path(scratch: Path, source: Source, number: int) -> Path:
    return scratch / f"decoded-{fingerprint(str(source.path), number)}"
