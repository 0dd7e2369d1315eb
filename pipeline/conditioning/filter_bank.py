"""Splitting the band into bins: a short-time Fourier transform, as in Welch's method."""

from functools import cached_property

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.model.types import Complexes, Indices, Reals

# The terms of sum-of-cosines tapers (Harris, Proc. IEEE 66, 1978). With n terms, a tone spreads to
# n bins on either side. Beyond them it is 31 dB down with Hann's, and 58 dB with Blackman's.
HANN = (0.5, 0.5)
BLACKMAN = (0.42, 0.5, 0.08)


class FilterBank:
    """Segment j is the samples [j·step, j·step + size). Bin k lies k·rate/size off the carrier.

    `bins` are those to keep: consecutive, and by default all, from the most negative. Real samples
    need only the positive ones. White noise has the same power in a bin as in a sample.
    """

    def __init__(
        self,
        size: int,
        step: int,
        rate_hz: float,
        carrier_hz: float = 0.0,
        taper: tuple[float, ...] = HANN,
        bins: range | None = None,
    ) -> None:
        self.size, self.step, self.rate_hz, self.carrier_hz = size, step, rate_hz, carrier_hz
        bins = range(-(size // 2), size - size // 2) if bins is None else bins
        self.bins: Indices = np.arange(bins.start, bins.stop)
        self.resolution_hz = rate_hz / size
        self.frequencies_hz: Reals = carrier_hz + self.bins * self.resolution_hz
        self.main_lobe = len(taper)  # in bins, from a tone to its first null
        angles = 2 * np.pi * np.arange(size) / size
        shape = np.cos(np.outer(angles + np.pi, np.arange(len(taper)))) @ taper
        self.taper: Reals = shape / np.linalg.norm(shape)
        # Turning the taper moves the first bin that is kept to the front of the transform.
        self._turned = (self.taper * np.exp(-1j * bins.start * angles)).astype(np.complex64)
        self._weights = self._turned
        # What a constant of one gives in each bin.
        self.dc_gains: Complexes = scipy.fft.fft(self.taper)[self.bins]

    def __len__(self) -> int:
        return len(self.bins)

    def span(self, segments: int) -> int:
        """The samples that so many consecutive segments cover."""
        return (segments - 1) * self.step + self.size

    def spectra(self, samples: Complexes) -> Complexes:
        """(bins, segments, M) from C-contiguous samples (snapshots, M) that start a segment."""
        channels = samples.shape[1]
        # Flat rows are tapered several times quicker than rows of a few channels.
        if len(self._weights) != self.size * channels:
            self._weights = np.repeat(self._turned, channels)
        rows = sliding_window_view(samples.ravel(), self.size * channels)[:: self.step * channels]
        tapered = (rows * self._weights).reshape(-1, self.size, channels)
        return scipy.fft.fft(tapered.transpose(1, 0, 2), axis=0)[: len(self)]

    def independent(self, segments: float, bins: int | Indices = 1) -> Reals:
        """The independent snapshots that a mean over these segments and adjacent bins is worth.

        Segments overlap and bins leak, so it is fewer than their product: n² / Σ|ρ|², summed over
        the correlations ρ between every two of the n values, for noise that is flat nearby.
        """
        by_lag = self._squared_correlations
        lags, shifts = np.arange(by_lag.shape[0]), np.arange(by_lag.shape[1])
        in_time = np.maximum(segments - lags, 0) * np.where(lags, 2, 1)
        in_frequency = np.maximum(np.asarray(bins)[..., None] - shifts, 0) * np.where(shifts, 2, 1)
        pairs = in_frequency @ (in_time @ by_lag)
        return np.maximum((segments * np.asarray(bins)) ** 2 / np.maximum(pairs, 1), 1.0)

    def bin_share(self, segments: float) -> float:
        """The part of a bin's snapshots that its neighbours do not repeat, for sums over bins."""
        return float(self.independent(segments, len(self)) / self.independent(segments) / len(self))

    @cached_property
    def _squared_correlations(self) -> Reals:
        """|ρ|² between values some segments (rows) and some bins (columns) apart."""
        overlaps = [
            np.pad(self.taper[lag:] * self.taper[: self.size - lag], (0, lag))
            for lag in range(0, self.size, self.step)
        ]
        return np.abs(scipy.fft.rfft(overlaps)[:, : 4 * self.main_lobe]) ** 2
