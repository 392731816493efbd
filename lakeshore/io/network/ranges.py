"""Reads a remote file as a seekable stream."""

import io
from collections.abc import Callable
from typing import Any


class RangeStream(io.RawIOBase):
    """A seekable stream that fetches each read with `read_range(start, end)`."""

    def __init__(self, read_range: Callable[[int, int], bytes], size: int) -> None:
        self._read_range, self._size, self._position = read_range, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        content = self._read_range(self._position, end) if end > self._position else b""
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def readall(self) -> bytes:
        self.readinto(content := bytearray(max(self._size - self._position, 0)))
        return bytes(content)
