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
_FARTHEST_SIDEBAND, _WIDEST_SHIFT = 3, 8  # gaps, in widths of the wider band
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
    shares = powers[weak] / powers[strong]
    same_run = bands.run[owners[weak]] == bands.run[owners[strong]]
    if (touching := ~same & same_run & (shares < _SIDEBAND)).any():
        frequencies_hz = np.array([one.frequency_hz for one in found])[strong[touching]]
        same[touching] = _alike(
            *(response.steering(places[k[touching]], frequencies_hz) for k in (weak, strong))
        )
    same &= owners[weak] != owners[strong]
    if same.any():
        parts, mains, lone = owners[weak[same]], owners[strong[same]], is_lone[weak[same]]
        same[np.flatnonzero(same)] = _belong(
            bands, parts, mains, shares[same], lone, levels, spectra
        )
    # A faint part joins only the nearest of the signals it may belong to, or it would join them.
    links = np.flatnonzero(same)
    links = links[np.argsort(np.abs(owners[weak[links]] - owners[strong[links]]), kind="stable")]
    is_kept = shares[links] >= _SIDEBAND
    is_kept[np.unique(weak[links], return_index=True)[1]] = True
    weak, strong = weak[links[is_kept]], strong[links[is_kept]]

    groups = [[k] for k in range(len(found))]
    for part, main in zip(weak.tolist(), strong.tolist(), strict=True):
        joining, host = groups[part], groups[main]
        if set(owners[joining]).isdisjoint(owners[host]):  # what one band told apart stays apart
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
    """Too alike to have cut a band in two. Echoes and neighbours can part places beyond chance."""
    shared = np.abs(np.vecdot(one, other)) ** 2
    return shared > (1 - LEAST_STEP) * inner(one, one) * inner(other, other)


def _belong(
    bands: Bands,
    parts: Indices,
    mains: Indices,
    shares: Reals,
    is_lone: Mask,
    levels: Reals,
    spectra: Complexes,
) -> Mask:
    """For pairs of bands with a place in common: whether what `parts` found there is `mains`'."""
    part, main = bands[parts], bands[mains]
    gap = np.maximum(part.start - main.stop, main.start - part.stop)
    widths = gap / np.maximum(part.stop - part.start, main.stop - main.start)
    unbroken, same_run = part.basin == main.basin, part.run == main.run
    is_piece = unbroken & (widths <= 0.5)
    is_spill = (shares < _FAINT) & (widths <= 1) & (unbroken | ~is_lone)
    is_sideband = (shares < _SIDEBAND) & (same_run | (widths <= _FARTHEST_SIDEBAND))
    # The twin lies in a band of its own, or within the main one and pulls its centre aside.
    carriers = np.array([main.centre, (main.centre + shares * part.centre) / (1 + shares)])
    is_sideband &= _has_twin(bands, parts, mains, carriers, levels).any(axis=0)
    is_tone = (same_run | (widths <= _WIDEST_SHIFT)) & _in_step(bands, parts, mains, spectra)
    return is_piece | is_spill | is_sideband | is_tone


def _has_twin(bands: Bands, parts: Indices, mains: Indices, carriers: Reals, levels: Reals) -> Mask:
    """Whether as much power lies opposite each part, and is not a signal from another place."""
    part, totals = bands[parts], np.append(0, np.cumsum(levels))
    turn = np.round(2 * carriers).astype(np.intp) + 1
    twins = totals.take(turn - part.low, mode="clip") - totals.take(turn - part.high, mode="clip")
    balances = twins / (totals[part.high] - totals[part.low])
    opposite = 2 * carriers - part.centre
    holders = np.maximum(np.searchsorted(bands.low, opposite, "right") - 1, 0)
    is_held = (bands.low[holders] <= opposite) & (opposite < bands.high[holders])
    is_kin = (holders == mains) | np.isin(holders * len(bands) + mains, parts * len(bands) + mains)
    return (balances > 1 / _SYMMETRY) & (balances < _SYMMETRY) & (is_kin | ~is_held)


def _in_step(bands: Bands, first: Indices, second: Indices, spectra: Complexes) -> Mask:
    """Whether two bands' powers change at the same moments, as no two transmitters' do."""
    changes = np.diff(bands.sums(np.abs(spectra) ** 2))
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + np.finfo(float).tiny
    least = max(_IN_STEP, _IN_STEP_DEVIATIONS / np.sqrt(spectra.shape[1]))
    return np.abs(np.vecdot(changes[first], changes[second])) > least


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
