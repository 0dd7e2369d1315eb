"""Snapshots made straight from distances, with none of the product's steering code.

The wavelength is 1 m. A source is (azimuth°, range m) or (azimuth°, range m, elevation°), and a
range of None is the far field.
"""

import numpy as np

CARRIER = 299_792_458.0


def line(count, spacing=0.5):
    return np.outer(spacing * (np.arange(count) - (count - 1) / 2), [0, 1, 0])


def circle(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def panel(side, spacing=0.5):
    ticks = spacing * (np.arange(side) - (side - 1) / 2)
    return np.array([(0, y, z) for z in ticks for y in ticks])


def response(positions, azimuth, distance=None, elevation=0, wave="spherical"):
    az, el = np.radians([azimuth, elevation])
    toward = np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])
    along = positions @ toward
    if distance is None:
        return np.exp(2j * np.pi * along)
    if wave == "fresnel":
        return np.exp(2j * np.pi * (along - ((positions**2).sum(1) - along**2) / (2 * distance)))
    paths = np.linalg.norm(distance * toward - positions, axis=1)
    return np.exp(-2j * np.pi * (paths - distance)) * (distance / paths if wave == "1/r" else 1)


def responses(positions, sources, wave="spherical"):
    rows = [response(positions, *source, wave=wave) for source in sources]
    return np.array(rows).reshape(len(sources), len(positions))


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def source_covariance(count, snr_db=0, correlation=0):
    levels = np.broadcast_to(10 ** (np.asarray(snr_db) / 20), count)
    return (correlation + (1 - correlation) * np.eye(count)) * np.outer(levels, levels)


def draw(
    rng, positions, sources, snapshots=100, snr_db=0, correlation=0, wave="spherical", gains=1
):
    own, common = gaussian(rng, snapshots, len(sources)), gaussian(rng, snapshots, 1)
    signals = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    received = signals * 10 ** (np.asarray(snr_db) / 20) @ responses(positions, sources, wave)
    return (received * gains + gaussian(rng, snapshots, len(positions))).astype(np.complex64)


def exact_covariance(positions, sources, wave="spherical", correlation=0):
    rows = responses(positions, sources, wave)
    powers = source_covariance(len(sources), 0, correlation)
    return rows.T @ powers @ rows.conj() + np.eye(len(positions))


def by_azimuth(result):
    return sorted(result.detections, key=lambda detection: detection.azimuth_deg)
