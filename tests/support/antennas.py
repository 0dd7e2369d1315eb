"""Recordings by the solver's dipole arrays, made with none of the product's steering code."""

from functools import cache
from pathlib import Path

import numpy as np

from tests.support.waves import gaussian

FOLDER = Path(__file__).parents[1] / "calibration" / "antennas"
ARRAYS = {"circle5": "uca:5:0.34", "circle5-masts": "uca:5:0.34", "line8": "ula:8:0.4"}


@cache
def _table(name):
    rows = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1)
    table = (rows[:, 2] + 1j * rows[:, 3]).reshape(-1, int(rows[:, 1].max()) + 1)
    return table / np.sqrt(np.mean(np.abs(table) ** 2))


def responses(name, azimuths):
    """At whole degrees, with a mean power of 1."""
    return _table(name)[(np.asarray(azimuths) + 180) % 360]


def record(rng, name, azimuths, snapshots=4096, snr_db=20):
    rows = responses(name, azimuths)
    signals = 10 ** (snr_db / 20) * gaussian(rng, snapshots, len(rows))
    return (signals @ rows + gaussian(rng, snapshots, rows.shape[1])).astype(np.complex64)


def survey(rng, folder, name, azimuths, labels=None, gains=1, snapshots=4096):
    """Writes a recording for each azimuth, and returns the table of places."""
    lines = ["file,azimuth_deg"]
    for number, azimuth in enumerate(azimuths):
        np.save(folder / f"{number}.npy", record(rng, name, [azimuth], snapshots) * gains)
        lines.append(f"{number}.npy,{azimuth if labels is None else labels[number]}")
    (folder / "places.csv").write_text("\n".join(lines) + "\n")
    return folder / "places.csv"
