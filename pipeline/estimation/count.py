"""How many eigenvalues of a covariance belong to sources."""

from functools import lru_cache

import numpy as np

from pipeline.model.types import Complexes, Reals

# Points of the complex Tracy-Widom law. Noise passes the first about twice in a thousand windows,
# which only proposes a source to the fit, and the second about once in a million.
PROPOSED, CERTAIN = 1.0, 3.3
# Unless a channel is dead or overdriven, noise powers differ by less than this factor.
_NOISE_SPREAD = 8


@lru_cache(maxsize=64)
def noise_ceilings(channels: int, snapshots: float, quantile: float) -> Reals:
    """How far the j-th eigenvalue of white noise can rise above the mean of it and the rest."""
    removed = np.arange(channels)
    columns = np.maximum(snapshots - removed, 1)
    wide, long = np.sqrt(channels - removed - 0.5), np.sqrt(columns - 0.5)
    spread = (wide + long) * np.cbrt(1 / wide + 1 / long)
    # The mean rises with the eigenvalue, which among few channels absorbs much of its spread.
    return ((wide + long) ** 2 + (quantile - 4 / (channels - removed)) * spread) / columns


def signal_rank(
    values: Reals, vectors: Complexes, powers: Reals, snapshots: float, rounding: float
) -> int:
    """The position of the last eigenvalue that noise cannot explain.

    `values` (b,), falling, and `vectors` (M, b) lead a covariance whose diagonal is `powers`.
    Each eigenvalue is compared with the noise on the channels that its own vector occupies, so a
    channel that is merely noisier than the rest does not pass for a source.
    """
    testable = min(len(powers), int(snapshots)) - 1
    values, vectors = values[:testable], vectors[:, :testable]
    shares = vectors.real**2 + vectors.imag**2
    explained = shares * values
    left_power = powers[:, None] - explained.cumsum(axis=1) + explained
    left_share = 1 + 1e-9 - shares.cumsum(axis=1) + shares
    noise = (shares * np.abs(left_power / np.maximum(left_share, shares + 1e-9))).sum(axis=0)
    if powers.max() < _NOISE_SPREAD * powers.min():
        rest = (powers.sum() - values.cumsum()) / (len(powers) - 1 - np.arange(len(values)))
        noise = np.minimum(noise, _NOISE_SPREAD * np.abs(rest))
    ceilings = noise_ceilings(len(powers), snapshots, PROPOSED)[: len(values)]
    passed = np.flatnonzero(values > ceilings * noise + rounding)
    return int(passed[-1]) + 1 if len(passed) else 0


def information_count(values: Reals, snapshots: float, criterion: str) -> int:
    """Wax and Kailath's `mdl` or `aic`, from all the eigenvalues, falling."""
    size, length = sorted((len(values), max(round(snapshots), 1)))
    # With fewer snapshots than channels the two swap roles, and the zero eigenvalues drop out.
    values = np.maximum(values[:size], 1e-7 * values[0] + 1e-300)
    sources = np.arange(size)
    left = size - sources
    log_arithmetic = np.log(values[::-1].cumsum()[::-1] / left)
    log_geometric = np.log(values)[::-1].cumsum()[::-1] / left
    price = np.log(length) / 2 if criterion == "mdl" else 1.0
    misfit = length * left * (log_arithmetic - log_geometric)
    return int(np.argmin(misfit + price * sources * (2 * size - sources)))
