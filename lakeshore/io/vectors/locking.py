"""Lets GDAL read and write GeoPackages on a disk without file locks, where SQLite would refuse to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lakeshore.io.locks import lacks_locks

_NO_LOCKS = "SQLITE_USE_OGR_VFS"  # SQLite then goes through GDAL's own file layer, which takes no locks


@contextmanager
def locking_if_possible(path: Path) -> Iterator[bool]:
    """Let pyogrio use GeoPackages at this local file or folder, even if its disk has no locks.

    Yields whether locks are in use. They stay where they work, since a GIS may be editing the file.
    """
    if not lacks_locks(path):
        yield True
        return
    import pyogrio

    before = pyogrio.get_gdal_config_option(_NO_LOCKS)
    pyogrio.set_gdal_config_options({_NO_LOCKS: True})
    try:
        yield False
    finally:
        pyogrio.set_gdal_config_options({_NO_LOCKS: before})
