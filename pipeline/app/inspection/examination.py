"""Reading a bounded part of a source and diagnosing it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.app.command import Values
from pipeline.app.excerpt import excerpt
from pipeline.app.settings import source_options
from pipeline.conditioning.diagnosis import ChannelDiagnosis, dc_share, diagnose
from pipeline.conditioning.diagnosis_bands import Band, strongest_bands
from pipeline.errors import ArraylocError
from pipeline.model.layout import Layout
from pipeline.step.frame import Frame, Source
from sources import open_source

MOST_SNAPSHOTS = 2**18
MOST_VALUES = 2**21
# Real samples are usually sound, which takes this long to cross 3.4 m of air.
SOUND_TRAVEL_S = 0.01


@dataclass(frozen=True, eq=False)
class Examination:
    source: Source
    head: Frame  # the first one read
    layout: Layout | None  # from --array
    snapshots: int  # how many were read
    broken_snapshots: int  # those of them with NaN or infinity
    channels: dict[int, ChannelDiagnosis]  # the chosen ones, by number
    bands: list[Band]
    dc_share: float

    @property
    def channel_count(self) -> int:
        return int(self.head.samples.shape[1])

    @property
    def sound_channels(self) -> list[int]:
        return [number for number, found in self.channels.items() if found.fault is None]


def examine(values: Values) -> Examination:
    options = source_options(values)
    source = open_source(values.source, options)
    frames = _bounded(excerpt(source, values.start))
    head = frames[0]
    numbers = _chosen(values.channels, options.layout, head.samples.shape[1])
    samples = np.concatenate([frame.samples[:, numbers] for frame in frames])
    # Zeros, unlike removal, keep the rest in step, and leave an all-NaN channel to show as dead.
    broken = ~np.isfinite(samples)
    samples[broken] = 0

    travel_samples = SOUND_TRAVEL_S * (head.rate_hz or 0) if head.real else 0
    diagnoses = diagnose(samples, head.full_scale, travel_samples)
    sound = samples[:, [found.fault is None for found in diagnoses]]
    return Examination(
        source=source,
        head=head,
        layout=options.layout,
        snapshots=len(samples),
        broken_snapshots=int(broken.any(axis=1).sum()),
        channels=dict(zip(numbers, diagnoses, strict=True)),
        bands=strongest_bands(sound, head.real),
        dc_share=dc_share(sound),
    )


def _bounded(frames: Iterator[Frame]) -> list[Frame]:
    """The first frames, up to the limits or a change of tuning."""
    kept = [head := next(frames)]
    most = min(MOST_SNAPSHOTS, MOST_VALUES // head.samples.shape[1])
    snapshots = len(head.samples)
    while snapshots < most and (frame := next(frames, None)) and _tuning(frame) == _tuning(head):
        kept.append(frame)
        snapshots += len(frame.samples)
    return kept


def _tuning(frame: Frame) -> tuple[object, ...]:
    return frame.carrier_hz, frame.rate_hz, frame.samples.shape[1]


def _chosen(channels: tuple[int, ...] | None, layout: Layout | None, count: int) -> list[int]:
    numbers = list(channels or range(count))
    if max(numbers) >= count:
        raise ArraylocError(
            f"The source has no channel {max(numbers)}. Give --channels from 0 to {count - 1}."
        )
    if layout is not None and len(layout) not in (count, len(numbers)):
        raise ArraylocError(
            f"The source has {count} channels and --array has {len(layout)} elements. Correct "
            "--array, or choose as many with --channels."
        )
    return numbers
