"""Captures of several transmitters by a five-element circle, made without the simulator."""

import numpy as np

from pipeline.model.layout import parse_preset
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings

RATE, CARRIER, RADIUS, CHANNELS = 600e3, 446e6, 0.22, 5
ARRAY = f"uca:{CHANNELS}:{RADIUS}"
WINDOW = 24_000


class Band:
    def __init__(self, seconds=0.06, seed=0):
        self.rng = np.random.default_rng(seed)
        self.times = np.arange(round(seconds * RATE)) / RATE
        self.samples = self.white(len(self.times), CHANNELS)

    def white(self, *shape):
        return self.rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] / np.float32(2**0.5)

    def noise(self, width_hz):
        inside = np.abs(np.fft.fftfreq(len(self.times), 1 / RATE)) <= width_hz / 2
        signal = np.fft.ifft(self.white(len(self.times)) * inside)
        return signal / signal.std()

    def fm(self, deviation_hz=1200, audio_hz=2500):
        voice = self.noise(2 * audio_hz).real
        return self.swept(deviation_hz * voice / voice.std())

    def swept(self, offsets_hz):
        return np.exp(2j * np.pi * np.cumsum(offsets_hz) / RATE)

    def symbols(self, alphabet, baud):
        count = round(RATE / baud)
        return self.rng.choice(alphabet, len(self.times) // count + 1).repeat(count)[
            : len(self.times)
        ]

    def add(self, signal, offset_hz, azimuth_deg, snr_db, width_hz=12.5e3):
        """`snr_db` is that of a signal of unit power, within `width_hz`."""
        turns = np.radians(azimuth_deg) - 2 * np.pi * np.arange(CHANNELS) / CHANNELS
        phases = 2 * np.pi * (CARRIER + offset_hz) / 299_792_458 * RADIUS * np.cos(turns)
        wave = signal * np.exp(2j * np.pi * offset_hz * self.times)
        wave *= np.sqrt(10 ** (snr_db / 10) * width_hz / RATE)
        self.samples += np.outer(wave, np.exp(1j * phases)).astype("c8")
        return self

    def frames(self, size=10**9, start=0, carrier_hz=CARRIER, **keys):
        for first in range(start, len(self.samples), size):
            yield Frame(self.samples[first : first + size], first, RATE, carrier_hz, **keys)

    def findings(self, size=10**9, **keys):
        return run(Detector(settings(**keys)), self.frames(size))


def settings(**keys):
    return StepSettings(parse_preset(ARRAY), **keys)


def run(detector, frames):
    return [found for frame in frames for found in detector.process(frame)] + detector.finish()


def signals(finding):
    """(offset in kHz, azimuth in degrees) of each detection, by rising frequency."""
    found = (one.detection() for one in finding.measurements)
    return sorted(((one.frequency_hz - CARRIER) / 1e3, one.azimuth_deg) for one in found)
