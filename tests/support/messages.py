"""Estimates, fixes and statuses for tests of sinks."""

from pipeline.model.pose import Pose


def detection(azimuth_deg=30.02, **changes):
    return {
        "azimuth_deg": azimuth_deg,
        "azimuth_std_deg": 0.03,
        "elevation_deg": None,
        "elevation_std_deg": None,
        "range_m": 4.98,
        "range_std_m": 0.02,
        "snr_db": 3.1,
        "frequency_hz": None,
        "bandwidth_hz": None,
        "bearing_deg": None,
    } | changes


def track(**changes):
    unknown = dict.fromkeys(["elevation_rate_deg_s", "range_rate_m_s", "z_m"])
    known = {"azimuth_rate_deg_s": -1.5, "x_m": 4.3, "y_m": 2.5, "age_s": 2.0, "coasting": False}
    return {"id": 7} | detection() | unknown | known | changes


def estimate(seq=0, **changes):
    return {
        "v": 1,
        "type": "estimate",
        "stream": "roof",
        "run": "a",
        "seq": seq,
        "end_sample": 4096 + 1024 * seq,
        "snapshots": 4096,
        "time_s": 0.5 + seq,
        "utc": None,
        "detections": [detection()],
        "tracks": [track()],
        "warnings": [],
        "pose": None,
    } | changes


def pose(latitude_deg=48.0, longitude_deg=11.0, heading_deg=90.0, **others):
    return Pose(latitude_deg, longitude_deg, heading_deg=heading_deg, **others).to_message()


def fix(seq=0, **changes):
    return {
        "v": 1,
        "type": "fix",
        "stream": "fuse",
        "run": "f",
        "seq": seq,
        "id": 1,
        "utc": "2026-01-02T03:04:05.500000Z",
        "time_s": 0.5 + seq,
        "latitude_deg": 48.01,
        "longitude_deg": 11.02,
        "east_m": None,
        "north_m": None,
        "up_m": None,
        "semi_major_m": 120.0,
        "semi_minor_m": 30.0,
        "orientation_deg": 60.0,
        "frequency_hz": 446.1e6,
        "streams": ["roof", "mast"],
    } | changes


def status(**changes):
    return {
        "v": 1,
        "type": "status",
        "stream": "roof",
        "run": "a",
        "state": "running",
        "live": True,
        "complete": False,
        "time_s": 1.0,
        "progress": None,
        "input_rate_hz": 2.4e6,
        "estimate_rate_hz": 100.0,
        "lag_s": 0.003,
        "counters": {"samples_sent": 9000, "samples_dropped": 0},
        "warnings": [],
        "notes": [],
    } | changes
