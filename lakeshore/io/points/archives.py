"""Lists and opens the members of zip archives. A member's path is that of the archive, and then its name."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lakeshore.io.points.faults import cut_short, damaged, reading, refused
from lakeshore.io.storage import unlisted, url_of
from lakeshore.io.versions import file_version, is_unchanged
from lakeshore.text import byte_size

LARGEST_MEMBER, MOST_MEMBERS = 8_000_000_000, 10_000
MOST_PACKING, ANY_PACKING = 200, 10_000_000  # points never pack this many times, unless under these bytes


def archive_of(path: Path) -> Path | None:
    """The zip archive of which `path` is a member, or None."""
    folder = path.parent
    while ".zip" in str(folder).lower() and folder != folder.parent:
        if folder.suffix.lower() == ".zip" and (url_of(folder) or not folder.is_dir()):
            return folder
        folder = folder.parent
    return None


def stat_file(path: Path) -> Any:
    """The size and version of a file, or of the archive that holds it."""
    return file_version(archive_of(path) or path)


def has_version(path: Path, size: int, version: int) -> bool:
    """Whether a file is still as `stat_file` once found it."""
    return is_unchanged(archive_of(path) or path, size, version)


def size_of(path: Path) -> int:
    """The bytes of a file, or of a member once it is unpacked."""
    if (archive := archive_of(path)) is None:
        return path.stat().st_size
    with _opened(archive) as opened:
        return _members(opened)[path.relative_to(archive).as_posix()].file_size


def list_members(archive: Path) -> list[Path]:
    """The files in an archive, without hidden ones."""
    with _opened(archive) as opened:
        return [archive / name for name in _members(opened)]


@contextmanager
def open_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file or a member for reading. A member past the limits is refused before any of it is read."""
    if (archive := archive_of(path)) is None:
        with path.open("rb") as stream:
            yield stream
        return
    with (
        _opened(archive) as opened,
        _open_member(opened, path.relative_to(archive).as_posix(), path) as stream,
    ):
        yield stream


def read_member_with(suffix: str, archive: Path, largest: int) -> bytes:
    """The content of the first member with a suffix, if it has up to `largest` bytes."""
    with _opened(archive) as opened:
        members = {name: member for name, member in _members(opened).items() if name.lower().endswith(suffix)}
        if not members:
            raise refused(archive, f"holds no {suffix} file", "Check the path")
        if members[name := min(members)].file_size > largest:
            raise refused(archive, f"unpacks to over the limit of {byte_size(largest)}", "Give a part of it")
        with _open_member(opened, name, archive) as stream:
            return stream.read(largest)


def _open_member(opened: zipfile.ZipFile, name: str, path: Path) -> IO[bytes]:
    """Open a member of an open archive. `path` is what messages call it."""
    if (member := _members(opened).get(name)) is None:
        raise FileNotFoundError(2, "No such file in the archive")
    if member.flag_bits & 1:
        raise refused(path, "is encrypted", "Unpack it first")
    check_size(path, member.file_size, member.compress_size)
    try:
        return opened.open(member)
    except NotImplementedError:
        raise refused(
            path, "is packed by a method that is not read, such as Deflate64", "Unpack it first"
        ) from None


def check_size(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > LARGEST_MEMBER:
        raise refused(path, f"unpacks to over the limit of {byte_size(LARGEST_MEMBER)}", "Unpack it first")
    if unpacked > max(MOST_PACKING * packed, ANY_PACKING):
        problem = f"unpacks to over {MOST_PACKING} times its size, which is the limit"
        raise refused(path, problem, "If it does hold points, unpack it first")


@contextmanager
def _opened(archive: Path) -> Iterator[zipfile.ZipFile]:
    with reading(archive), unlisted(archive).open("rb") as stream:
        begins_well = stream.read(2) == b"PK"
        try:
            opened = zipfile.ZipFile(stream)
        except zipfile.BadZipFile:
            if begins_well or not archive.stat().st_size:
                raise cut_short(archive, "is truncated: its list of files is missing") from None
            raise damaged(archive, "is not a zip archive") from None
        if len(opened.infolist()) > MOST_MEMBERS:
            raise refused(archive, f"holds over the limit of {MOST_MEMBERS:,} files", "Unpack it first")
        if sum(member.compress_size for member in opened.infolist()) > stream.seek(0, 2):
            raise damaged(archive, "is damaged: its files overlap")
        with opened:
            yield opened


def _members(opened: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """The files by name. A name never leads out of its archive, and nothing is ever written under it."""
    members = {}
    for member in opened.infolist():
        parts = [part for part in PurePosixPath(member.filename.replace("\\", "/")).parts if part.strip("./")]
        if parts and not member.is_dir() and not any(part[0] == "." or part == "__MACOSX" for part in parts):
            members["/".join(parts)] = member
    return members
