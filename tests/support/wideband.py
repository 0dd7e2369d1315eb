"""Wideband samples with exact delays, made without the simulator. Lengths are wavelengths."""

import numpy as np

from pipeline.covariance.blocks import ENDLESS
from pipeline.covariance.sliding_bins import SlidingBins
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.estimator import WidebandEstimator
from pipeline.estimation.wideband.plan import plan_bank
from pipeline.model.response import Response

CORNERS = np.array([[-20, -18, 0], [21, -20, 0], [19, 22, 0], [-22, 19, 0.0]])


def polar(azimuth_deg, distance=1e7):
    return distance * np.array(
        [np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0]
    )


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def receive(positions, sources, band, count=8192, seed=0, gains=1):
    """A source is a point and an SNR in dB, and may add the ends of its part of the band."""
    random, shares = np.random.default_rng(seed), np.fft.fftfreq(count)
    spectra = np.zeros((count, len(positions)), complex)
    for point, snr_db, *part in sources:
        low, high = part or (-1, 1)
        signal = 10 ** (snr_db / 20) * gaussian(random, count) * (low <= shares) * (shares <= high)
        paths = np.linalg.norm(positions - point, axis=1) - np.linalg.norm(point)
        spectra += signal[:, None] * np.exp(-2j * np.pi * np.outer(1 + band * shares, paths))
    return np.fft.ifft(spectra * gains + gaussian(random, *spectra.shape), axis=0, norm="ortho")


def binned(response, samples, rate_hz, carrier_hz=1.0):
    real = not np.iscomplexobj(samples)
    bank = plan_bank(response, rate_hz, carrier_hz, real)
    sliding = SlidingBins(bank, len(response), ENDLESS, ENDLESS, keep_spectra=real)
    list(sliding.push(np.ascontiguousarray(samples, np.complex64)))
    return next(sliding.remainder())


def solve(positions, samples, band, dead=(), **settings):
    """The detections by rising azimuth, and the warnings."""
    response = Response(positions, 1.0)
    estimator = WidebandEstimator(response, 1.0, EstimatorSettings(**settings))
    solution = estimator.estimate(binned(response, samples, band), dead)
    found = sorted((one.detection() for one in solution.measurements), key=lambda d: d.azimuth_deg)
    return found, solution.warnings


def assert_near(detection, azimuth_deg, range_m=None, std_deg=1.0):
    """Within four of its own standard deviations, which are no wider than stated."""
    assert abs(detection.azimuth_deg - azimuth_deg) < 4 * detection.azimuth_std_deg < 4 * std_deg
    if range_m is None:
        assert detection.range_m is None
    else:
        assert abs(detection.range_m - range_m) < 4 * detection.range_std_m
