"""Groups items into batches by their size, such as their bytes or points."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def in_batches(
    items: Iterable[Item], size_of: Callable[[Item], int], enough: int, most_items: int | None = None
) -> Iterator[list[Item]]:
    """Yield the items in order. A batch ends once its sizes add up to `enough`, or it has `most_items`."""
    batch, held = list[Item](), 0
    for item in items:
        batch.append(item)
        held += size_of(item)
        if held >= enough or len(batch) == most_items:
            yield batch
            batch, held = [], 0
    if batch:
        yield batch
