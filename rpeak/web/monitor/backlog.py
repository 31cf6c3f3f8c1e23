"""A bounded queue that many readers share."""

from collections import deque
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Backlog(Generic[Item]):
    """The newest items. A reader keeps only its place, and a slow one skips what has gone."""

    def __init__(self) -> None:
        self.end = 0
        """The place after the newest item."""
        self._items: deque[tuple[Item, int]] = deque()
        self._size = 0

    def add(self, item: Item, size: int, capacity: int) -> None:
        """Append an item, and drop the oldest until all sizes sum to `capacity` at most."""
        self._items.append((item, size))
        self._size += size
        self.end += 1
        while self._size > capacity:
            self._size -= self._items.popleft()[1]

    def since(self, place: int) -> list[Item]:
        newest_first = islice(reversed(self._items), max(0, self.end - place))
        return [item for item, _ in newest_first][::-1]

    def replace(self, place: int, item: Item) -> None:
        """Put an item of the same size in the place of one that is still held."""
        self._items[place - self.end] = item, self._items[place - self.end][1]

    def clear(self) -> None:
        self._items.clear()
        self._size = 0
