"""One signal, one detection: joining what neighbouring bands found at the same place.

A transmitter shows in several bands when it has sidebands, splatters as it keys, spills into the
next channel, or is cut in two by another's signal.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.model.types import Indices
from pipeline.scan.bands import VALLEY_DB, Bands

_GATE = 4.0  # standard deviations, in each coordinate
_NEIGHBOURS = 8  # compared on either side, in order of frequency, which keeps the cost linear
_FAINT = 10 ** (-VALLEY_DB / 10)  # of a neighbour's power: as a sideband is, and a rival seldom


def merged(found: Sequence[Measurement], owners: Indices, bands: Bands) -> list[Measurement]:
    """Strongest first. `found[i]` comes from band `owners[i]`, and `owners` never falls."""
    snr = 10 ** (np.array([one.snr_db or 0.0 for one in found]) / 10)
    powers = snr * [one.bandwidth_hz or 0.0 for one in found]
    first = np.arange(len(found)).repeat(_NEIGHBOURS)
    second = first + np.tile(np.arange(1, _NEIGHBOURS + 1), len(found))
    first, second = first[second < len(found)], second[second < len(found)]
    weak, strong = np.where(powers[first] < powers[second], [first, second], [second, first])

    own, other = bands[owners[weak]], bands[owners[strong]]
    gap = np.maximum(own.start - other.stop, other.start - own.stop)
    reach = np.maximum(own.stop - own.start, other.stop - other.start)
    unbroken = (own.basin == other.basin) & (2 * gap <= reach)
    sideband = (powers[weak] < _FAINT * powers[strong]) & (gap <= reach)
    related = (unbroken | sideband) & (owners[weak] != owners[strong])

    places = np.array([one.place for one in found])
    variances = np.array([one.covariance.diagonal() for one in found])
    lasting = np.array([one.lasting_variances for one in found])
    # The array's own error shifts two lone sources alike, so it does not blur their difference.
    shared = ~unbroken & (np.bincount(owners)[owners[weak]] == 1)
    spread = variances[weak] + variances[strong]
    spread -= np.where(shared[:, None] & np.isfinite(spread), lasting[weak] + lasting[strong], 0)
    apart = places[weak] - places[strong]
    apart[:, 0] = (apart[:, 0] + np.pi) % (2 * np.pi) - np.pi
    same = related & np.all(apart**2 <= _GATE**2 * spread, axis=1)

    parts = _groups(weak[same], strong[same], powers, owners)
    whole = [
        _joined([found[k] for k in group if powers[k] >= _FAINT * powers[group[0]]], powers[group])
        if len(group) > 1
        else found[group[0]]
        for group in parts
    ]
    return sorted(whole, key=lambda one: -(one.snr_db or 0))


def _groups(weak: Indices, strong: Indices, powers: np.ndarray, owners: Indices) -> list[list[int]]:
    """Connected parts, each strongest first. Two sources that one band told apart stay apart."""
    group_of = [[k] for k in range(len(powers))]
    for one, other in zip(weak.tolist(), strong.tolist(), strict=True):
        joining, host = group_of[one], group_of[other]
        if set(owners[joining]).isdisjoint(owners[host]):
            host += joining
            host.sort(key=lambda k: -powers[k])
            for k in joining:
                group_of[k] = host
    return [group for k, group in enumerate(group_of) if group[0] == k]


def _joined(parts: list[Measurement], powers: np.ndarray) -> Measurement:
    """The place of the strongest part, with the band and the power of them all."""
    powers = powers[: len(parts)]
    centres, widths = np.array([(one.frequency_hz, one.bandwidth_hz) for one in parts]).T
    width = float(np.max(centres + widths / 2) - np.min(centres - widths / 2))
    return replace(
        parts[0],
        frequency_hz=float(powers @ centres / powers.sum()),
        bandwidth_hz=width,
        snr_db=None if parts[0].snr_db is None else float(10 * np.log10(powers.sum() / width)),
    )
