"""Reading a bounded part of a source and diagnosing it."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from pipeline.app.command import Values
from pipeline.app.excerpt import excerpt
from pipeline.app.settings import source_options, step_settings
from pipeline.conditioning.diagnosis import (
    ChannelDiagnosis,
    dc_share,
    diagnose,
    diagnose_covariance,
)
from pipeline.conditioning.diagnosis_bands import StrongBand, strongest_bands
from pipeline.conditioning.diagnosis_interleave import likely_channel_count
from pipeline.errors import ArraylocError
from pipeline.model.layout import Layout
from pipeline.records import Detection
from pipeline.step.frame import Frame, Source
from pipeline.step.listing import list_signals
from sources import open_source
from sources.files import headerless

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
    bands: list[StrongBand]
    dc_share: float
    likely_channels: int | None  # where bare samples fit another count than they were read as
    signals: list[Detection] | None = None  # None where the array or the carrier is unknown
    doubts: tuple[str, ...] = ()  # the estimator's warnings

    @property
    def channel_count(self) -> int:
        return int(self.head.samples.shape[1])

    @property
    def sound_channels(self) -> list[int]:
        return [number for number, found in self.channels.items() if found.fault is None]

    @property
    def can_leave_out_faults(self) -> bool:
        """Not if too few remain, or if --array describes only the chosen ones and would misfit."""
        describes_all = self.layout is None or len(self.layout) == self.channel_count
        return describes_all and 2 <= len(self.sound_channels) < len(self.channels)


def examine(values: Values) -> Examination:
    options = source_options(values)
    source = open_source(values.source, options)
    with closing(excerpt(source, values.start)) as arriving:
        frames = _bounded(arriving)
    head = frames[0]
    numbers = _chosen(values.channels, options.layout, head.samples.shape[1])
    samples = np.concatenate([frame.samples[:, numbers] for frame in frames])
    # Zeros, unlike removal, keep the rest in step, and leave an all-NaN channel to show as dead.
    broken = ~np.isfinite(samples)
    samples[broken] = 0
    broken &= ~broken.all(axis=0)

    travel_samples = SOUND_TRAVEL_S * (head.rate_hz or 0) if head.real else 0
    if head.averaged:
        covariance = samples.T.astype(complex) @ samples.conj() / len(samples)
        diagnoses = diagnose_covariance(covariance, head.averaged)
    else:
        diagnoses = diagnose(samples, head.full_scale, travel_samples)
    sound = samples[:, [found.fault is None for found in diagnoses]]
    exam = Examination(
        source=source,
        head=head,
        layout=options.layout,
        snapshots=len(samples),
        broken_snapshots=int(broken.any(axis=1).sum()),
        channels=dict(zip(numbers, diagnoses, strict=True)),
        bands=[] if head.averaged else strongest_bands(sound, head.real),
        dc_share=0 if head.averaged else dc_share(sound),
        likely_channels=_likely_channels(source, frames),
    )
    return exam if exam.likely_channels else _with_signals(exam, values, frames)


def _likely_channels(source: Source, frames: list[Frame]) -> int | None:
    channels = frames[0].samples.shape[1]
    if not source.format.startswith(headerless.LABEL) or frames[0].averaged or channels == 1:
        return None
    interleaved = np.concatenate([frame.samples for frame in frames]).ravel()
    return likely_channel_count(interleaved, channels)


def _with_signals(exam: Examination, values: Values, frames: list[Frame]) -> Examination:
    """Each signal by itself where the band can be scanned, and else the band as one."""
    settings = step_settings(values)
    if exam.can_leave_out_faults:
        conditioning = replace(settings.conditioning, channels=tuple(exam.sound_channels))
        settings = replace(settings, conditioning=conditioning)
    for mode in ("scan", "narrowband"):
        with suppress(ArraylocError):  # What is missing, the report says in its own way.
            signals, warnings = list_signals(settings, frames, mode)
            if signals or mode == "narrowband" or exam.head.real:
                doubts = tuple(w for w in warnings if not w.startswith(("Channel", "All channels")))
                return replace(exam, signals=signals, doubts=doubts)
    return exam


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
