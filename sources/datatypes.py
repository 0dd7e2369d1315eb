"""How samples are encoded, under SigMF's names, and their conversion for the pipeline."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples

# As UHD, GNU Radio, SoapySDR, rtl_433 and NumPy call them.
ALIASES = {
    **dict.fromkeys(["fc32", "cfile", "complex64"], "cf32"),
    **dict.fromkeys(["fc64", "complex128"], "cf64"),
    **dict.fromkeys(["sc32", "cs32"], "ci32"),
    **dict.fromkeys(["sc16", "cs16"], "ci16"),
    **dict.fromkeys(["sc8", "cs8"], "ci8"),
}
_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_INT24 = np.dtype("V3")


@dataclass(frozen=True)
class Datatype:
    """A sample is one component, or two with I first. Its value is (stored - zero) * scale."""

    name: str
    component: np.dtype[Any]
    real: bool
    zero: float = 0.0
    scale: float = 1.0
    full_scale: float | None = None
    has_dc: bool = False
    is_compact: bool = False  # decodes to pairs of signed integers

    @property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (1 if self.real else 2)

    def compact(self) -> "Datatype":
        """The same samples in the converter's own steps, if they fit in 8 or 16 bits."""
        if self.real or self.component.itemsize > 2:
            return self
        full_scale = self.full_scale and self.full_scale / self.scale
        return replace(self, scale=1.0, full_scale=full_scale, is_compact=True)

    def decode(self, raw: NDArray[np.uint8]) -> Samples:
        """Contiguous bytes (rows, columns * sample_bytes) as samples (rows, columns).

        Native complex64 is returned as a view, with no copy.
        """
        stored = _widen_int24(raw) if self.component == _INT24 else raw.view(self.component)
        if self.is_compact:
            signed = np.dtype(f"<i{self.component.itemsize}")
            # Unsigned subtraction wraps around, which leaves the bits of the signed value.
            steps = (stored - int(self.zero)).view(signed) if self.zero else stored
            return steps.astype(signed, copy=False).view(np.dtype([("", signed)] * 2))
        # Doubles beyond single precision become infinite, and are then skipped like NaN.
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32, copy=False)
            if self.zero:
                values -= np.float32(self.zero)
            if self.scale != 1:
                values *= np.float32(self.scale)
            return values.astype(np.complex64) if self.real else values.view(np.complex64)

    def decode_channels(self, raw: NDArray[np.uint8]) -> Samples:
        """One row of bytes for each channel, as samples (snapshots, channels)."""
        by_snapshot = np.ascontiguousarray(raw.view(f"V{self.sample_bytes}").T)
        return self.decode(by_snapshot.view(np.uint8))


def _widen_int24(raw: NDArray[np.uint8]) -> NDArray[np.int32]:
    padded = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
    padded[..., 1:] = raw.reshape(*padded.shape[:2], 3)
    return padded.view("<i4")[..., 0] >> 8


def converter_datatype(kind: str, bits: int, real: bool, order: str = "<") -> Datatype:
    """Samples as a converter delivers them. Integers are scaled to ±1, as sigmf-python does."""
    suffix = "" if bits == 8 else "_le" if order == "<" else "_be"
    name = f"{'r' if real else 'c'}{kind}{bits}{suffix}"
    component = _INT24 if bits == 24 else np.dtype(f"{order}{kind}{bits // 8}")
    if kind == "f":
        return Datatype(name, component, real)
    half = 2.0 ** (bits - 1)
    return Datatype(
        name,
        component,
        real,
        zero=half if kind == "u" else 0.0,
        scale=1 / half,
        full_scale=1 - 1 / half,
        # Recorders disagree on where an unsigned zero lies, and 8-bit radios leak their oscillator.
        has_dc=kind == "u" or (bits == 8 and not real),
    )


def unscaled_datatype(real: bool) -> Datatype:
    """Computed numbers, unlike a converter's, have no full scale and keep their values."""
    return converter_datatype("f", 32, real)


def find_datatype(name: str) -> Datatype | None:
    """A SigMF name or one of `ALIASES`. Without a byte order, little-endian is meant."""
    name = name.strip().lower()
    match = _NAME.fullmatch(ALIASES.get(name, name))
    if not match:
        return None
    order = ">" if match[3] == "b" else "<"
    return converter_datatype(match[2][0], int(match[2][1:]), match[1] == "r", order)


def bare_datatype(given: str | None, file_name: str) -> Datatype | None:
    """That of samples without a header: as the user gives it, or else as the suffix names it."""
    return parse_datatype(given) if given else find_datatype(PurePath(file_name).suffix[1:])


def parse_datatype(name: str) -> Datatype:
    datatype = find_datatype(name)
    if datatype is None:
        raise ArraylocError(
            f"{name!r} is not a datatype. Use a SigMF name such as cf32_le, ci16_le or cu8: c or "
            "r, then f32, f64, i8, i16, i32, u8, u16 or u32, then _le or _be."
        )
    return datatype
