"""GNU Radio's serialised polymorphic types (PMTs): a type byte, then a big-endian body."""

import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _COMPLEX, _NIL, _PAIR = 0, 1, 2, 5, 6, 7
_VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 8, 9, 10, 12
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MAX_DEPTH = 32
_MAX_VALUES = 2**18


class PmtError(ValueError):
    """The bytes are not a PMT, or end within one."""


class PmtReader:
    """Reads values one after another. `at` is the index of the first byte not yet read."""

    def __init__(self, raw: bytes | memoryview, at: int = 0) -> None:
        self._raw = memoryview(raw)
        self._values = 0
        self.at = at

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def dictionary(self) -> dict[str, Any]:
        cells = self.value() or ()
        if not isinstance(cells, tuple):
            raise PmtError("not a dictionary")
        pairs = [cell for cell in cells if isinstance(cell, tuple) and len(cell) >= 2]
        return {pair[0]: pair[1] for pair in pairs if isinstance(pair[0], str)}

    def value(self, depth: int = 0) -> Any:
        """Containers become tuples; a dictionary becomes its (key, value) pairs, then None."""
        self._values += 1
        if depth > _MAX_DEPTH or self._values > _MAX_VALUES:
            raise PmtError("too many or too deeply nested values")
        (kind,) = self._take(1)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])[0]
        if kind == _SYMBOL:
            return bytes(self._take(*self.unpack(">H"))).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(*self.unpack(">I")))
        if kind in (_PAIR, _DICTIONARY):
            return self._chain(kind, depth + 1)
        if kind == _UNIFORM_VECTOR:
            item_type, count, padding = self.unpack(">BIB")
            if item_type < len(_UNIFORM_ITEM_BYTES):
                return self._take(padding + count * _UNIFORM_ITEM_BYTES[item_type])[padding:]
        raise PmtError(f"unknown type {kind}")

    def _chain(self, kind: int, depth: int) -> tuple[Any, ...]:
        """Linked cells, followed in a loop so that a long dictionary does not count as deep."""
        items = [self.value(depth)]
        while self._raw[self.at : self.at + 1] == bytes([kind]):
            self.at += 1
            items.append(self.value(depth))
        return (*items, self.value(depth))

    def _take(self, size: int) -> memoryview:
        if self.at + size > len(self._raw):
            raise PmtError("cut short")
        self.at += size
        return self._raw[self.at - size : self.at]
