"""A sliding window as a sum of blocks.

The stream is cut wherever a window starts or ends, and each block is multiplied once. A window is
the sum of its blocks, kept in two stacks so that it costs three additions a hop and nothing is
ever subtracted: rounding cannot build up, and a burst leaves no trace once its block has gone.
"""

from dataclasses import dataclass

from pipeline.model.types import Complexes

ENDLESS = 2**62  # a window that only the end of the stream closes
# Beyond this, sums of squares would overflow single precision.
LARGEST_SAMPLE = 1e12
SINGLE_PRECISION_TERMS = 64  # longer sums of blocks are kept in double precision


def next_cut(position: int, window: int, hop: int) -> int:
    """Where a window next starts or ends."""
    to_end = max(window - position, (window - position - 1) % hop + 1)
    return position + min(to_end, hop - position % hop)


def blocks_held(window: int, hop: int) -> int:
    return (window // hop + 1) * (2 if window % hop else 1)


@dataclass(eq=False, slots=True)
class Block:
    start: int
    snapshots: int
    products: Complexes
    total: Complexes | None
    mirror_products: Complexes | None = None

    def copy(self) -> "Block":
        products = self.products.copy("K")
        return Block(self.start, self.snapshots, products, self.total, self.mirror_products)

    def extend(self, later: "Block | None") -> "Block":
        """In place, because at hundreds of antennas a fresh array costs as much as the sum."""
        if later:
            self.snapshots += later.snapshots
            self.products += later.products
            if self.total is not None and later.total is not None:
                self.total = self.total + later.total
            if self.mirror_products is not None and later.mirror_products is not None:
                self.mirror_products = self.mirror_products + later.mirror_products
        return self


class SlidingSum:
    def __init__(self) -> None:
        self._older: list[Block] = []  # each is summed with the younger ones beneath it
        self._newer: list[Block] = []
        self._newer_sum: Block | None = None

    def append(self, block: Block) -> None:
        self._newer.append(block)
        self._newer_sum = self._newer_sum.extend(block) if self._newer_sum else block.copy()

    def since(self, start: int) -> Block | None:
        """The sum of the blocks from `start` on, for the caller to keep. Starts must rise."""
        while self._older and self._older[-1].start < start:
            self._older.pop()
        if not self._older and self._newer and self._newer[0].start < start:
            later = None
            while self._newer and self._newer[-1].start >= start:
                later = self._newer.pop().extend(later)
                self._older.append(later)
            self._newer, self._newer_sum = [], None
        if not self._older:
            return self._newer_sum and self._newer_sum.copy()
        # The next window starts later, so this one may use up the oldest sum.
        return self._older.pop().extend(self._newer_sum)
