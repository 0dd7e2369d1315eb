"""The parts of the pipeline's messages that the page shows.

A sink may follow any publisher, so types and sizes are checked here and trusted afterwards.
"""

from typing import Annotated

from msgspec import Meta, Struct

from pipeline.limits import MAX_CHANNELS

MAX_SOURCES = 256
MAX_SPECTRUM_POINTS = 2**16

Point = tuple[float, float, float]


class Track(Struct):
    id: int
    azimuth_deg: float
    azimuth_std_deg: float | None = None
    azimuth_rate_deg_s: float | None = None
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    range_m: float | None = None
    range_std_m: float | None = None
    range_rate_m_s: float | None = None
    snr_db: float | None = None
    age_s: float | None = None
    coasting: bool = False


class Truth(Struct):
    azimuth_deg: float
    elevation_deg: float | None = None
    range_m: float | None = None


class Message(Struct, tag_field="type", kw_only=True):
    stream: Annotated[str, Meta(max_length=1024)]
    run: str | int | None = None


class Estimate(Message, tag="estimate"):
    tracks: Annotated[list[Track], Meta(max_length=MAX_SOURCES)]
    truth: Annotated[list[Truth], Meta(max_length=MAX_SOURCES)] | None = None
    time_s: float | None = None
    warnings: list[str] = []


class Status(Message, tag="status"):
    state: str
    input_rate_hz: float | None = None
    estimate_rate_hz: float | None = None
    lag_s: float | None = None
    counters: Annotated[dict[str, int], Meta(max_length=256)] = {}
    warnings: list[str] = []
    notes: list[str] = []


class View(Message, tag="view"):
    positions_m: Annotated[list[Point], Meta(max_length=MAX_CHANNELS)]
    wavelength_m: float
    azimuth_deg: tuple[float, float]
    spectrum_db: Annotated[list[float | None], Meta(min_length=2, max_length=MAX_SPECTRUM_POINTS)]
