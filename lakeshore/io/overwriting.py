"""Keeps a command from overwriting the user's files with the file or folder that -o names."""

from pathlib import Path

from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import write_text


def write_new(path: Path, text: str) -> None:
    """Write a YAML file that must not exist yet."""
    check_new(path)
    write_text(path, text)


def check_new(path: Path, kind: str = "YAML", suffixes: tuple[str, ...] = (".yaml", ".yml")) -> None:
    """Refuse an output file that has the wrong suffix or exists already."""
    if path.suffix.lower() not in suffixes:
        raise LakeshoreError(
            f"{path} is not the name of a {kind} file. Give -o a file that ends in {suffixes[0]}."
        )
    require_absent(path)


def require_absent(path: Path) -> None:
    if path.exists():
        raise LakeshoreError(f"{path} exists already. Give -o another name, or remove it.")


def claim_folder(folder: Path, marker: str) -> None:
    """Refuse a folder with other people's files, which ours might replace. One with `marker` is ours."""
    if folder.is_file() or (not (folder / marker).exists() and any(folder.glob("[!.]*"))):
        raise LakeshoreError(f"{folder} holds other files. Give -o a new or empty folder.")
