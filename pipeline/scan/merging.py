"""One signal, one detection: joining what neighbouring bands found at the same place.

A transmitter shows in several bands when it has sidebands, shifts between tones, splatters as it
keys, spills into the next channel, or is cut in two by another's signal. Channels that merely
share a mast must stay apart, so a common place is not enough.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.model.places import AZIMUTH, INVERSE_RANGE
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Indices, Mask, Reals
from pipeline.scan.bands import LEAST_STEP, VALLEY_DB, Bands
from pipeline.scan.occupancy import inner

_GATE = 4.0  # standard deviations, in each coordinate
_NEIGHBOURS = 8  # compared on either side, in order of frequency, which keeps the cost linear
_FAINT = 10 ** (-VALLEY_DB / 10)  # of the main part's power
_SIDEBAND = 0.25  # of the carrier's power: the most that amplitude modulation gives
_SYMMETRY = 2.0  # the most by which two sidebands differ in power
_WIDEST_SHIFT = 8  # between two tones, in their own widths
# A correlation counts above the first of these, and above chance by the second.
_IN_STEP, _IN_STEP_DEVIATIONS = 0.4, 6.0


def merged(
    found: Sequence[Measurement],
    owners: Indices,
    bands: Bands,
    levels: Reals,
    spectra: Complexes,
    response: Response,
) -> list[Measurement]:
    """Strongest first. `found[i]` comes from band `owners[i]`, and `owners` never falls.

    `levels` (F,) are the bins' powers, and `spectra` (F, segments) one channel's.
    """
    powers = np.array([10 ** ((one.snr_db or 0) / 10) * (one.bandwidth_hz or 0) for one in found])
    weak, strong = _candidates(powers, bands.run[owners])
    basins, is_lone = bands.basin[owners], np.bincount(owners)[owners] == 1
    # The array's own error shifts two lone sources alike, so it does not blur their difference.
    clean = is_lone[weak] & (basins[weak] != basins[strong])
    places = np.array([one.place for one in found])
    places[:, INVERSE_RANGE] = np.maximum(places[:, INVERSE_RANGE], 0)
    same = _same_place(found, places, weak, strong, clean)
    if (mixed := ~clean & ~same & (bands.run[owners[weak]] == bands.run[owners[strong]])).any():
        frequencies_hz = np.array([one.frequency_hz for one in found])[strong[mixed]]
        same[mixed] = _alike(
            *(response.steering(places[k[mixed]], frequencies_hz) for k in (weak, strong))
        )
    same &= owners[weak] != owners[strong]

    groups = [[k] for k in range(len(found))]
    for part, main in zip(weak[same].tolist(), strong[same].tolist(), strict=True):
        joining, host = groups[part], groups[main]
        # Two sources that one band told apart stay apart.
        if set(owners[joining]).isdisjoint(owners[host]) and _belongs(
            bands[owners[[part, main]]], powers[part] / powers[main], is_lone[part], levels, spectra
        ):
            host += joining
            host.sort(key=lambda k: -powers[k])
            for k in joining:
                groups[k] = host
    whole = [_joined(found, group, powers) for k, group in enumerate(groups) if group[0] == k]
    return sorted(whole, key=lambda one: -(one.snr_db or 0))


def _candidates(powers: Reals, runs: Indices) -> tuple[Indices, Indices]:
    """Pairs of a weaker and a stronger detection: neighbours, and the strongest of each run."""
    each = np.arange(len(powers))
    strongest = np.lexsort((-powers, runs))[np.searchsorted(runs, runs)]
    others = np.column_stack([each[:, None] + np.arange(1, _NEIGHBOURS + 1), strongest]).ravel()
    exists = others < len(powers)
    first, second = each.repeat(_NEIGHBOURS + 1)[exists], others[exists]
    weak, strong = np.where(powers[first] < powers[second], [first, second], [second, first])
    return weak, strong


def _same_place(
    found: Sequence[Measurement], places: Reals, weak: Indices, strong: Indices, clean: Mask
) -> Mask:
    variances = np.array([one.covariance.diagonal() for one in found])
    lasting = np.array([one.lasting_variances for one in found])
    spread = variances[weak] + variances[strong]
    spread -= np.where(clean[:, None] & np.isfinite(spread), lasting[weak] + lasting[strong], 0)
    apart = places[weak] - places[strong]
    apart[:, AZIMUTH] = (apart[:, AZIMUTH] + np.pi) % (2 * np.pi) - np.pi
    return np.all(apart**2 <= _GATE**2 * spread, axis=1)


def _alike(one: Complexes, other: Complexes) -> Mask:
    """Too alike to have cut a band in two. Beside other sources, errors can exceed their bars."""
    shared = np.abs(np.vecdot(one, other)) ** 2
    return shared > (1 - LEAST_STEP) * inner(one, one) * inner(other, other)


def _belongs(pair: Bands, share: float, is_lone: bool, levels: Reals, spectra: Complexes) -> bool:
    """Whether a detection in the first band, with this share of the power, is the second's."""
    gap, reach = pair.start.max() - pair.stop.min(), np.max(pair.stop - pair.start)
    unbroken = pair.basin[0] == pair.basin[1]
    is_spill = share < _FAINT and gap <= reach and (unbroken or not is_lone)
    if is_spill or (unbroken and 2 * gap <= reach):
        return True
    if gap > _WIDEST_SHIFT * reach and pair.run[0] != pair.run[1]:
        return False
    own, main = map(np.arange, pair.low, pair.high)
    return _is_sideband(pair.centre, share, own, levels) or _in_step(spectra[own], spectra[main])


def _is_sideband(centres: Reals, share: float, bins: Indices, levels: Reals) -> bool:
    """Whether the bins have a twin beyond the carrier, inside the main band or by itself."""
    carriers = centres[1], np.average(centres, weights=(share, 1))
    twins = (levels.take(round(2 * carrier) - bins, mode="clip").sum() for carrier in carriers)
    balances = (twin / levels[bins].sum() for twin in twins)
    return share < _SIDEBAND and any(1 / _SYMMETRY < each < _SYMMETRY for each in balances)


def _in_step(first: Complexes, second: Complexes) -> bool:
    """Whether two bands' powers change at the same moments, as no two transmitters' do."""
    one, other = (np.diff(np.sum(np.abs(part) ** 2, 0, float)) for part in (first, second))
    least = max(_IN_STEP, _IN_STEP_DEVIATIONS / np.sqrt(len(one) + 1))
    return bool(abs(one @ other) > least * np.linalg.norm(one) * np.linalg.norm(other))


def _joined(found: Sequence[Measurement], group: list[int], powers: Reals) -> Measurement:
    """The place of the first and strongest part, with the band of all that are not faint."""
    main, parts = found[group[0]], [k for k in group if powers[k] >= _FAINT * powers[group[0]]]
    if len(parts) < 2:
        return main
    centres, widths = np.array([(found[k].frequency_hz, found[k].bandwidth_hz) for k in parts]).T
    width, total = np.max(centres + widths / 2) - np.min(centres - widths / 2), powers[parts].sum()
    return replace(
        main,
        frequency_hz=float(powers[parts] @ centres / total),
        bandwidth_hz=float(width),
        snr_db=None if main.snr_db is None else float(10 * np.log10(total / width)),
    )
