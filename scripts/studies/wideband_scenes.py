"""Seeded scenes for the wideband study: a long line, four far-apart sensors, and rooms."""

import io
import shutil
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

from pipeline.errors import ArraylocError, import_extra
from pipeline.model.layout import parse_preset
from pipeline.model.types import Reals
from sources.simulator import build_scene
from sources.simulator.scene import Scene

CARRIER_HZ = 1e6  # with waves of a million metres a second, a wavelength is a metre
CORNERS_M = [[-20, -18, 0], [21, -20, 0], [19, 22, 0], [-22, 19, 0]]
MICROPHONES_M = parse_preset("uca:6:4.75cm").metres(1.0)
AUDIO_HZ, TALK_S = 16_000, 3

_TEXT = (
    "the harbour lights came on before eight and a cold wind pushed two small boats past the "
    "old brick tower while someone kept singing about apples jam and thunder"
)
_VOICES = ("en-us+m1", "en-us+f3", "en-gb+m4", "en-gb+f2", "en-us+m6", "en-gb+f4")


def radio(array: Any, sources: list[dict[str, Any]], band: float, **keys: Any) -> Scene:
    """`band` is the sample rate over the carrier."""
    rate_hz = band * CARRIER_HZ
    return build_scene(array, CARRIER_HZ, sources, rate=rate_hz, wave_speed=CARRIER_HZ, **keys)


def line(seed: int, band: float, snr_db: float) -> Scene:
    """64 elements, and three sources within 60°, at least 5° apart, at 30 to 150 wavelengths."""
    random = np.random.default_rng(seed)
    azimuths = np.sort(random.uniform(-60, 50, 3)) + 5 * np.arange(3)
    sources = [
        {"azimuth_deg": azimuth, "range": random.uniform(30, 150), "snr_db": snr_db}
        for azimuth in azimuths
    ]
    return radio("ula:64:0.5wl", sources, band, seed=seed)


def corners(seed: int, snr_db: float, phase_error_deg: float = 0.0) -> Scene:
    """Four sensors about 40 wavelengths apart, a band of 20%, and one source among them."""
    x, y = np.random.default_rng(seed).uniform(-14, 14, 2)
    source = {"x": x, "y": y, "snr_db": snr_db}
    return radio(CORNERS_M, [source], 0.2, seed=seed, phase_error_deg=phase_error_deg)


def room(seed: int, rt60_s: float) -> Iterator[tuple[Reals, Reals]]:
    """The samples and azimuths of one talker, then two, then three, at 25 dB.

    They are synthetic voices 1 to 2.2 m away, at least 25° apart, in an image-source room.
    """
    acoustics = import_extra("pyroomacoustics", "benchmark", "The study of rooms")
    random = np.random.default_rng(seed)
    size_m = random.uniform([5.5, 5.5, 2.6], [8, 6.5, 3.2])
    centre_m = np.append(size_m[:2] / 2 + random.uniform(-0.4, 0.4, 2), 1.0)
    azimuths = np.sort(random.uniform(0, 285, 3)) + 25 * np.arange(3) + random.uniform(0, 360)
    azimuths = random.permutation(azimuths)
    absorption, order = acoustics.inverse_sabine(rt60_s, size_m)
    walls = acoustics.Material(absorption)
    box = acoustics.ShoeBox(size_m, fs=AUDIO_HZ, materials=walls, max_order=min(order, 45))
    box.add_microphone_array((centre_m + MICROPHONES_M).T)
    for point in random.uniform(1, 2.2, 3) * np.exp(1j * np.radians(azimuths)):
        box.add_source(centre_m + np.array([point.real, point.imag, random.uniform(0.1, 0.7)]))
    box.compute_rir()
    heard = np.zeros((TALK_S * AUDIO_HZ, len(MICROPHONES_M)))
    for talker, voice in enumerate(random.permutation(_VOICES)[:3]):
        speech = _speech(random, voice)
        heard += np.column_stack([fftconvolve(speech, r[talker])[: len(heard)] for r in box.rir])
        noise = heard.std() * 10 ** (-25 / 20) * random.standard_normal(heard.shape)
        yield heard + noise, azimuths[: talker + 1]


def _speech(random: np.random.Generator, voice: str) -> Reals:
    if not shutil.which("espeak-ng"):
        raise ArraylocError("The study of rooms needs the espeak-ng program. Install it.")
    words, speed = " ".join(random.permutation(_TEXT.split())), str(random.integers(140, 185))
    command = ["espeak-ng", "--stdout", "-v", voice, "-s", speed, words]
    spoken = subprocess.run(command, capture_output=True, check=True).stdout
    samples, rate_hz = soundfile.read(io.BytesIO(spoken))
    samples = resample_poly(samples, AUDIO_HZ, rate_hz)[random.integers(AUDIO_HZ // 2) :]
    return samples[: TALK_S * AUDIO_HZ] / samples[: TALK_S * AUDIO_HZ].std()
