"""A Zarr store at a `Url`, so that Zarr has its retries, its credentials and its content types."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from lakeshore.io.remote import Url


class RemoteStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Url, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and self.root == other.root

    def __repr__(self) -> str:
        return str(self.root)

    def with_read_only(self, read_only: bool = False) -> "RemoteStore":
        return RemoteStore(self.root, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with suppress(FileNotFoundError):
            return prototype.buffer.from_bytes(await asyncio.to_thread(_read, self.root / key, byte_range))
        return None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.root / key).is_file)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread((self.root / key).write_bytes, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self.root / key).unlink)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for file in await asyncio.to_thread((self.root / prefix).files):
            yield str(file.relative_to(self.root))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for entry in await asyncio.to_thread((self.root / prefix).iterdir):
            yield entry.name


def _read(file: Url, part: ByteRequest | None) -> bytes:
    if part is None:
        return file.read_bytes()
    if isinstance(part, RangeByteRequest):
        return file.read_range(part.start, part.end)
    size = file.stat().st_size
    start = part.offset if isinstance(part, OffsetByteRequest) else max(size - part.suffix, 0)
    return file.read_range(start, size)
