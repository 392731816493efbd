"""Opens any point file as LAS or LAZ, so that the header scan and the readers know one format alone.

A packed file is unpacked, and text and other formats are converted, into a nameless temporary file. Each
thread keeps its latest, since the spans of a file follow one another.
"""

import gzip
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, BinaryIO, NamedTuple, cast

from lakeshore.grid.points import Columns
from lakeshore.io.points import ept, text
from lakeshore.io.points.archives import archive_of, check_size, open_file, size_of, stat_file
from lakeshore.io.points.faults import cut_short, damaged, refused
from lakeshore.io.points.writing import dimension_of, write_points
from lakeshore.io.versions import without_etag
from lakeshore.text import byte_size, one_line

LAS_SUFFIXES = (".las", ".laz")
PDAL_SUFFIXES = (".bpf", ".e57", ".fbi", ".pcd", ".ply", ".ptx", ".qi", ".csd", ".drc", ".rxp", ".rdbx")
LARGEST_TEXT, LARGEST_OTHER = 4_000_000_000, 500_000_000  # bytes; PDAL holds a whole file in memory
_BLOCK = 1 << 22  # bytes


class _Unpacked(NamedTuple):
    version: Any  # the path, size and time of its source
    stream: BinaryIO
    remark: str | None


_latest = threading.local()


def format_suffix(path: Path) -> str:
    """The suffix that tells a file's format, in lower case and without that of gzip."""
    return PurePosixPath(path.name.lower().removesuffix(".gz")).suffix


def is_plain(path: Path) -> bool:
    """Whether a file is LAS or LAZ as it lies. With another suffix than theirs, its first bytes decide."""
    if archive_of(path):
        return False
    if path.suffix.lower() in LAS_SUFFIXES:
        return True
    with path.open("rb") as stream:
        return stream.read(4) == b"LASF"


@contextmanager
def open_points(path: Path) -> Iterator[BinaryIO]:
    """Open a point file of any format as a LAS or LAZ stream that can seek."""
    if is_plain(path):
        with path.open("rb") as stream:
            yield stream
    else:
        (copy := _unpacked(path).stream).seek(0)
        yield copy


def conversion_remark(path: Path) -> str | None:
    """A warning about what had to be assumed to convert a file."""
    return None if is_plain(path) else _unpacked(path).remark


@contextmanager
def open_content(path: Path) -> Iterator[IO[bytes]]:
    """Open a file or a member of an archive, through gzip if it is packed with that."""
    with open_file(path) as stream:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if path.suffix.lower() == ".gz" else stream


def _unpacked(path: Path) -> _Unpacked:
    status, kept = stat_file(path), getattr(_latest, "file", None)
    version = path, status.st_size, without_etag(path, status.st_mtime_ns)
    if kept and kept.version == version:
        return kept
    if kept:
        _latest.file = None
        kept.stream.close()
    with ExitStack() as on_failure:
        target = cast(BinaryIO, on_failure.enter_context(tempfile.TemporaryFile()))
        try:
            _latest.file = _Unpacked(version, target, _unpack(path, status.st_size, target))
        except EOFError:
            raise cut_short(path, "is truncated") from None
        on_failure.pop_all()
    return _latest.file


def _unpack(path: Path, packed: int, target: BinaryIO) -> str | None:
    suffix = format_suffix(path)
    with open_content(path) as stream:
        head = stream.read(text.HEAD)
        if head.startswith(b"LASF") or suffix in LAS_SUFFIXES or not head:
            _copy(path, head, stream, target, packed)
        elif ept.is_octree_node(path):
            _require_under(path, packed, LARGEST_OTHER, "a node")
            write_points([ept.read_node(path, _node_content(path, head + stream.read()))], target, path)
        elif suffix in PDAL_SUFFIXES or not (layout := text.find_layout(head)):
            _convert_with_pdal(path, head, stream, target)
        else:
            _require_under(path, size_of(path), LARGEST_TEXT, "text")
            stream.seek(0)
            rows = text.read_rows(cast(BinaryIO, stream), layout, path)
            write_points(_within_limits(rows, path, stream, packed), target, path)
            return layout.remark
    return None


def _copy(path: Path, head: bytes, stream: IO[bytes], target: IO[bytes], packed: int) -> None:
    """Copy a stream, whose `head` has been read. Gzip states no size, so that is checked on the way."""
    target.write(head)
    while block := stream.read(_BLOCK):
        target.write(block)
        check_size(path, target.tell(), packed)
    target.flush()


def _within_limits(
    batches: Iterator[Columns], path: Path, stream: IO[bytes], packed: int
) -> Iterator[Columns]:
    for batch in batches:
        check_size(path, stream.tell(), packed)
        _require_under(path, stream.tell(), LARGEST_TEXT, "text")
        yield batch


def _require_under(path: Path, size: int, limit: int, kind: str) -> None:
    if size > limit:
        raise refused(
            path, f"is over the limit of {byte_size(limit)} for {kind}", "Split it, or convert it to LAZ"
        )


def _node_content(path: Path, content: bytes) -> bytes:
    from numcodecs import Zstd

    return bytes(Zstd().decode(content)) if path.suffix == ept.SUFFIXES["zstandard"] else content


def _convert_with_pdal(path: Path, head: bytes, stream: IO[bytes], target: BinaryIO) -> None:
    suffix = format_suffix(path)
    if suffix not in (*PDAL_SUFFIXES, ".bin"):  # the last is Terrasolid's
        raise refused(
            path, "is not a LAS or LAZ file, nor text with x, y and z", "Convert it to LAZ, or leave it out"
        )
    try:
        import pdal
    except Exception:  # its import loads shared libraries and runs a program
        raise refused(
            path, "is of a format that only PDAL reads", "Install PDAL, or convert it to LAZ"
        ) from None
    _require_under(path, size_of(path), LARGEST_OTHER, "this format")
    with tempfile.TemporaryDirectory() as folder:  # a plain name, which PDAL cannot take for anything else
        with (copy := Path(folder, f"points{suffix}")).open("wb") as written:
            _copy(path, head, stream, written, stat_file(path).st_size)
        _require_under(path, copy.stat().st_size, LARGEST_OTHER, "this format")
        try:
            (pipeline := pdal.Reader(str(copy)).pipeline()).execute()
        except RuntimeError as error:
            cause = one_line(str(error).replace(str(copy), path.name))[:200]
            raise refused(
                path, f"cannot be read by PDAL ({cause})", "Convert it to LAZ, or leave it out"
            ) from None
    batches = [
        {name: records[field] for field in records.dtype.names if (name := dimension_of(field))}
        for records in pipeline.arrays
    ]
    if not all(batch.keys() >= set("xyz") for batch in batches):
        raise damaged(path, "has no x, y and z")
    write_points(batches, target, path, pipeline.srswkt2 if pipeline.srswkt2.strip('"') else "")
