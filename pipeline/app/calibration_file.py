"""The file that `calibrate` writes and `--calibration` reads: TOML, one line a channel."""

from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from pipeline.model.types import Complexes
from pipeline.parsing.text import read_toml

VERSION = 1

_CURE = "Correct it, or write a new one with `arrayloc calibrate`."


class _Response(msgspec.Struct, forbid_unknown_fields=True):
    channel: Annotated[int, msgspec.Meta(ge=0)]
    gain_db: Annotated[float, msgspec.Meta(ge=-200, le=200)]
    phase_deg: Annotated[float, msgspec.Meta(ge=-3600, le=3600)]


class _Calibration(msgspec.Struct, forbid_unknown_fields=True):
    version: int
    channels: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)]
    responses: Annotated[list[_Response], msgspec.Meta(min_length=1)]


def read_calibration(path: Path) -> Complexes:
    """The response of each of the source's channels; NaN for one that was not measured."""
    table = read_toml(path)
    if not isinstance(table.get("version"), int):
        raise ArraylocError(f"{path} is not a calibration file: it has no version number. {_CURE}")
    if table["version"] != VERSION:
        raise ArraylocError(
            f"{path} has calibration version {table['version']}, and this arrayloc reads "
            f"version {VERSION}. Upgrade arrayloc, or calibrate again."
        )
    try:
        calibration = msgspec.convert(table, _Calibration)
    except msgspec.ValidationError as error:
        raise ArraylocError(f"{path} is not a valid calibration: {error}. {_CURE}") from error

    responses = np.full(calibration.channels, np.nan, dtype=complex)
    for row in calibration.responses:
        if row.channel >= len(responses):
            raise ArraylocError(
                f"{path} lists channel {row.channel} of {len(responses)}, counted from 0. {_CURE}"
            )
        if not np.isnan(responses[row.channel]):
            raise ArraylocError(f"{path} lists channel {row.channel} twice. {_CURE}")
        responses[row.channel] = 10 ** (row.gain_db / 20) * np.exp(1j * np.radians(row.phase_deg))
    return responses


def format_calibration(responses: Complexes, origin: str) -> str:
    """The text that `read_calibration` reads back as `responses`. `origin` becomes a comment."""
    rows = [
        f"  {{ channel = {channel}, gain_db = {20 * np.log10(abs(response)):z8.4f}, "
        f"phase_deg = {np.angle(response, deg=True):z8.3f} }},"
        for channel, response in enumerate(responses)
        if not np.isnan(response)
    ]
    lines = [
        "# The gain and phase of each channel, which `arrayloc run --calibration` divides out.",
        "# " + "".join(letter if letter.isprintable() else "?" for letter in origin),
        f"version = {VERSION}",
        f"channels = {len(responses)}",
        "responses = [",
        *rows,
        "]",
    ]
    return "\n".join(lines) + "\n"
