"""One SigMF recording: from its captures to segments."""

import cmath
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes, Reals
from pipeline.step.frame import Source
from sources.datatypes import parse_datatype
from sources.files.byte_ranges import ByteRange
from sources.files.notes import Annotation, Notes, Place, notes_of
from sources.files.segments import (
    FileSource,
    SampleBytes,
    Segment,
    Store,
    check_channels,
    truncation_warning,
)
from sources.heads import head_frame, positive
from sources.options import SourceOptions
from sources.sigmf.metadata import Capture, Geometry, Metadata, positions_of
from sources.sigmf.spatial import is_reference, pose_of, reference_place_of

_KRAKEN_CALIBRATED = 4
# Captures are often stamped by the host's clock, so a smaller step in time proves no loss.
_CLOCK_JITTER_S = 0.25


@dataclass(frozen=True)
class _Rotated:
    """A store with a declared phase offset taken out."""

    whole: Store
    phase_offset_deg: float
    scattered = False

    @property
    def channels(self) -> int:
        return self.whole.channels

    @property
    def snapshots(self) -> int:
        return self.whole.snapshots

    def read(self, start: int, count: int) -> Complexes:
        with np.errstate(over="ignore", invalid="ignore"):
            turn = cmath.exp(-1j * math.radians(self.phase_offset_deg))
            return self.whole.read(start, count) * turn


def read_captures(
    metadata: Metadata,
    data: ByteRange,
    options: SourceOptions,
    geometry: Geometry | None = None,
    first_element: int = 0,
) -> FileSource:
    """`geometry` is the collection's, in which this file's channels start at `first_element`."""
    overall = metadata.overall
    datatype = parse_datatype(overall.datatype)
    check_channels(overall.channels, data.name)
    captures = sorted(metadata.captures, key=lambda c: c.sample_start) or [Capture(0)]
    # Writers disagree on whether sample_start includes core:offset. If it does, none is below it.
    offset = overall.offset if captures[0].sample_start >= overall.offset else 0
    snapshot_bytes = overall.channels * datatype.sample_bytes
    complete = overall.complete and not data.truncated
    files, data = [data], data.part(0, data.size - overall.trailing_bytes)
    indices = _stream_indices(captures, options.rate_hz or positive(overall.rate_hz))
    origin = indices[0] - overall.first_sample

    place, references = _references(captures) if options.references else (None, [])
    full_scale = overall.full_scale or datatype.full_scale
    if overall.iq_scale:
        full_scale = overall.iq_scale * datatype.scale

    segments, warnings = [], []
    counters: Counter[str] = Counter()
    header_bytes, carrier_hz, expected = 0, None, indices[0]
    for capture, following, index in zip(captures, [*captures[1:], None], indices, strict=True):
        header_bytes += capture.header_bytes
        start = header_bytes + (capture.sample_start - offset) * snapshot_bytes
        size = (
            (following.sample_start - capture.sample_start) * snapshot_bytes if following else None
        )
        block = SampleBytes(data.part(start, size), datatype, overall.channels)
        if block.extent.truncated or block.ends_mid_snapshot or not complete:
            warnings.append(truncation_warning(data.name))
        if block.snapshots:
            counters["lost_snapshots"] += index - expected
            expected = index + block.snapshots
        # A capture that is skipped may be the only one to give the geometry or the carrier.
        elements = capture.geometry or geometry or overall.geometry
        geometry = geometry or elements
        if capture.carrier_hz is not None:
            carrier_hz = positive(capture.carrier_hz)
        if references and not any(capture is reference for reference in references):
            continue
        if not references and (reason := _reason_to_skip(capture)):
            counters[reason] += block.snapshots
            continue
        if capture.carrier_hz is None and carrier_hz and not options.carrier_hz:
            warnings.append("A capture declares no frequency, so the one before it is assumed.")
        try:
            pose = pose_of(capture, overall)
        except ArraylocError as error:
            pose = None
            warnings.append(f"The recording's position and heading are not used. {error}")
        head = head_frame(
            datatype,
            index - origin,
            rate_hz=capture.rate_hz or positive(overall.rate_hz),
            carrier_hz=carrier_hz,
            positions_m=_positions(elements, block, first_element, options),
            wave_speed_m_s=overall.wave_speed_m_s,
            utc_s=capture.utc_s(),
            has_dc=datatype.has_dc if overall.has_dc is None else overall.has_dc,
            full_scale=full_scale,
            averaged=overall.averaged,
            pose=pose,
        )
        turn_deg = capture.phase_offset_deg
        segments.append(Segment(_Rotated(block, turn_deg) if turn_deg else block, head))
    warnings = list(dict.fromkeys(warnings))
    annotations = list(_annotations(metadata, captures, [index - origin for index in indices]))
    declared = overall.extensions if isinstance(overall.extensions, list) else []
    notes = Notes(metadata.credits, annotations, {e.name: e.version for e in declared}, place)
    label = f"SigMF ({datatype.name})"
    return FileSource(label, segments, options, warnings, counters, origin, [*files], notes)


def reference_place(source: Source) -> Place | None:
    """Where the calibration source was, in a recording opened with `options.references`."""
    return notes_of(source).reference_place


def _references(captures: list[Capture]) -> tuple[Place | None, list[Capture]]:
    """The first reference capture's place, and all such captures of that place."""
    references = [c for c in captures if is_reference(c) and not c.noise_source]
    place = reference_place_of(references[0]) if references else None
    return place, [capture for capture in references if reference_place_of(capture) == place]


def _annotations(
    metadata: Metadata, captures: list[Capture], firsts: list[int]
) -> Iterator[Annotation]:
    """`firsts` holds the index, as frames count, at which each capture starts."""
    starts = [capture.sample_start for capture in captures]

    def counted(sample: int) -> int:
        within = max(0, bisect_right(starts, sample) - 1)
        return firsts[within] + sample - starts[within]

    for annotation in metadata.annotations if isinstance(metadata.annotations, list) else []:
        fields = dict(annotation) if isinstance(annotation, dict) else {}
        start, count = fields.pop("core:sample_start", None), fields.pop("core:sample_count", None)
        if isinstance(start, int):
            # A count of 0 marks an instant, as no count does.
            end = counted(start + count - 1) + 1 if count and isinstance(count, int) else None
            yield Annotation(counted(start), end, fields)


def _stream_indices(captures: list[Capture], rate_hz: float | None) -> list[int]:
    """Each capture's index in the receiver's stream. They never overlap, whatever is declared."""
    first = captures[0]
    indices = [first.sample_start if first.global_index is None else first.global_index]
    for before, capture in pairwise(captures):
        stored = capture.sample_start - before.sample_start
        passed = stored
        if capture.global_index is not None:
            passed = capture.global_index - (
                indices[-1] if before.global_index is None else before.global_index
            )
        elif rate_hz and (then := before.utc_s()) and (now := capture.utc_s()):
            by_clock = round(max(0, min((now - then) * rate_hz, 2**48)))
            passed = by_clock if by_clock > stored + _CLOCK_JITTER_S * rate_hz else stored
        # A counter that went back was restarted, which is a gap of unknown length.
        indices.append(indices[-1] + (passed if passed >= stored else stored + 1))
    return indices


def _reason_to_skip(capture: Capture) -> str | None:
    if capture.calibration not in (None, False) or capture.noise_source:
        return "calibration_snapshots"
    if capture.phase_state not in (None, _KRAKEN_CALIBRATED):
        return "unsynchronised_snapshots"
    return None


def _positions(
    geometry: Geometry | None, block: SampleBytes, first_element: int, options: SourceOptions
) -> Reals | None:
    """A geometry lists either the whole array or this file's elements alone."""
    if not geometry:
        return None
    own = (
        geometry if len(geometry) == block.channels else geometry[first_element:][: block.channels]
    )
    if len(own) == block.channels:
        return positions_of(own)
    if options.layout is None:
        raise ArraylocError(
            f"spatial:element_geometry lists {len(geometry)} elements, too few for the channels of "
            f"{block.extent.name}. Correct it, or give --array."
        )
    return None
