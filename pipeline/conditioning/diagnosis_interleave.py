"""How many channels a run of interleaved samples holds, from the samples alone."""

import numpy as np

from pipeline.model.types import Complexes

PROBED_SAMPLES = 2**15
_MOST_CHANNELS = 64
_FEWEST_SNAPSHOTS = 16
_LAGS = 3
_ROUNDING = 1e-6  # of the power: all that varies in a signal without noise


def likely_channel_count(interleaved: Complexes, assumed: int = 1) -> int | None:
    """The count that fits the flat samples clearly better than `assumed`, if there is one.

    The mean product of neighbouring samples depends on which channels they belong to, so it
    repeats with the channel count. The period is chosen by the Bayesian information criterion.
    """
    samples = np.nan_to_num(interleaved[:PROBED_SAMPLES], posinf=0, neginf=0).astype(complex)
    most = min(_MOST_CHANNELS, len(samples) // _FEWEST_SNAPSHOTS)
    if most < max(2, assumed):
        return None
    power = np.mean(np.abs(samples) ** 2)
    if not power:
        return None
    # At any one lag, two sources can cancel.
    products = np.array([samples[lag:][: len(samples) - _LAGS] for lag in range(1, _LAGS + 1)])
    products *= samples[:-_LAGS].conj()
    products -= products.mean(axis=1, keepdims=True)
    variance = np.var(products) + _ROUNDING * power**2
    periods = range(1, most + 1)
    explained = np.array([_explained(products, period) for period in periods]) / variance
    penalties = _LAGS * np.arange(most) * np.log(len(samples))
    best = periods[np.argmax(explained - penalties)]
    # A period that wins narrowly may be a divisor of the true one.
    if best in (1, assumed) or explained[best - 1] < 3 * penalties[best - 1]:
        return None
    is_multiple = best % assumed == 0 and assumed > 1
    return None if is_multiple and _could_be_a_beat(samples, assumed, best) else best


def _explained(products: Complexes, period: int) -> float:
    """The sum of squares that a mean for each lag and place in the period accounts for."""
    rows = products.shape[1] // period
    sums = np.ones(rows) @ products[:, : rows * period].reshape(_LAGS, rows, period)
    return float(np.sum(np.abs(sums) ** 2) / rows)


def _could_be_a_beat(samples: Complexes, assumed: int, period: int) -> bool:
    """Two tones also repeat after whole snapshots. The number of wavefronts tells that apart.

    A modulated signal has the fewest at the true count, and more if two snapshots are read as one.
    """
    counts = (assumed, period, 2 * period)
    rows = (samples[: len(samples) // count * count].reshape(-1, count) for count in counts)
    spectra = [np.linalg.eigvalsh(x.T @ x.conj()) / len(x) for x in rows]
    # Noise spreads its eigenvalues between (1 ± √(channels / snapshots))² (Marchenko-Pastur).
    root = min(counts[-1] / np.sqrt(len(samples)), 0.9)
    floor = 2 * spectra[-1][0] * ((1 + root) / (1 - root)) ** 2 + _ROUNDING * spectra[-1][-1]
    at_assumed, at_period, at_double = (np.sum(spectrum > floor) for spectrum in spectra)
    return not at_assumed >= at_period < at_double
