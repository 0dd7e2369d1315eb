"""From a fit to measurements: places with their covariances and SNR."""

import math

import numpy as np

from pipeline.estimation.evidence import CURVED_UNDER_MISFIT, above_noise, widening
from pipeline.estimation.fit import Fit
from pipeline.estimation.results import RANGE_SIGNIFICANCE, Measurement
from pipeline.estimation.subspace import Subspace
from pipeline.model.steering import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed
_CANCELLING = 4.0


def measure(fit: Fit, subspace: Subspace, claimed: Reals, forced: bool) -> list[Measurement]:
    """The fit's sources, in its order, at the `claimed` coordinates.

    Where those are not the fit's own, as with a named method, their error is the efficient fit's
    plus their distance from it. The two are uncorrelated, so their squares add.
    """
    region, count = fit.manifold.region, len(fit)
    farthest, nearest = region.box[INVERSE_RANGE].tolist()
    joint, offsets = fit.covariance.tolist(), (claimed - fit.coordinates).tolist()
    widenings, snrs_db = widening(fit).tolist(), _snrs_db(fit, subspace)
    real = above_noise(fit, subspace).tolist() if forced else [True] * count
    measurements = []
    for source, (across, up, inverse_range) in enumerate(claimed.tolist()):
        wider, offset = widenings[source], offsets[source]
        rows = [(axis, order * count + source) for order, axis in enumerate(region.seen)]
        block = [[math.inf, 0.0, 0.0], [0.0, math.inf, 0.0], [0.0, 0.0, math.inf]]
        if fit.far[source]:
            rows.pop()
            inverse_range = min(float(fit.inverse_ranges[source]), nearest)
        if 0 < farthest >= inverse_range:  # beyond the user's limit, so its range is unknown
            rows, inverse_range = [row for row in rows if row[0] != INVERSE_RANGE], 0.0
        elif fit.far[source]:
            block[INVERSE_RANGE][INVERSE_RANGE] = wider * float(fit.inverse_range_variances[source])
        for a, row in rows:
            for b, column in rows:
                block[a][b] = wider * joint[row][column] + offset[a] * offset[b]

        spreads = (
            math.sqrt(abs(block[AZIMUTH][AZIMUTH])),
            math.sqrt(abs(block[ELEVATION][ELEVATION])),
        )
        angles, slopes = region.angles(across, up, spreads)
        scales = _capped(slopes[0], spreads[0]), _capped(slopes[1], spreads[1]), 1.0
        lasting = [0.0, 0.0, 0.0]
        for a, _ in rows:
            for b, _ in rows:
                block[a][b] *= scales[a] * scales[b]
        if wider > 1:
            lasting = [
                (1 - 1 / wider) * row[a] if row[a] < math.inf else 0.0
                for a, row in enumerate(block)
            ]
        noise_share = max(RANGE_SIGNIFICANCE**2 / wider, CURVED_UNDER_MISFIT**2)
        curved = inverse_range > math.sqrt(noise_share * abs(block[INVERSE_RANGE][INVERSE_RANGE]))
        place = np.array([*angles, inverse_range])
        measurements.append(
            Measurement(place, np.array(block), snrs_db[source], lasting, curved, real[source])
        )
    return measurements


def _capped(slope: float, spread: float) -> float:
    return slope / max(1.0, abs(slope) * spread / _ANY_ANGLE_STD)


def _snrs_db(fit: Fit, subspace: Subspace) -> list[float]:
    """Power per antenna over the noise: the diagonal of A⁺ U (Λ - σ²) Uᴴ A⁺ᴴ / σ²."""
    values = np.maximum(subspace.values[: subspace.rank], subspace.noise * (1 + 1e-6))
    ratios = np.abs(fit.expansion.amplitudes) ** 2 @ (values / (values - subspace.noise))
    noise = subspace.snapshots
    if not subspace.noise_known:
        noise *= max(fit.cost / fit.noise_cost, 1.0)
    # Sources that nearly coincide can cancel, so that each seems far stronger than all the signal.
    most = _CANCELLING * subspace.snapshots * values.sum() / subspace.noise / len(subspace.vectors)
    return [10 * math.log10(max(min(ratio, most) / noise, 1e-10)) for ratio in ratios.tolist()]
