"""Reads text files in any usual encoding, compares names loosely, and formats text for messages."""

import codecs
import os
import re
import unicodedata
import warnings
from pathlib import Path

from lakeshore.errors import InputWarning, LakeshoreError, UnreadableFileError


def read_text(path: Path, largest: int, kind: str) -> str:
    """Read a file of at most `largest` bytes, in any encoding that `decode_text` takes."""
    try:
        if path.stat().st_size > largest:
            raise LakeshoreError(f"{path} is too large for {kind}. Check the path.")
        with path.open("rb") as stream:
            content = stream.read(largest)
    except OSError as error:
        raise UnreadableFileError(f"{path} cannot be read: {error.strerror}. Check the path.", path) from None
    return decode_text(content, path)


def decode_text(content: bytes, path: Path) -> str:
    """Decode a file's content from UTF-8, UTF-16 or a Western code page.

    Nothing says which code page a file has. Where accents stand alone it is taken for Windows-1252, with a
    warning, and other scripts are refused.
    """
    encoding, start = "utf-8-sig", content[:40]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif (
        len(start) > 3
        and (start[::2].count(0) == 0) != (start[1::2].count(0) == 0)
        and start.count(0) > len(start) / 3
    ):
        encoding = "utf-16-be" if start[::2].count(0) else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    problem = f"{path}, line {line} is not UTF-8 text"
    if encoding != "utf-8-sig" or re.search(rb"[\x80-\xff]{3}|[\0\x81\x8d\x8f\x90\x9d]", content):
        raise LakeshoreError(f"{problem}. Save the file as UTF-8.")
    advice = "so it was read as Windows-1252. If its accents look wrong, save it as UTF-8."
    warnings.warn(f"{problem}, {advice}", InputWarning, stacklevel=1)
    return content.decode("cp1252")


def words(name: str) -> list[str]:
    """The runs of letters and digits in a name, in lower case."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in folded).split()


def plain(name: str) -> str:
    """A key that is equal for names that differ only in case, spacing and punctuation."""
    return "".join(words(name))


def one_line(text: str) -> str:
    """The text on one line and without control characters, safe in a terminal, a comment or a label."""
    return " ".join(
        "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text)).split()
    )


def display_path(folder: Path) -> Path:
    """The path for a message: relative if it lies in the working folder."""
    return Path(os.path.relpath(folder)) if folder.is_relative_to(Path.cwd()) else folder


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 tile" or "1,200 tiles"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def byte_size(count: float) -> str:
    """A number of bytes for a message, such as "1.5 GB"."""
    unit, name = next(
        pair for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB")) if count >= pair[0]
    )
    value = count / (unit or 1e3)
    return f"{value:.1f} {name}" if value < 10 else f"{value:.0f} {name}"
