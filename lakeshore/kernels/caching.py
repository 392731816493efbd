"""Where compiled kernels are kept.

Left to itself, numba would not notice a change in a module that a kernel calls, and would not read the
kernels of an install that it cannot write to.
"""

import hashlib
import os
import re
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_INSTALLED = Path(__file__).with_name("__pycache__")
_IMPORT = re.compile(rb"^from lakeshore\.kernels\.(\w+) import", re.MULTILINE)


@cache
def cache_folder(source: Path) -> Path | None:
    """For the kernels of one module. None when no place can be written."""
    name = f"{source.stem}-{_digest(source)}"
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "lakeshore")  # noqa: PTH111
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for root in (*([Path(chosen)] if chosen else []), _INSTALLED, personal):
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            _copy_once(_INSTALLED / name, root / name)
            return root / name
    return None


@cache
def _digest(source: Path) -> str:
    """Of a module and the kernel modules that it imports, through any number of others."""
    content = source.read_bytes()
    called = (Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(content))
    return hashlib.sha256(content + "".join(map(_digest, called)).encode()).hexdigest()[:16]


def _copy_once(installed: Path, folder: Path) -> None:
    """Several workers may try at the same time, and the first one's copy stands."""
    if installed.is_dir() and not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            for file in installed.glob("*/*.nb?"):
                copy = Path(draft, folder.name, file.relative_to(installed))
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)  # and not its permissions
            Path(draft, folder.name).rename(folder)
