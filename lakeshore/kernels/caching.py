"""Chooses the folder in which numba caches each module's compiled kernels.

Left to itself, numba would not notice a change in a module that a kernel calls, and would not read the
kernels of an install that it cannot write to.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_INSTALLED = Path(__file__).with_name("__pycache__")


@cache
def cache_folder(module: str) -> Path | None:
    """The cache folder for the kernels of one module, or None when no place can be written."""
    name = f"{module.rpartition('.')[2]}-{_digest(module)}"
    for root in _roots():
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            _copy_once(_INSTALLED / name, root / name)
            return root / name
    return None


def has_compiled_kernels() -> bool:
    """Whether an earlier run has left any kernel, of whatever version."""
    return any(any(root.glob("*/*/*.nbi")) for root in _roots() if os.access(root, os.R_OK))


def is_cached(module: str, name: str) -> bool:
    """Whether today's version of a kernel has been compiled for any arguments. Its module must be loaded."""
    folder = cache_folder(module)
    return bool(folder and any(folder.glob(f"*/{module.rpartition('.')[2]}.{name}-*.nbi")))


def _roots() -> list[Path]:
    """The places for the cache, the best first."""
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "lakeshore")  # noqa: PTH111
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [*([Path(chosen)] if chosen else []), _INSTALLED, personal]


@cache
def _digest(module: str) -> str:
    """A digest of all that is compiled into a module's kernels.

    That is its source, the constants that it has imported, and the same of each module whose kernels,
    intrinsics or named tuples it has imported.
    """
    namespace = vars(sys.modules[module])
    parts = [Path(namespace["__file__"]).read_text("utf-8")]
    for name, value in list(namespace.items()):
        origin = getattr(value, "__module__", None) or ""
        if isinstance(value, int | float):
            parts.append(f"{name}={value!r}")
        elif origin != module and origin.startswith("lakeshore.kernels."):
            parts.append(_digest(origin))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _copy_once(installed: Path, folder: Path) -> None:
    """Copy the kernels that were compiled in the install. If several workers try, the first copy stands."""
    if installed.is_dir() and not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            for file in installed.glob("*/*.nb?"):
                copy = Path(draft, folder.name, file.relative_to(installed))
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)  # and not its permissions
            Path(draft, folder.name).rename(folder)
