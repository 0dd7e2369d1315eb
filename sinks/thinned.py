"""An even sample of a sequence of any length, in bounded memory."""

from typing import Generic, TypeVar

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """Every item, or every second, fourth, ... as the length demands, and always the last."""

    def __init__(self, most: int) -> None:
        self._most, self._stride, self._count = most, 1, 0
        self._kept: list[Item] = []
        self._last: list[Item] = []

    def add(self, item: Item) -> None:
        if self._last and (self._count - 1) % self._stride == 0:
            self._kept += self._last
        if len(self._kept) >= self._most:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._last, self._count = [item], self._count + 1

    @property
    def items(self) -> list[Item]:
        return self._kept + self._last
