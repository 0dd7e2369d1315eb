"""How many eigenvalues of a covariance belong to sources."""

from functools import lru_cache

import numpy as np

from pipeline.model.types import Complexes, Reals

# Points of the complex Tracy-Widom law. The first only proposes a source to the fit: noise passes
# it in 0.2% of windows, and up to 2% on few channels. It passes the second a few times in 10⁶.
PROPOSED, CERTAIN = 1.0, 3.3
# Unless a channel is dead or overdriven, noise powers differ by less than this factor.
_NOISE_SPREAD = 8
_FEW_SNAPSHOTS = 8


def few_snapshots(channels: int) -> int:
    """Up to this many may hold as many sources, so that no eigenvalue reveals the noise."""
    return min(_FEW_SNAPSHOTS, channels - 1)


@lru_cache(maxsize=512)
def noise_ceilings(channels: int, snapshots: float, quantile: float) -> list[float]:
    """How far the j-th eigenvalue of white noise can rise above the mean of it and the rest."""
    removed = np.arange(channels)
    rows, columns = channels - removed, np.maximum(snapshots - removed, 1)
    wide, long = np.sqrt(rows - 0.5), np.sqrt(columns - 0.5)
    spread = (wide + long) * np.cbrt(1 / wide + 1 / long)
    # The mean rises with the eigenvalue, which among few channels absorbs much of its spread.
    return (((wide + long) ** 2 + np.maximum(quantile - 4 / rows, 0) * spread) / columns).tolist()


def signal_rank(
    values: Reals, vectors: Complexes, powers: Reals, snapshots: float, rounding: float
) -> int:
    """The position of the last eigenvalue that noise cannot explain.

    `values` (b,), falling, and `vectors` (M, b) lead a covariance whose diagonal is `powers`.
    Testing from the weakest up keeps strong sources from hiding each other.
    """
    levels, channels = powers.tolist(), len(powers)
    leading = values.tolist()[: min(channels, int(snapshots)) - 1]
    ceilings = noise_ceilings(channels, snapshots, PROPOSED)
    loudest, rest = max(levels), sum(levels) - sum(leading)
    even = loudest < _NOISE_SPREAD * min(levels)
    for index in reversed(range(len(leading))):
        weaker, rest = rest, rest + leading[index]
        tolerated = (leading[index] - rounding) / ceilings[index]
        if tolerated <= 0 or tolerated * (channels - index) <= rest:
            continue
        plausible = _NOISE_SPREAD / 2 * weaker / (channels - index - 1) if even else loudest
        if tolerated > min(plausible, loudest):
            return index + 1
        if tolerated > _own_noise(values, vectors, powers, index):
            return index + 1
    return 0


def _own_noise(values: Reals, vectors: Complexes, powers: Reals, index: int) -> float:
    """The noise on the channels that an eigenvector occupies, given the stronger ones.

    Against this, a channel that is merely noisier than the rest does not pass for a source.
    """
    shares = np.abs(vectors[:, : index + 1]) ** 2
    own, stronger = shares[:, index], shares[:, :index]
    left_share = np.maximum(1 - stronger.sum(axis=1), own) + 1e-9
    levels = np.abs((powers - stronger @ values[:index]) / left_share)
    # A few stronger eigenvectors blur the levels' differences, by about the share that they take.
    blur = 2 * (1 - left_share) * (3 * index < len(powers))
    return float(own @ (levels + blur * np.abs(levels - levels.mean())))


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
