"""Finds out whether a disk has file locks, which those of clusters often lack."""

import errno
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_HELD = (errno.EAGAIN, errno.EACCES)  # by another program, which cannot be so for a new file


def lacks_locks(path: Path) -> bool:
    """Whether the disk refuses locks on this file, or on a new file in this folder.

    Any error counts, since disks answer with many: ENOSYS, ENOLCK, EOPNOTSUPP, EINVAL and others. A path that
    cannot be opened gives False, and leaves the caller to meet that fault and report it.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    with (
        suppress(OSError),
        tempfile.TemporaryFile(dir=path, prefix=".") if path.is_dir() else path.open("rb") as file,
    ):
        try:
            for lock in (fcntl.flock, fcntl.lockf):  # filelock takes the first kind, and SQLite the second
                lock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return path.is_dir() or error.errno not in _HELD
    return False
