"""Small and imperfect arrays, and scenes that are hard to search. Each case is one random trial.

The covariances are made here from distances, with none of the product's steering code, at a
wavelength of 1 m. Unless a case says otherwise the sources are at 15 dB, the window holds 2,000
snapshots, and each channel is within ±1 dB and ±2° of the model.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import j0

from pipeline import Result, locate_covariance
from pipeline.model.layout import parse_preset
from pipeline.model.types import Complexes, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT

Case = Callable[[Generator], bool]

KRAKEN = "kraken:0.29wl"  # 20 cm at 434 MHz
_CIRCLES = (KRAKEN, "uca:5:0.35wl", "uca:5:0.4wl")
_SMALL = (*_CIRCLES, "uca:6:0.45wl", "uca:8:0.6wl", "ula:5:0.33wl", "ula:5:0.5wl", "ula:8:0.5wl")


def positions_of(array: str) -> Reals:
    return parse_preset(array).metres(1.0)


def wave(
    positions: Reals, azimuth: float, elevation: float = 0, distance: float = 1e7
) -> Complexes:
    a, e = np.radians([azimuth, elevation])
    source = distance * np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    return np.exp(-2j * np.pi * (np.linalg.norm(source - positions, axis=1) - distance))


def field(*waves: Complexes, snr_db: Any = 15.0) -> Complexes:
    """The covariance of independent signals."""
    rows = np.array(waves)
    return rows.T * 10 ** (np.asarray(snr_db) / 10) @ rows.conj()


def observe(
    rng: Generator,
    positions: Reals,
    signal: Complexes,
    errors: tuple[float, float] = (1, 2),
    snapshots: int = 2000,
    **options: Any,
) -> Result:
    """Through channels within ± `errors` dB and degrees, which scale the noise too."""
    size = len(positions)
    decibels, degrees = rng.uniform(-1, 1, (2, size)) * np.reshape(errors, (2, 1))
    gains = 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
    factor = gains[:, None] * np.linalg.cholesky(signal + np.eye(size))
    if snapshots > size:  # Bartlett's decomposition of a complex Wishart matrix
        white = np.tril(rng.normal(size=(size, size, 2)) @ [1, 1j], -1) / np.sqrt(2)
        white += np.diag(np.sqrt(rng.gamma(snapshots - np.arange(size))))
    else:
        white = rng.normal(size=(size, snapshots, 2)) @ [1, 1j] / np.sqrt(2)
    mixed = factor @ white
    covariance = mixed @ mixed.conj().T / snapshots
    return locate_covariance(covariance, snapshots, positions, SPEED_OF_LIGHT, **options)


def finds(result: Result, azimuths: Sequence[float] | Reals, within_deg: float) -> bool:
    """Just these sources."""
    found = np.array([each.azimuth_deg for each in result.detections])
    misses = np.abs((np.reshape(azimuths, (-1, 1)) - found + 180) % 360 - 180)
    return len(found) == len(azimuths) and bool(np.all(misses.min(axis=1) < within_deg))


def says(result: Result, words: str) -> bool:
    return words in " ".join(result.warnings)


def _lone_source(rng: Generator, arrays: Sequence[str] = _SMALL) -> tuple[Reals, float, Complexes]:
    array = rng.choice(arrays)
    azimuth = rng.uniform(-60, 60) if array.startswith("ula") else rng.uniform(-180, 180)
    return (positions := positions_of(array)), azimuth, field(wave(positions, azimuth))


def _apart(rng: Generator, count: int, gap: float, low: float, high: float) -> Reals:
    gaps = gap * np.arange(count)
    return np.sort(rng.uniform(low, high - gaps[-1], count)) + gaps


def echo(rng: Generator) -> bool:
    positions, azimuth = positions_of(rng.choice(_CIRCLES)), rng.uniform(-180, 180)
    azimuths = azimuth, azimuth + rng.uniform(60, 300)
    reflection = 0.5 * np.exp(2j * np.pi * rng.random())
    both = wave(positions, azimuths[0]) + reflection * wave(positions, azimuths[1])
    return finds(observe(rng, positions, field(both)), azimuths, 15)


def not_split(rng: Generator) -> bool:
    positions, azimuth, signal = _lone_source(rng)
    return finds(observe(rng, positions, signal, (2, 15)), [azimuth], 15)


def full_circle(rng: Generator) -> bool:
    positions = positions_of(rng.choice([*_CIRCLES, "uca:4:0.3wl", "uca:6:0.45wl"]))
    azimuths = rng.uniform(0, 360) + _apart(rng, len(positions) - 1, 40, 0, 320)
    signal = field(*(wave(positions, azimuth) for azimuth in azimuths), snr_db=10)
    return finds(observe(rng, positions, signal, (0, 0)), azimuths, 5)


def several(rng: Generator, errors: tuple[float, float] = (1, 2)) -> bool:
    positions, count = positions_of(rng.choice(_CIRCLES)), int(rng.integers(2, 4))
    azimuths = rng.uniform(0, 360) + _apart(rng, count, 50, 0, 310)
    signal = field(*(wave(positions, azimuth) for azimuth in azimuths))
    return finds(observe(rng, positions, signal, errors), azimuths, 20)


def several_badly_matched(rng: Generator) -> bool:
    return several(rng, (3, 20))


def falling_levels(rng: Generator) -> bool:
    """The weakest of M - 1 may be missed, but must not take the others with it."""
    positions = positions_of(rng.choice(_CIRCLES))
    azimuths = rng.permutation(rng.uniform(0, 360) + _apart(rng, 4, 60, 0, 300))
    signal = field(*(wave(positions, azimuth) for azimuth in azimuths), snr_db=[24, 21, 14, 4])
    result = observe(rng, positions, signal, (0, 0), snapshots=250)
    return finds(result, azimuths, 10) or finds(result, azimuths[:3], 10)


def _diffuse(rng: Generator, positions: Reals) -> Complexes:
    """From the horizon or the sphere, at -5 to 10 dB over the receiver's noise."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    coherence = j0(2 * np.pi * distances) if rng.random() < 0.5 else np.sinc(2 * distances)
    return 10 ** rng.uniform(-0.5, 1) * coherence


def diffuse_alone(rng: Generator) -> bool:
    positions = positions_of(rng.choice([*_SMALL, "ula:4:0.4wl", "ula:16:0.4wl"]))
    return not observe(rng, positions, _diffuse(rng, positions)).detections


def source_in_diffuse(rng: Generator) -> bool:
    positions, azimuth, signal = _lone_source(rng)
    return finds(observe(rng, positions, signal + _diffuse(rng, positions)), [azimuth], 5)


def random_phases(rng: Generator) -> bool:
    positions, _, signal = _lone_source(rng)
    return says(observe(rng, positions, signal, (1, 180)), "fits no direction")


def sound_array(rng: Generator) -> bool:
    positions, _, signal = _lone_source(rng)
    return not says(observe(rng, positions, signal, (2, 15)), "fits no direction")


def horizon(rng: Generator) -> bool:
    positions, _, signal = _lone_source(rng, _CIRCLES)
    found = observe(rng, positions, signal).detections[0]
    return abs(found.elevation_deg or 0) <= 1.96 * (found.elevation_std_deg or 0)


def raised(rng: Generator) -> bool:
    positions, elevation = positions_of(rng.choice(_CIRCLES)), rng.uniform(0, 70)
    result = observe(rng, positions, field(wave(positions, rng.uniform(0, 360), elevation)))
    return len(found := result.detections) == 1 and (
        abs((found[0].elevation_deg or 0) - elevation) <= 1.96 * (found[0].elevation_std_deg or 0)
    )


def too_near(rng: Generator) -> bool:
    array, nearest, limits = [
        ("ula:16:0.5wl", 2, None),
        ("ula:64:0.5wl", 6.3, None),
        ("ula:32:0.5wl", 20, (20, 500)),
        ("uca:16:1.5wl", 2, None),
        ("uca:32:3wl", 3.6, None),
        ("upa:8x8:0.5wl", 2, None),
    ][rng.integers(6)]
    positions, azimuth = positions_of(array), rng.uniform(-60, 60)
    distance = nearest * rng.uniform(0.15, 0.7)
    vector = wave(positions, azimuth, 0, distance)
    result = observe(rng, positions, field(vector), range_limits=limits)
    is_warned = says(result, "nearer than") or says(result, "fits no direction")
    return is_warned and (not result.detections or finds(result, [azimuth], 10))


def one_snapshot(rng: Generator) -> bool:
    positions = positions_of(rng.choice([*_SMALL, "ula:2:0.5wl", "ula:4:0.5wl", "ula:64:0.5wl"]))
    return not observe(
        rng, positions, np.zeros((len(positions),) * 2, complex), snapshots=1
    ).detections


def no_range(rng: Generator) -> bool:
    positions, _, signal = _lone_source(rng, ["ula:4:0.5wl", "uca:4:0.3wl", "ula:4:0.4wl"])
    result = observe(rng, positions, signal, (1, 2) if rng.random() < 0.5 else (2, 15))
    return all(each.range_m is None for each in result.detections)


def tilted(rng: Generator) -> bool:
    tilt, turn = np.radians(rng.uniform(3, 15)), rng.uniform(0, 2 * np.pi)
    positions = positions_of(rng.choice([KRAKEN, "uca:8:0.6wl"]))
    positions[:, 2] = np.tan(tilt) * positions[:, :2] @ [np.cos(turn), np.sin(turn)]
    result = observe(rng, positions, field(wave(positions, rng.uniform(0, 360), 35)), (0, 0))
    elevations = [each.elevation_deg or 0 for each in result.detections]
    return len(elevations) == 1 and abs(elevations[0] - 35) < 3 and not says(result, "grating")


def coherent_scene(rng: Generator) -> bool:
    """Three to five coherent sources, near and far, at 0 dB before an ideal line."""
    size = int(rng.choice([16, 32]))
    positions, count = positions_of(f"ula:{size}:0.5wl"), int(rng.integers(3, 6))
    azimuths = np.degrees(np.arcsin(_apart(rng, count, 3 / size, -0.85, 0.85)))
    distances = np.where(rng.random(count) < 0.4, 1e7, size / 2 * 2 ** rng.uniform(-1, 3, count))
    waves = [wave(positions, a, 0, r) for a, r in zip(azimuths, distances, strict=True)]
    together = np.exp(2j * np.pi * rng.random(count)) @ waves
    return finds(
        observe(rng, positions, field(together, snr_db=0), (0, 0), 100), azimuths, 60 / size
    )


def moving(rng: Generator) -> bool:
    """Two sources at 20 dB that each cross up to a fifth of a beamwidth within the window."""
    size = int(rng.choice([8, 16, 32]))
    positions, sines = positions_of(f"ula:{size}:0.5wl"), _apart(rng, 2, 5 / size, -0.8, 0.8)
    paths = sines[:, None] + rng.uniform(0.05, 0.2) / size * np.linspace(-1, 1, 10)
    signal = field(*(wave(positions, a) for a in np.degrees(np.arcsin(paths)).ravel()), snr_db=10)
    return finds(observe(rng, positions, signal, (0, 0)), np.degrees(np.arcsin(sines)), 0.5)


def weak_beside_strong(rng: Generator) -> bool:
    """At 30 and 8 dB, on 16 antennas within ±1 dB and ±8°."""
    positions = positions_of("ula:16:0.5wl")
    azimuths = rng.permutation(_apart(rng, 2, 20, -55, 55))
    signal = field(*(wave(positions, azimuth) for azimuth in azimuths), snr_db=[30, 8])
    return finds(observe(rng, positions, signal, (1, 8)), azimuths, 1.5)


def noise_continuum(rng: Generator) -> bool:
    """One source, in noise whose eigenvalues slope evenly through 6 dB."""
    positions, azimuth, signal = _lone_source(rng, ["ula:16:0.5wl", "ula:24:0.5wl"])
    modes = np.linalg.qr(rng.normal(size=(len(positions),) * 2 + (2,)) @ [1, 1j])[0]
    noise = modes * np.linspace(0, 3, len(positions)) @ modes.conj().T
    return finds(observe(rng, positions, signal + noise), [azimuth], 1)


def _some_array(rng: Generator, count: int = 1) -> tuple[Reals, Reals]:
    """Of 5 to 48 elements, and azimuths well apart."""
    array = rng.choice([KRAKEN, "uca:8:0.6wl", *(f"ula:{size}:0.5wl" for size in (8, 16, 48))])
    if array.startswith("ula"):
        return positions_of(array), rng.permutation(_apart(rng, count, 35, -55, 55))
    return positions_of(array), rng.uniform(0, 360) + _apart(rng, count, 70, 0, 290)


def _clutter(rng: Generator, positions: Reals, level_db: float) -> Complexes:
    """Thirty waves from all around, each weaker than the last, with this much power in all."""
    powers = 1 / np.arange(3, 33)
    waves = [wave(positions, rng.uniform(0, 360), rng.uniform(0, 40)) for _ in powers]
    amplitudes = np.sqrt(10 ** (level_db / 10) * powers / powers.sum())
    return (amplitudes * np.exp(2j * np.pi * rng.random(len(powers))))[:, None] * waves


def among_scatterers(rng: Generator) -> bool:
    positions, (azimuth,) = _some_array(rng)
    vector = wave(positions, azimuth) + _clutter(rng, positions, rng.uniform(-25, -10)).sum(0)
    return finds(observe(rng, positions, field(vector)), [azimuth], 15)


def coupled(rng: Generator) -> bool:
    """One or two sources. Coupling falls with distance, from -20 to -12 dB at half a wavelength."""
    positions, azimuths = _some_array(rng, int(rng.integers(1, 3)))
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    strength = 10 ** (rng.uniform(-20, -12) / 20) * np.exp(2j * np.pi * rng.random())
    coupling = strength * np.exp(-2j * np.pi * distances) / np.maximum(2 * distances, 1)
    np.fill_diagonal(coupling, 1)
    signal = field(*(coupling @ wave(positions, azimuth) for azimuth in azimuths))
    return finds(observe(rng, positions, signal), azimuths, 15)


def unevenly_lit(rng: Generator) -> bool:
    """A near source whose level wanders by 2 to 5 dB RMS along a line, and its phase by 10°."""
    size, azimuth = int(rng.choice([16, 32, 64])), rng.uniform(-40, 40)
    positions, along = positions_of(f"ula:{size}:0.4wl"), np.linspace(0, np.pi, size)
    ripples = np.cos(np.arange(1, 9)[:, None] * along + rng.uniform(0, 2 * np.pi, (2, 8, 1)))
    level, phase = (rng.normal(size=(2, 8, 1)) / np.arange(1, 9)[:, None] * ripples).sum(axis=1)
    gains = 10 ** (rng.uniform(2, 5) / 20 * level / level.std())
    gains = gains * np.exp(1j * np.radians(10) * phase / phase.std())
    vector = gains * wave(positions, azimuth, 0, 0.4 * size * rng.uniform(0.6, 2))
    snapshots = int(rng.choice([1, 8, 2000]))
    result = observe(rng, positions, field(vector, snr_db=25), snapshots=snapshots)
    return finds(result, [azimuth], 5)


def echo_on_any_array(rng: Generator) -> bool:
    positions, azimuths = _some_array(rng, 2)
    direct, reflected = (wave(positions, azimuth) for azimuth in azimuths)
    both = direct + 0.5 * np.exp(2j * np.pi * rng.random()) * reflected
    return finds(observe(rng, positions, field(both), (1, 5)), azimuths, 15)


def unequal_pair(rng: Generator) -> bool:
    positions, azimuths = _some_array(rng, 2)
    levels_db = 25, 25 - rng.uniform(5, 15)
    signal = field(*(wave(positions, azimuth) for azimuth in azimuths), snr_db=levels_db)
    return finds(observe(rng, positions, signal, (2, 10)), azimuths, 15)


CASES: dict[str, tuple[Case, float]] = {
    "Circle of 5: a source and its -6 dB echo, 60° or more away, are both found": (echo, 0.9),
    "One source, with errors up to ±2 dB and ±15°, is not split": (not_split, 0.98),
    "The same draws no warning of a misfit": (sound_array, 0.98),
    "Random channel phases draw that warning": (random_phases, 0.9),
    "Ideal circles of 4 to 6: all of M - 1 level sources at 10 dB are found": (full_circle, 0.9),
    "Circle of 5: two or three independent sources are all found": (several, 0.95),
    "The same, with errors up to ±3 dB and ±20°": (several_badly_matched, 0.8),
    "Ideal circle of 5: of four at 24 to 4 dB, three or all are found": (falling_levels, 0.85),
    "Noise from the whole horizon or sphere gives no detection": (diffuse_alone, 0.95),
    "One source in such noise is found alone": (source_in_diffuse, 0.9),
    "The elevation bar of a source on the horizon covers it": (horizon, 0.9),
    "So does that of a source at 0° to 70°": (raised, 0.9),
    "A source within the nearest range gives itself or nothing, and a warning": (too_near, 0.9),
    "One snapshot of noise gives no detection": (one_snapshot, 0.98),
    "A plane wave on four elements, with either size of error, has no range": (no_range, 0.99),
    "An ideal circle tilted by 3° to 15° gives the right side": (tilted, 0.95),
    "Ideal line: 3 to 5 coherent sources, near and far, are all found": (coherent_scene, 0.95),
    "Ideal line: two sources that move within the window stay two": (moving, 0.95),
    "A source is found 22 dB below another, with errors up to ±8°": (weak_beside_strong, 0.9),
    "One source in noise with sloping eigenvalues is found alone": (noise_continuum, 0.9),
    "One source among scatterers, together 10 to 25 dB weaker, is alone": (among_scatterers, 0.9),
    "So is a near source whose level wanders by 2 to 5 dB along a line": (unevenly_lit, 0.9),
    "One or two sources are counted through coupling of up to -12 dB": (coupled, 0.9),
    "5 to 48 elements within ±5°: a source and its -6 dB echo": (echo_on_any_array, 0.9),
    "Within ±2 dB and ±10°: two sources that differ by 5 to 15 dB": (unequal_pair, 0.9),
}


def success_rate(case: Case, trials: int) -> float:
    return float(np.mean([case(np.random.default_rng(seed)) for seed in range(trials)]))
