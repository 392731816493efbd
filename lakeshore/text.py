"""Text as users save and spell it."""

import codecs
import unicodedata
from pathlib import Path

from lakeshore.errors import LakeshoreError


def read_text(path: Path, largest: int, kind: str) -> str:
    """A UTF-8 or UTF-16 file of at most `largest` bytes. A code page is refused: nothing says which it is."""
    try:
        if path.stat().st_size > largest:
            raise LakeshoreError(f"{path} is too large for {kind}. Check the path.")
        with path.open("rb") as stream:
            content = stream.read(largest)
    except OSError as error:
        raise LakeshoreError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise LakeshoreError(f"{path}, line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def words(name: str) -> list[str]:
    """The runs of letters and digits in a name, in lower case."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in folded).split()


def plain(name: str) -> str:
    """Equal for names that differ only in case, spacing and punctuation."""
    return "".join(words(name))


def one_line(text: str) -> str:
    """Safe in a terminal, a comment or a label."""
    return " ".join(
        "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text)).split()
    )


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
