"""lakeshore's exceptions, and the helpers that word their messages for the user."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import TypeVar

Error = TypeVar("Error", bound=Exception)

# The parameters that name a file or a collection. No value can hold an address. A long id may be a key.
_PUBLIC_PARAMETER = re.compile(
    r"(?i)(file|file_?name|name|path|tile|collections)=([\w.,/+~-]|%2[0CF])+|(file_?|tile_?)?id=[\w.-]{1,16}"
)
_SCRIPTS = ("", ".php", ".asp", ".aspx", ".ashx", ".cgi", ".jsp", ".do")  # suffixes that name no format


class LakeshoreError(Exception):
    """Something the user must fix. The message names the file or key, the cause and the cure."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputWarning(UserWarning):
    """A file had to be read on an assumption."""


class UnreadableFileError(LakeshoreError):
    """An input is missing, refused or damaged. A run names it, and keeps what it gave before."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class UnreadableFilesError(UnreadableFileError):
    """Several inputs of one kind cannot be read. `causes` has a message for each."""

    def __init__(
        self, message: str, causes: Mapping[Path, str] | None = None, none_read: bool = False
    ) -> None:
        """Pickle passes the message alone, and restores the rest afterwards."""
        self.causes, self.none_read = causes or {}, none_read
        super().__init__(message, next(iter(self.causes), None))


@contextmanager
def reading_input(path: Path) -> Iterator[None]:
    """Turn a failure of the disk or the server into an error that names the input."""
    try:
        yield
    except OSError as error:
        raise UnreadableFileError(f"{path} cannot be read: {error.strerror or error}.", path) from None


def without_causes(error: Error) -> Error:
    """Cut an error from those that led to it, which Dask may be unable to pickle."""
    error.__cause__ = error.__context__ = None
    return error


def explain(error: Exception) -> str:
    """Word an error for the user, with what to do about a failure of the disk or the server."""
    if not isinstance(error, OSError):
        return str(error) if isinstance(error, LakeshoreError) else redact(repr(error))
    cause = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
    return f"{redact(cause).rstrip('.')}. Finished work is kept: put this right and repeat the command."


def redact(text: str) -> str:
    """Remove the passwords and signatures from the addresses in a text."""

    def without_user(found: re.Match[str]) -> str:
        is_container = re.fullmatch(r"(az|abfss?):/+[a-z0-9$-]{3,63}@", found[0])
        return found[0] if is_container else found[1]

    def without_secrets(found: re.Match[str]) -> str:
        is_labelled = found.string.startswith("#", found.end())  # see `url_labels.told_apart`
        query = public_query(found[2]) if is_labelled or is_service(found[1]) else ""
        return found[1] + (query and f"?{query}")

    text = re.sub(r"(\b\w*://?)[^\s/]*@", without_user, text)
    part = r"""(?:[^\s'")#]|#(?![0-9a-f]{12}\b))*"""
    return re.sub(rf"(?i)(https?:/[^\s?]*)\?({part}={part}(?<![.,:;]))", without_secrets, text)


def is_service(address: str) -> bool:
    """Whether an address or its path ends without a file's suffix, so that its query may name the file."""
    return PurePosixPath(re.sub(r"^\w+:/+[^/]*", "", address)).suffix.lower() in _SCRIPTS


def public_query(query: str) -> str:
    """The part of a web address's query that may be written and printed."""
    return "&".join(filter(_PUBLIC_PARAMETER.fullmatch, query.split("&")))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.7)
    listed = ("; " if any("," in known_name for known_name in names) else ", ").join(names)
    return f"Did you mean '{by_lower_case[close[0]]}'?" if close else f"Choose from: {listed}."


def remarks_on(names: Mapping[str, Sequence[str]], limit: int = 3) -> list[str]:
    """A sentence for each remark that applies to any names, listing the first few."""
    return [f"{text}: {name_some(listed, limit)}." for text, listed in names.items() if listed]


def name_some(names: Iterable[str], limit: int = 3) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    shown = ", ".join(listed[:limit])
    return shown if len(listed) <= limit else f"{shown} and {len(listed) - limit} more"


def require_within(**ranges: tuple[float, float, float]) -> None:
    """Refuse an argument that is out of range. Each is given as (value, lowest, highest)."""
    for name, (value, low, high) in ranges.items():
        if not low <= value <= high:
            raise LakeshoreError(f"{name} is {value}. Give {low:,} to {high:,}.")
