"""Beams formed on known places, with no estimator in the way."""

from dataclasses import fields

import numpy as np

from pipeline.beamforming.beamformer import Beamformer, Stretch
from pipeline.beamforming.signal import Signal
from pipeline.covariance.stack import CovarianceStack
from pipeline.records import Track


def track(number, azimuth_deg, **known):
    blank = dict.fromkeys(field.name for field in fields(Track))
    return Track(**blank | {"id": number, "azimuth_deg": azimuth_deg, "coasting": False} | known)


def stretch(number, samples, first_sample=0, rate_hz=1e3, utc_s=None):
    source = track(number, 30.0, range_m=12.0)
    time_s = first_sample / rate_hz
    return Signal(number, source, samples, first_sample, rate_hz, 446e6, time_s, utc_s, np.ones(2))


def form(reception, samples, tracks_at, window=4096, hop=1024, first=0, dead=()):
    """`tracks_at(centre)` lists the tracks of the window centred on that sample."""
    beamformer, signals = Beamformer(reception), []
    samples = samples.astype(np.complex64)
    for end in range(hop, len(samples) + hop, hop):
        beamformer.push(samples[end - hop : end], first + end - hop)
        if window <= end <= len(samples):
            part, centre = samples[end - window : end], first + end - window / 2
            stack = CovarianceStack.of_one(part.T @ part.conj() / window, 0.0, window)
            time_s = centre / reception.rate_hz
            cut = Stretch(first + end - window, first + end, stack, dead, time_s, 1e9 + time_s)
            signals += beamformer.form(tracks_at(centre), [], cut)
    return signals + beamformer.finish()


def joined(signals, number):
    """One track's samples, which must have no pause, and its first stretch."""
    own = [signal for signal in signals if signal.id == number]
    ends = [signal.first_sample + len(signal.samples) for signal in own]
    assert [signal.first_sample for signal in own[1:]] == ends[:-1]
    return np.concatenate([signal.samples for signal in own]), own[0]


def error_db(found, true):
    return 10 * np.log10(np.mean(abs(found - true) ** 2) / np.mean(abs(true) ** 2))
