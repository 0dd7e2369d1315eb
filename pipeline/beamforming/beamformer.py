"""Samples and tracks in, each track's own signal out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pipeline.beamforming.history import RecentSamples
from pipeline.beamforming.narrowband import Narrowband
from pipeline.beamforming.signal import Reception, Signal
from pipeline.beamforming.subbands import Channel, Subbands
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.places import directions
from pipeline.model.samples import Samples
from pipeline.model.types import Complexes, Reals
from pipeline.records import Detection, Track

# A track is confirmed two windows after its source is first heard, and its signal reaches back.
_BACKLOG_WINDOWS = 3
_RANGE_WEIGHT = 0.02  # a wholly different range counts like this many radians

Source = Track | Detection


class Stretch(NamedTuple):
    """The samples [start, end) that gave an estimate, counted as for `Beamformer.push`."""

    start: int
    end: int
    stack: CovarianceStack  # read only in narrowband mode
    dead: Sequence[int] = ()
    time_s: float | None = None  # of its centre
    utc_s: float | None = None


@dataclass
class _Beam:
    id: int
    source: Source
    start: int  # the samples [start, end) hold its signal, and have not been given out yet
    end: int
    channel: Channel | None = None
    widest_hz: float = 0.0


class Beamformer:
    """Forms the beams once in each window's length, with weights from those very samples."""

    def __init__(self, reception: Reception) -> None:
        self._reception = reception
        self._history = RecentSamples()
        self._beams: dict[int, _Beam] = {}
        self._untracked: list[Detection] = []
        self._window: Stretch | None = None
        self._narrowband = Narrowband(reception)
        self._subbands: Subbands | None = None
        self._formed_to = 0
        self._before_gap: list[Signal] = []

    def push(self, samples: Samples, first: int) -> None:
        """Take snapshots from index `first` on. They are not copied, so must not change."""
        if first != self._history.end:
            self._before_gap = self.finish()
            self._history, self._formed_to = RecentSamples(first), first
            for beam in self._beams.values():
                beam.start = beam.end = first
        self._history.append(samples)

    def form(
        self, tracks: Sequence[Track], detections: Sequence[Detection], window: Stretch
    ) -> list[Signal]:
        """Take a window's estimate, and return the stretches that are now due."""
        length, signals = window.end - window.start, self._before_gap
        # Where the hop is longer than the window, what lies between belongs to the later one.
        since = min(window.start, self._window.end) if self._window else window.start
        self._window, self._before_gap = window, []
        heard = [track for track in tracks if not track.coasting]
        for track in heard:
            beam = self._beams.get(track.id)
            if beam is None:
                start = max(since - self._backlog(track, length), self._history.start)
                beam = self._beams[track.id] = _Beam(track.id, track, start, start)
            elif since > beam.end:
                signals += self._emit([beam], beam.end)
                beam.start = since
            beam.source, beam.end = track, window.end
        if window.end - self._formed_to >= length:
            self._untracked = _surplus(detections, heard) if len(detections) > len(heard) else []
            signals += self._emit(list(self._beams.values()), window.end, whole=False)
            alive = {track.id for track in tracks}
            for beam in list(self._beams.values()):
                if beam.id not in alive and beam.start >= beam.end:
                    del self._beams[beam.id]
            self._formed_to, self._untracked = window.end, []
            self._history.forget(window.start - _BACKLOG_WINDOWS * length)
        return signals

    def finish(self) -> list[Signal]:
        """What is left at the end of the samples."""
        signals, self._before_gap = self._before_gap, []
        if self._window is None:
            return signals
        for beam in self._beams.values():
            if beam.end == self._window.end:
                beam.end = max(beam.end, self._history.end)
        signals += self._emit(list(self._beams.values()), self._history.end)
        self._window = None
        return signals

    def separate(self, detections: Sequence[Detection], window: Stretch) -> list[Signal]:
        """Each detection's signal over one window, where there are no tracks. Ids count from 1."""
        self._window = window
        for number, detection in enumerate(detections, start=1):
            self._beams[number] = _Beam(number, detection, window.start, window.end)
        return self.finish()

    def _backlog(self, track: Track, length: int) -> int:
        rate_hz, most = self._reception.rate_hz, _BACKLOG_WINDOWS * length
        return (
            most if track.age_s is None or not rate_hz else min(round(track.age_s * rate_hz), most)
        )

    def _emit(self, beams: list[_Beam], end: int, whole: bool = True) -> list[Signal]:
        """The beams up to `end`. Unless `whole`, a last part that needs later samples waits."""
        due = [beam for beam in beams if beam.start < min(beam.end, end)]
        if not due:
            return []
        if self._reception.mode == "narrowband":
            return list(self._at_once(due, end))
        return list(self._by_bins(due, end, whole))

    def _at_once(self, due: list[_Beam], end: int) -> Iterator[Signal]:
        assert self._window is not None
        places = self._places(due, self._others(due))
        weights = self._narrowband.weights(places, self._window.stack, self._working(), end)
        weights = weights[:, : len(due)]
        start, end = min(beam.start for beam in due), min(max(beam.end for beam in due), end)
        beams = self._narrowband.beams(self._history, weights, start, end)
        for beam, samples, own in zip(due, beams, weights.T, strict=True):
            stop = min(beam.end, end)
            kept = samples[beam.start - start : stop - start]
            yield self._signal(beam, kept, beam.start, 1, self._reception.centre_hz, own)
            beam.start = stop

    def _by_bins(self, due: list[_Beam], end: int, whole: bool) -> Iterator[Signal]:
        assert self._window is not None
        bank = self._subbands or Subbands(self._reception, self._window.end - self._window.start)
        self._subbands, step = bank, bank.step
        start = min(beam.start for beam in due) // step * step
        end = -(-end // step) * step if whole else (end // step - 1) * step
        if end <= start:
            return
        spectra = bank.spectra(self._history, start, end)
        scanned = self._reception.mode == "scan"
        for group in [[beam] for beam in due] if scanned else [due]:
            others, channel, band = self._others(group), bank.whole_band(), None
            if scanned:
                (beam,) = group
                beam.widest_hz = max(beam.widest_hz, beam.source.bandwidth_hz or 0.0)
                band = beam.source.frequency_hz or 0.0, beam.widest_hz
                channel = beam.channel = bank.channel_for(*band, beam.channel)
                others = [other for other in others if _overlaps(other, *band)]
            bins, gains = bank.passband(channel, band)
            places = self._places(group, others)
            beams, weights, weights_hz = bank.beams(spectra, bins, places, self._working())
            scale = 1 / (self._reception.full_scale or 1.0)
            decimation = bank.size // channel.size
            frequency_hz = self._reception.carrier_hz + channel.centre * bank.bin_hz
            for index, beam in enumerate(group):
                first, stop = beam.start // step * step, min(-(-beam.end // step) * step, end)
                if first >= stop:
                    continue
                segments = beams[index, (first - start) // step : (stop - start) // step + 1]
                samples = bank.synthesize(segments * (gains * scale), bins, channel, first)
                samples = samples[: (min(stop, self._history.end) - first) // decimation]
                own = weights[..., index] * scale
                rows = (own, weights_hz) if len(own) > 1 else (own[0], None)
                yield self._signal(beam, samples, first, decimation, frequency_hz, *rows)
                beam.start, beam.end = stop, max(beam.end, stop)

    def _others(self, wanted: list[_Beam]) -> list[Source]:
        """What else was heard in these samples, tracked or not."""
        ids, start = {beam.id for beam in wanted}, min(beam.start for beam in wanted)
        heard = [b.source for b in self._beams.values() if b.id not in ids and b.end > start]
        return heard + self._untracked

    def _places(self, wanted: list[_Beam], others: list[Source]) -> Reals:
        """The wanted sources, then the strongest others that the antennas suffice to null."""
        room = max(len(self._reception.response) - 1 - len(wanted), 1)
        nulled = sorted(others, key=lambda other: -(other.snr_db or 0.0))[:room]
        return _places([beam.source for beam in wanted] + nulled)

    def _working(self) -> Reals:
        assert self._window is not None
        working = np.ones(len(self._reception.response), np.float32)
        working[list(self._window.dead)] = 0
        return working

    def _signal(
        self,
        beam: _Beam,
        samples: NDArray[Any],
        start: int,
        decimation: int,
        frequency_hz: float,
        weights: Complexes,
        weights_hz: Reals | None = None,
    ) -> Signal:
        window, rate_hz = self._window, self._reception.rate_hz
        assert window is not None
        later_s = (start - (window.start + window.end) / 2) / rate_hz if rate_hz else None
        return Signal(
            id=beam.id,
            source=beam.source,
            samples=samples,
            first_sample=start // decimation,
            rate_hz=rate_hz and rate_hz / decimation,
            frequency_hz=frequency_hz,
            time_s=None if later_s is None or window.time_s is None else window.time_s + later_s,
            utc_s=None if later_s is None or window.utc_s is None else window.utc_s + later_s,
            weights=weights,
            weights_hz=weights_hz,
        )


def _places(sources: Sequence[Source]) -> Reals:
    rows = [
        (math.radians(s.azimuth_deg), math.radians(s.elevation_deg or 0), 1 / (s.range_m or np.inf))
        for s in sources
    ]
    return np.array(rows).reshape(-1, 3)


def _overlaps(source: Source, frequency_hz: float, bandwidth_hz: float) -> bool:
    apart_hz = abs((source.frequency_hz or 0.0) - frequency_hz)
    return apart_hz <= ((source.bandwidth_hz or 0.0) + bandwidth_hz) / 2


def _surplus(detections: Sequence[Detection], tracks: Sequence[Track]) -> list[Detection]:
    """The detections that are left when each track has taken the nearest."""
    found, known = _places(detections), _places(tracks)
    distances = np.linalg.norm(directions(found)[:, None] - directions(known), axis=2)
    sizes = abs(found[:, 2:]) + abs(known[:, 2]) + 1e-9
    distances += _RANGE_WEIGHT * abs(found[:, 2:] - known[:, 2]) / sizes
    for row, detection in enumerate(detections):
        band = detection.frequency_hz or 0.0, detection.bandwidth_hz or 0.0
        distances[row] += [not _overlaps(track, *band) for track in tracks]
    taken = set(scipy.optimize.linear_sum_assignment(distances)[0].tolist())
    return [detection for row, detection in enumerate(detections) if row not in taken]
