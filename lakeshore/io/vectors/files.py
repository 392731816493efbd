"""The reference to a vector file that a user gives: its path, and optionally its CRS and layer."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lakeshore.errors import reading_input
from lakeshore.io.versions import content_stamp

SHAPEFILE = (".dbf", ".prj", ".shx", ".cpg")  # beside its .shp
_COMPANIONS = (*SHAPEFILE, ".gpkg-wal")


@dataclass(frozen=True)
class VectorFile:
    path: Path
    crs: str | None = None  # overrides the file's
    layer: str | None = None
    crs_key: str = "--crs"  # how the user gives these two
    layer_key: str = "--layer"
    frame: Any = field(default=None, compare=False, repr=False)  # a DataFrame, which `path` then only names

    def stamp(self) -> list[Any]:
        """A value to fingerprint, which changes whenever the features may have."""
        files = [self.path, *(self.path.with_suffix(suffix) for suffix in _COMPANIONS)]
        with reading_input(self.path):
            states = [content_stamp(file) for file in files if file.exists()]
        return [str(self.path), self.crs, self.layer, states]
