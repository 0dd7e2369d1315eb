"""From a fit to measurements: places with their covariances and SNR."""

import math

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.model_order import CURVED_UNDER_MISFIT, noise_bar, widening
from pipeline.estimation.results import RANGE_SIGNIFICANCE, Measurement
from pipeline.estimation.wsf.fit import Fit, noise_limit
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed
# Sources that nearly coincide can cancel, so that each seems far stronger than the whole signal.
_MOST_OF_SIGNAL = 4.0


def measure(fit: Fit, subspace: Subspace, claimed: Reals) -> list[Measurement]:
    """The fit's sources, in its order, at the `claimed` coordinates.

    Where those are not the fit's own, as with a named method, their error is the efficient fit's
    plus their distance from it. The two are uncorrelated, so their squares add.
    """
    joint = fit.covariance
    if fit.cost > noise_limit(fit.noise_cost) and fit.smear is not None:
        # A moving source is seen where its random signal happened to be strongest.
        joint = joint + np.diag(fit.smear / subspace.snapshots)
    terms, offsets = joint.tolist(), (claimed - fit.coordinates).tolist()
    faintest = noise_bar(subspace)
    sources = zip(claimed.tolist(), offsets, widening(fit), _snrs_db(fit, subspace), strict=True)
    measurements = []
    for source, ((across, up, inverse_range), offset, wider, snr_db) in enumerate(sources):
        inverse_range, block = _block(fit, terms, source, inverse_range, offset, wider)
        spreads = abs(block[AZIMUTH][AZIMUTH]) ** 0.5, abs(block[ELEVATION][ELEVATION]) ** 0.5
        angles, slopes = fit.manifold.region.angles(across, up, spreads)
        for axis in (AZIMUTH, ELEVATION):
            if spreads[axis] < math.inf:
                scale = slopes[axis] / max(1.0, abs(slopes[axis]) * spreads[axis] / _ANY_ANGLE_STD)
                for other in range(3):
                    block[axis][other] *= scale
                    block[other][axis] *= scale
        variances = block[0][0], block[1][1], block[2][2]
        bar = max(RANGE_SIGNIFICANCE / wider**0.5, CURVED_UNDER_MISFIT)
        measurements.append(
            Measurement(
                np.array([*angles, inverse_range]),
                np.array(block),
                snr_db,
                [(1 - 1 / wider) * each if each < math.inf else 0.0 for each in variances],
                curved=inverse_range > bar * abs(variances[INVERSE_RANGE]) ** 0.5,
                significant=fit.expansion.gains[source] > faintest,
                lasting_covariance=(1 - 1 / wider) * np.nan_to_num(block, posinf=0.0),
            )
        )
    return measurements


def _block(
    fit: Fit,
    joint: list[list[float]],
    source: int,
    inverse_range: float,
    offset: list[float],
    wider: float,
) -> tuple[float, list[list[float]]]:
    """One source's inverse range, and the covariance of its three coordinates."""
    region, count = fit.manifold.region, len(fit)
    rows = [(axis, order * count + source) for order, axis in enumerate(region.seen)]
    block = [[math.inf, 0.0, 0.0], [0.0, math.inf, 0.0], [0.0, 0.0, math.inf]]
    if INVERSE_RANGE in region.seen:
        farthest, nearest = region.box[INVERSE_RANGE].tolist()
        if fit.far[source]:
            inverse_range = min(fit.inverse_ranges[source], nearest)
        if 0 < farthest >= inverse_range:  # beyond the user's limit, so its range is unknown
            inverse_range, rows = 0.0, rows[:-1]
        elif fit.far[source]:
            block[INVERSE_RANGE][INVERSE_RANGE] = wider * fit.inverse_range_variances[source]
            rows = rows[:-1]
    for a, row in rows:
        for b, column in rows:
            block[a][b] = wider * joint[row][column] + offset[a] * offset[b]
    return inverse_range, block


def _snrs_db(fit: Fit, subspace: Subspace) -> list[float]:
    """Power per antenna over the noise: the diagonal of A⁺ U (Λ - σ²) Uᴴ A⁺ᴴ / σ²."""
    unweighting = [
        (ratio - 1) / weight
        for ratio, weight in zip(subspace.ratios, subspace.weights, strict=True)
    ]
    powers = np.abs(fit.expansion.amplitudes) ** 2 @ unweighting
    most = _MOST_OF_SIGNAL * sum(subspace.ratios) / len(subspace.vectors)
    noise = 1.0 if subspace.noise_known else max(fit.cost / fit.noise_cost, 1.0)
    return [10 * math.log10(max(min(power, most) / noise, 1e-10)) for power in powers.tolist()]
