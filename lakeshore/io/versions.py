"""Tells whether an input file has changed, also where mirrors give the same bytes different ETags.

On a disk, a file's version is its time. At an address it holds digests of the ETag and of the content, and
the content decides when the ETags differ.
"""

import hashlib
from functools import lru_cache
from pathlib import Path

from lakeshore.io.network.addresses import FileStatus
from lakeshore.io.remote import Url
from lakeshore.io.storage import url_of, web_url_of

WHOLE = 1 << 23  # bytes; a file up to this size is compared in full, unless it is compressed
_END = 1 << 13  # bytes from each end of a compressed file
_SAMPLES, _SAMPLE = 16, 1 << 16  # from a larger file, and the bytes of each
_ETAG_BITS = 48  # the low bits of a version, which are those of `FileStatus`
_POINT_FORMAT, _COMPRESSED = 104, 0x80  # where a LAS header marks a LAZ file, and how


def content_stamp(path: Path) -> tuple[int, int]:
    """A file's size and a number that changes with its content, to be fingerprinted.

    In a store that is the ETag, as in the fingerprints that earlier runs have left.
    """
    if not web_url_of(path):
        return _status(path)
    size, version = file_version(path)
    return size, without_etag(path, version)


def file_version(path: Path) -> FileStatus:
    """A file's size and version, to be stored for `is_unchanged`."""
    now = _status(path)
    if (url := url_of(path)) is None:
        return now
    return FileStatus(now.st_size, _digest(url, now) | now.st_mtime_ns)


def is_unchanged(path: Path, size: int, version: int) -> bool:
    """Whether a file still has the content of this version. With the same ETag, none of it is read."""
    now = _status(path)
    if (url := url_of(path)) is None or now.st_size != size:
        return now == (size, version)
    content, etag = divmod(version, 1 << _ETAG_BITS)
    if now.st_mtime_ns == etag and (now.has_validator or not content):
        return True
    return bool(content) and _digest(url, now) >> _ETAG_BITS == content


def same_version(path: Path, one: int, other: int) -> bool:
    """Whether two versions of a file stand for the same content. An old header cache has the ETag alone."""
    if url_of(path) and not min(one, other) >> _ETAG_BITS:
        return (one - other) % (1 << _ETAG_BITS) == 0
    return without_etag(path, one) == without_etag(path, other)


def without_etag(path: Path, version: int) -> int:
    """The part of a version that is the same on every mirror."""
    return (version >> _ETAG_BITS or version) if url_of(path) else version


def _status(path: Path) -> FileStatus:
    status = path.stat()
    return FileStatus(status.st_size, status.st_mtime_ns)


def _digest(url: Url, status: FileStatus) -> int:
    """The high bits of a version."""
    return (_remembered_digest if status.has_validator else _read_digest)(url, status)


def _read_digest(url: Url, status: FileStatus) -> int:
    size = status.st_size
    head = url.read_range(0, min(size, _END)) if size else b""
    digest = hashlib.sha256(head)
    # LAZ ends with the length of each compressed chunk, and zip and gzip end with checksums.
    is_laz = head.startswith(b"LASF") and len(head) > _POINT_FORMAT and head[_POINT_FORMAT] & _COMPRESSED
    if (is_laz or head.startswith((b"PK\3\4", b"\x1f\x8b"))) and size > 4 * _END:
        parts = [(size - _END, size)]
    elif size <= WHOLE:
        parts = [(len(head), size)] if size > len(head) else []
    else:  # an edit may lie between the samples, so the time must agree too
        digest.update((url.last_modified() or str(status.st_mtime_ns)).encode())
        ends = (size * number // _SAMPLES for number in range(1, _SAMPLES + 1))
        parts = [(end - _SAMPLE, end) for end in ends]
    for start, end in parts:
        digest.update(url.read_range(start, end))
    return (int.from_bytes(digest.digest()[:6]) or 1) << _ETAG_BITS


_remembered_digest = lru_cache(maxsize=4096)(_read_digest)
