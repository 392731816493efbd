"""The errors for a point file that cannot be read. Each `problem` continues a sentence after the path."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lakeshore.errors import LakeshoreError, UnreadableFileError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into an error that names the file."""
    try:
        yield
    except (LakeshoreError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except OSError as error:
        raise UnreadableFileError(f"{path} cannot be read: {error.strerror or error}.", path) from None
    except EOFError:
        raise cut_short(path, "is truncated") from None
    except BaseException as error:  # a panic in lazrs is not an Exception
        raise damaged(path, f"is damaged ({str(error).strip()[:200] or type(error).__name__})") from None


def cut_short(path: Path, problem: str) -> UnreadableFileError:
    """The error for a file that ends too early, as after a broken transfer."""
    return UnreadableFileError(f"{path} {problem}. Copy or download it again, or leave it out.", path)


def damaged(path: Path, problem: str) -> UnreadableFileError:
    """The error for a file that is whole, but makes no sense."""
    return UnreadableFileError(f"{path} {problem}. Ask its producer for a sound one, or leave it out.", path)


def refused(path: Path, problem: str, cure: str) -> UnreadableFileError:
    """The error for a file that may be sound, but is of a kind or a size that is not read."""
    return UnreadableFileError(f"{path} {problem}. {cure}.", path)
