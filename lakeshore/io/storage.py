"""Reads and writes files on a disk or in an object store. A crash or power cut leaves each whole or absent.

Where the package says `Path` for an input or an output, it may be a `remote.Url`. What the two cannot do in
the same way is done here.
"""

import atexit
import errno
import hashlib
import io
import json
import os
import re
import shutil
import tempfile
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.io.remote import Url

PARTIAL = ".partial"
_REQUESTS = 16  # at once
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)  # as some network disks answer

PathLike = str | os.PathLike[str]
ByteRange = tuple[int, int]  # the start, and the end, which is not a part of it
Result = TypeVar("Result")


def locate(text: PathLike, folder: Path | None = None) -> Path:
    """Resolve a path or an address that a user gave, relative to `folder` or else the working folder."""
    if isinstance(text, Url):
        return cast(Path, text)
    if "\0" in (text := os.fspath(text)):
        raise LakeshoreError(f"{text!r} is not a path.")
    if url := Url.parse(text):
        return cast(Path, url)
    text = os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser refuses a name such as ~old)
    path = Path(text) if Path(text).is_absolute() else (folder or Path.cwd()) / text
    if os.name == "nt" or "\\" not in text or os.path.lexists(str(path)):
        return path
    if re.match(r"[a-zA-Z]:|\\\\", text):
        raise LakeshoreError(
            f"{text} is a path of Windows. Give it as on this machine, or relative to the catalog."
        )
    return locate(text.replace("\\", "/"), folder)


def locate_optional(path: PathLike | None) -> Path | None:
    return None if path is None else locate(path)


def locate_input(text: str, folder: Path) -> Path:
    """As `locate`, but also find a name in another letter case, as the user's own system may have done."""
    path = locate(text, folder)
    return path if url_of(path) else _as_on_disk(path)


def _as_on_disk(path: Path) -> Path:
    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    with suppress(OSError):
        if not path.exists():
            parent = _as_on_disk(path.parent)
            alike = [entry for entry in parent.iterdir() if folded(entry.name) == folded(path.name)]
            return alike[0] if len(alike) == 1 else parent / path.name
    return path


def url_of(path: Path) -> Url | None:
    """The path as a `Url`, or None if it is on a disk."""
    return path if isinstance(path, Url) else None


def web_url_of(path: Path) -> Url | None:
    """The path as a `Url`, or None if it is not on a web server."""
    return url if (url := url_of(path)) and url.is_web else None


def unlisted(path: Path) -> Path:
    """The path without the size and version cached from a listing, so that a later change shows."""
    return cast(Path, replace(url, listed=None)) if (url := url_of(path)) else path


def file_stamp(path: Path) -> list[int] | None:
    """The size and modification time of a file, or None if it is missing."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns]
    return None


def for_each(paths: Iterable[Path], action: Callable[[Path], Result]) -> list[Result]:
    """Apply `action` to each path: in threads if any is remote, since each then takes a request."""
    paths = list(paths)
    return list((_threads().map if any(map(url_of, paths)) else map)(action, paths))


def side_by_side(jobs: Iterable[Any], action: Callable[[Any], Result]) -> list[Result]:
    """Apply `action`, which makes a request, to each job in threads."""
    return list(_threads().map(action, jobs))


@contextmanager
def range_reader(path: Path) -> Iterator[Callable[[int, int], bytes]]:
    """Yield a function that reads a file from a start up to an end, or as far as the file goes."""
    if url := url_of(path):
        yield url.read_range
        return
    with path.open("rb") as stream:

        def read(start: int, end: int) -> bytes:
            stream.seek(start)
            return stream.read(end - start)

        yield read


def read_ranges(pieces: Sequence[tuple[Path, int, int]]) -> list[bytes]:
    """Read pieces of files, each from its start up to its end: side by side if they are remote."""

    def read_run(run: list[tuple[Path, int, int]]) -> list[bytes]:
        with range_reader(run[0][0]) as read:
            return [read(start, end) for _, start, end in run]

    if any(url_of(path) for path, *_ in pieces):
        runs = _threads().map(read_run, ([piece] for piece in pieces))
    else:
        runs = map(read_run, (list(run) for _, run in groupby(pieces, lambda piece: piece[0])))
    return [content for run in runs for content in run]


def files_in(folder: Path) -> list[Path]:
    """The files in a folder, at any depth."""
    if url := url_of(folder):
        return cast(list[Path], url.files())
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


def remove_tree(folder: Path) -> None:
    if url_of(folder):
        for_each(files_in(folder), lambda file: file.unlink())
    else:
        shutil.rmtree(folder, ignore_errors=True)


def remove_files(folder: Path, names: Iterable[str]) -> None:
    """Delete those of these files in a folder that exist."""
    for_each((folder / name for name in names), lambda file: file.unlink(missing_ok=True))


def sync(paths: Iterable[Path]) -> None:
    """Wait until these files, and the names in these folders, are on the disk. Absent ones are passed over.

    They are synced side by side, so that the file system can serve many with one write of its journal.
    A store needs none of this: it has an object by the time it answers.
    """
    local = [path for path in dict.fromkeys(paths) if not url_of(path)]
    list((_threads().map if len(local) > 1 else map)(_sync, local))


def sync_tree(folder: Path) -> None:
    """As `sync`, for a folder with all that is in it."""
    for parent, _, names in () if url_of(folder) else os.walk(folder):
        sync([*(Path(parent, name) for name in names), Path(parent)])


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except FileNotFoundError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


def copy_files(targets: Mapping[Path, Path]) -> None:
    """Copy each source (key) to its target within one store or disk, as a hard link where possible."""
    for_each(targets, lambda source: _copy(source, targets[source]))


def _copy(source: Path, target: Path) -> None:
    if (url := url_of(source)) and (other := url_of(target)):
        url.copy_to(other)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def on_disk(path: Path, *companions: str) -> Path:
    """A local path for a library that needs a real file. A remote file is downloaded once.

    `companions` are the suffixes of files that go with it.
    """
    if (url := url_of(path)) is None:
        return path.absolute()
    file = _downloads() / fingerprint(str(url), url.stat()) / url.key.name
    if not file.exists():
        for remote in (*filter(Url.exists, map(url.with_suffix, companions)), url):
            with replacing(file.with_name(remote.key.name), synced=False) as temporary:
                remote.download(temporary)
    return file


@contextmanager
def replacing(path: Path, synced: bool | Literal["content"] = True) -> Iterator[Path]:
    """Yield a temporary local file, which takes the place of `path` once the `with` block has succeeded.

    It reaches the disk before it replaces the earlier file. Without `synced` a power cut may leave `path`
    empty, which suits scratch. With "content" it may bring back the earlier file, until the caller has synced
    the folders.
    """
    if url := url_of(path):
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, PARTIAL)
            url.upload(Path(folder, PARTIAL))
        return
    new_folders = list(takewhile(lambda folder: not folder.exists(), path.parents))
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield temporary
        if synced:
            sync([temporary])
        temporary.replace(path)
        if synced is True:
            sync(entry.parent for entry in (path, *new_folders))
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes, synced: bool = True) -> None:
    if url_of(path):
        path.write_bytes(content)
        return
    with replacing(path, synced) as temporary:
        temporary.write_bytes(content)


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """As `write_bytes` for several files under a folder that exists. They are written side by side."""

    def write(name: str) -> None:
        if url_of(folder):
            (folder / name).write_bytes(contents[name])
        else:
            with replacing(folder / name, "content") as temporary:
                temporary.write_bytes(contents[name])

    list(_threads().map(write, contents))
    sync(folder / parent for name in contents for parent in Path(name).parents)


def write_array(path: Path, values: Any, synced: bool = True) -> None:
    np.save(content := io.BytesIO(), values)
    write_bytes(path, content.getvalue(), synced)


def read_array(path: Path) -> Any:
    return np.load(io.BytesIO(path.read_bytes()) if url_of(path) else path)


def write_text(path: Path, text: str, synced: bool = True) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"), synced)


def write_json(path: Path, content: Any, indent: int | None = None, synced: bool = True) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n", synced)


def read_json(path: Path) -> Any:
    """The file's content, or None when it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def fingerprint(*parts: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_REQUESTS)


@cache
def _downloads() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="lakeshore-"))
    atexit.register(remove_tree, folder)
    return folder
