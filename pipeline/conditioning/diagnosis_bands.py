"""Where in a recording's spectrum the signals are."""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from pipeline.model.types import Complexes, Mask, Reals

MOST_BINS = 1024
FEWEST_BINS = 16
# With this many averages, noise does not ripple by `PROMINENCE_DB`.
FEWEST_SEGMENTS = 32
PROMINENCE_DB = 6.0
EDGE_DB = 10.0
# Further below the strongest line, a peak is likelier an artefact of it than a signal.
DYNAMIC_RANGE_DB = 70.0


@dataclass(frozen=True)
class StrongBand:
    """Frequencies are in cycles a sample, from the centre of the capture."""

    centre: float
    width: float
    above_floor_db: float
    share: float  # of all the power


def strongest_bands(samples: Complexes, real: bool, most: int = 3) -> list[StrongBand]:
    """The bands that stand clear of the spectrum's median, the most powerful first."""
    bins = min(MOST_BINS, len(samples) // FEWEST_SEGMENTS)
    if bins < FEWEST_BINS or not samples.any():
        return []
    frequencies, density = _density(samples, real, bins)
    # The limit is that of single precision, below which a clean signal's floor is only rounding.
    level_db = 10 * np.log10(np.maximum(density / density.max(), 1e-12))
    floor_db = np.median(level_db)
    walled_db = np.pad(level_db, 1, constant_values=level_db.min())
    least_db = max(floor_db + PROMINENCE_DB, -DYNAMIC_RANGE_DB)
    peaks, _ = scipy.signal.find_peaks(walled_db, height=least_db, prominence=PROMINENCE_DB)

    bands = []
    free = np.ones(len(level_db), dtype=bool)
    for peak in sorted(peaks - 1, key=lambda peak: -level_db[peak]):
        if not free[peak]:
            continue
        edge_db = max(level_db[peak] - EDGE_DB, (level_db[peak] + floor_db) / 2)
        run = _run_around(free & (level_db >= edge_db), peak)
        free[run] = False
        bands.append(
            StrongBand(
                centre=float(frequencies[run].mean()),
                width=(run.stop - run.start) / bins,
                above_floor_db=float(level_db[peak] - floor_db),
                share=float(density[run].sum() / density.sum()),
            )
        )
    return sorted(bands, key=lambda band: -band.share)[:most]


def _density(samples: Complexes, real: bool, bins: int) -> tuple[Reals, Reals]:
    """Welch's estimate summed over the channels, by rising frequency. A DC offset is no band."""
    density = 0
    for signal in samples.T:
        centred = signal.astype(complex) - signal.mean(dtype=complex)
        frequencies, own = scipy.signal.welch(
            centred, nperseg=bins, detrend=False, return_onesided=False
        )
        density = density + own
    order = np.argsort(frequencies)
    order = order[frequencies[order] >= 0] if real else order
    return frequencies[order], np.asarray(density)[order]


def _run_around(inside: Mask, index: int) -> slice:
    outside = np.concatenate([[-1], np.flatnonzero(~inside), [len(inside)]])
    after = np.searchsorted(outside, index)
    return slice(int(outside[after - 1]) + 1, int(outside[after]))
