"""From a fit to measurements: places with their covariances, bands and SNR."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.estimation.results import Measurement
from pipeline.estimation.wideband.likelihood import Likelihood
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.scoring import stepped
from pipeline.estimation.wideband.steps import covariance
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Mask, Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed
_OCCUPIED = 0.98  # of a source's power lies within its band
_LEAST_NOISE = 0.1  # of the residual
_HEARD_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Occupancy:
    frequency_hz: float
    bandwidth_hz: float
    snr_db: float

    @classmethod
    def of(
        cls,
        bank: FilterBank,
        frequencies_hz: Reals,
        powers: Reals,
        noise: Reals,
        heard: Mask | bool = True,
    ) -> "Occupancy":
        """Only the bins in which it is `heard` set its edges."""
        shares = np.cumsum(powers * heard + 1e-300)
        tail = (1 - _OCCUPIED) / 2
        first, last = np.searchsorted(shares / shares[-1], [tail, 1 - tail])
        snr = powers[first : last + 1].mean() / np.median(noise[first : last + 1])
        centre_hz = float(frequencies_hz[first] + frequencies_hz[last]) / 2
        return cls(
            centre_hz,
            float((last - first + 1) * bank.resolution_hz),
            10 * math.log10(max(snr, 1e-10)),
        )


def occupancies(residual: Residual) -> list[Occupancy]:
    """Each source's band, from the subbands in which it stands out."""
    fit, band = residual.fit, residual.fit.band
    heard = residual.own_ratios > 1 + _HEARD_DEVIATIONS / np.sqrt(band.subband_weights)[:, None]
    heard |= ~heard.any(axis=0)
    heard = np.repeat(heard, band.subband_sizes, axis=0)
    # What the array's errors scatter is signal, though the fit takes it for noise.
    gains, phases = residual.errors
    visible = max(1 - len(fit.manifold.region.seen) / (len(fit.manifold.response) - 1), 0)
    scattered = fit.powers.sum(axis=1) * np.min(gains + visible * phases)
    noise = np.maximum(fit.noise - scattered, _LEAST_NOISE * fit.noise)
    return [
        Occupancy.of(band.bank, band.frequencies_hz, fit.powers[:, k], noise, heard[:, k])
        for k in range(len(fit))
    ]


def measure(residual: Residual, array_error: float, margins: Reals) -> list[Measurement]:
    """The sources of a fit whose phases are known, in its order."""
    fit = residual.fit
    region, count = fit.manifold.region, len(fit)
    coordinates, joint = stepped(fit).coordinates, covariance(region, fit.information)
    if INVERSE_RANGE in region.seen and region.box[INVERSE_RANGE, 0] == 0:
        # Held at zero, a far source's inverse range would average to more than zero in a track.
        beyond = np.minimum(joint @ fit.gradient, 0)
        coordinates[:, INVERSE_RANGE] += beyond[-count:] * (coordinates[:, INVERSE_RANGE] == 0)
    lasting = _lasting_variances(residual, array_error).reshape(-1, count).T
    # A moving source is seen where its random signal happened to be strongest.
    smears = fit.sources.sweeps[:, region.seen] ** 2 / 12 / signal_snapshots(fit)[:, None]
    return [
        measurement(
            region,
            coordinates[k],
            joint[k::count, k::count] + np.diag(smears[k]),
            np.diag(lasting[k]),
            occupancy,
            margins[k],
        )
        for k, occupancy in enumerate(occupancies(residual))
    ]


def measurement(
    region: Region,
    coordinates: Reals,
    scatter: Reals,
    lasting: Reals,
    occupancy: Occupancy,
    margin: float,
) -> Measurement:
    """From the two parts of the seen coordinates' covariance, and the score past the threshold."""
    across, up, inverse_range = coordinates.tolist()
    parts = np.zeros((2, 3, 3))
    parts[np.ix_([0, 1], region.seen, region.seen)] = scatter + lasting, lasting
    spreads = np.sqrt(np.abs(parts[0].diagonal()))
    angles, slopes = region.angles(across, up, (spreads[AZIMUTH], spreads[ELEVATION]))
    scales = np.array([*slopes, 1.0])
    scales[:2] /= np.maximum(np.abs(scales * spreads)[:2] / _ANY_ANGLE_STD, 1)
    parts *= np.outer(scales, scales) * (1 + 1e-6 * np.eye(3))  # never quite singular
    unseen = [axis for axis in (ELEVATION, INVERSE_RANGE) if axis not in region.seen]
    if 0 < region.box[INVERSE_RANGE, 0] >= inverse_range:  # beyond the limit, so it is unknown
        inverse_range = 0.0
        unseen.append(INVERSE_RANGE)
    parts[:, unseen], parts[:, :, unseen] = 0, 0
    parts[0, unseen, unseen] = math.inf
    return Measurement(
        np.array([*angles, inverse_range]),
        parts[0],
        occupancy.snr_db,
        significant=bool(margin >= 0),
        frequency_hz=occupancy.frequency_hz,
        bandwidth_hz=occupancy.bandwidth_hz,
        lasting_covariance=parts[1],
        log_evidence=float(margin),
    )


def _lasting_variances(residual: Residual, array_error: float) -> Reals:
    """(T K,). Errors in the elements' phases are the same in all bins, so no bin averages them."""
    fit = residual.fit
    response, region = fit.manifold.response, fit.manifold.region
    phases = np.maximum(residual.errors[1], array_error**2 / 2)
    variances = phases[fit.source_of] / len(response) / fit.phase_rates
    if response.error:
        shifts = response.error.sizes(region.places(fit.sources.coordinates))[:, 1:]
        variances = np.maximum(variances, shifts[:, region.seen].T.ravel() ** 2 / fit.phase_rates)
    return variances


def signal_snapshots(fit: Likelihood) -> Reals:
    """How many independent values each source's signal has in the window."""
    weights = fit.band.weights
    return np.maximum((weights @ fit.powers) ** 2 / (weights @ fit.powers**2 + 1e-300), 1)
