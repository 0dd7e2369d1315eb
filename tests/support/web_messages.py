"""Made-up messages for the web sink, with only the keys that matter to a test spelt out."""

import numpy as np


def track(number=1, azimuth_deg=30.0, range_m=5.0, **others):
    return {
        "id": number,
        "azimuth_deg": azimuth_deg,
        "azimuth_std_deg": 0.2,
        "range_m": range_m,
        "range_std_m": None if range_m is None else 0.05,
    } | others


def estimate(*tracks, stream="roof", **others):
    return {"v": 1, "type": "estimate", "stream": stream, "tracks": list(tracks)} | others


def status(state="running", stream="roof", **others):
    return {"v": 1, "type": "status", "stream": stream, "state": state} | others


def view(peak_deg=30.0, limits=(-90, 90), points=361, stream="roof", **others):
    azimuths = np.linspace(*limits, points)
    return {
        "v": 1,
        "type": "view",
        "stream": stream,
        "positions_m": [[0, -0.5, 0], [0, 0, 0], [0, 0.5, 0]],
        "wavelength_m": 1.0,
        "azimuth_deg": list(limits),
        "spectrum_db": np.maximum(-30, -3 * np.abs(azimuths - peak_deg)).tolist(),
    } | others
