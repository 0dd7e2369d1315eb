"""From a fit to measurements: places with their covariances and SNR."""

import math

import numpy as np

from pipeline.estimation.evidence import widening
from pipeline.estimation.fit import Fit
from pipeline.estimation.results import Measurement
from pipeline.estimation.subspace import Subspace
from pipeline.model.steering import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed


def measure(fit: Fit, subspace: Subspace, claimed: Reals | None = None) -> list[Measurement]:
    """The fit's sources, in its order.

    A named method passes the coordinates it `claimed`. Its error is the efficient fit's plus its
    own distance from that fit, and the two are uncorrelated, so their squares add.
    """
    region, count = fit.manifold.region, len(fit)
    farthest, nearest = region.box[INVERSE_RANGE].tolist()
    best = fit.coordinates.tolist()
    reported = best if claimed is None else claimed.tolist()
    joint, widenings = fit.covariance.tolist(), widening(fit).tolist()
    inverse_ranges, variances = fit.inverse_ranges.tolist(), fit.inverse_range_variances.tolist()
    measurements = []
    for source, snr_db in enumerate(_snrs_db(fit, subspace)):
        across, up, inverse_range = reported[source]
        rows = {axis: order * count + source for order, axis in enumerate(region.seen)}
        offset = [a - b for a, b in zip(reported[source], best[source], strict=True)]
        block = [[math.inf, 0.0, 0.0], [0.0, math.inf, 0.0], [0.0, 0.0, math.inf]]
        if fit.far[source]:
            del rows[INVERSE_RANGE]
            inverse_range = min(inverse_ranges[source], nearest)
        if 0 < farthest >= inverse_range:  # beyond the user's limit, so its range is unknown
            rows.pop(INVERSE_RANGE, None)
            inverse_range = 0.0
        elif fit.far[source]:
            block[INVERSE_RANGE][INVERSE_RANGE] = variances[source] * widenings[source]

        def term(a: int, b: int) -> float:
            return joint[rows[a]][rows[b]] * widenings[source] + offset[a] * offset[b]  # noqa: B023

        spreads = [math.sqrt(abs(term(a, a))) if a in rows else 0.0 for a in (AZIMUTH, ELEVATION)]
        angles, slopes = region.angles(across, up, (spreads[0], spreads[1]))
        scales = [_capped(*pair) for pair in zip(slopes, spreads, strict=True)] + [1.0]
        for a in rows:
            for b in rows:
                block[a][b] = term(a, b) * scales[a] * scales[b]
        measurements.append(
            Measurement(np.array([*angles, inverse_range]), np.array(block), snr_db)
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
    return [10 * math.log10(max(ratio / noise, 1e-10)) for ratio in ratios.tolist()]
