"""How close fixes come to the emitters, and how often their ellipses hold them.

python -m scripts.studies.fusion
"""

import json
import math
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import arrayloc
from pipeline.fusion.bearings import Report
from pipeline.fusion.fix import Fix
from pipeline.fusion.fuser import Fuser
from pipeline.fusion.geodesy import Plane
from pipeline.model.pose import Pose
from pipeline.records import Estimate, utc_text
from scripts.studies import fusion_scenes as scenes
from scripts.studies.fusion_scenes import DRIVE_EMITTER, SIGMAS_95, TRIANGLE, Place, error_m, sigmas
from scripts.targets import markdown

_ARRAY, _CARRIER_HZ, _RATE_HZ = "uca:5:20cm", 433.92e6, 4000.0
_ORIGIN, _START_S = Pose(60.2, 24.9), 1.7e9


def _summary(name: str, runs: Iterable[tuple[list[Fix], Any, Sequence[float]]]) -> list[str]:
    """Each run is its fixes, the emitters, and the bound for each emitter."""
    ratios, reaches, are_counted = [], [], []
    for fixes, emitters, bounds in runs:
        are_counted.append(len({fix.id for fix in fixes}) == len(emitters))
        for fix in fixes:
            nearest = int(np.argmin([error_m(fix, emitter) for emitter in emitters]))
            ratios.append(error_m(fix, emitters[nearest]) / bounds[nearest])
            reaches.append(sigmas(fix, emitters[nearest]))
    inside = np.mean(np.less(reaches, SIGMAS_95))
    rms = math.sqrt(np.mean(np.square(ratios)))
    return [name, f"{rms:.2f}", f"{inside:.0%}", f"{sum(are_counted)} of {len(are_counted)}"]


def _stations_case(
    name: str,
    stations: Sequence[Place],
    count: int,
    runs: int,
    *,
    updates: int = 12,
    error_deg: float = 1.0,
    lasting_deg: float = 0.0,
    is_told: bool = False,
    reversed_stations: Sequence[int] = (),
    echo_share: float = 0.0,
) -> list[str]:
    random, results = np.random.default_rng(1), []
    sound = [place for number, place in enumerate(stations) if number not in reversed_stations]
    for _ in range(runs):
        emitters = random.uniform(-400, 400, (count, 2)).tolist()
        offsets = lasting_deg * random.standard_normal(len(stations))
        offsets[list(reversed_stations)] += 180
        reports = scenes.watch(
            stations,
            emitters,
            random,
            updates=updates,
            error_deg=error_deg,
            offsets_deg=offsets,
            echo_share=echo_share,
        )
        fixes = scenes.fuse(reports, Fuser(lasting_deg if is_told else None))
        bounds = [
            scenes.bound_m(sound, one, math.hypot(error_deg, lasting_deg)) for one in emitters
        ]
        results.append((fixes, emitters, bounds))
    return _summary(name, results)


def _as_report(estimate: Estimate, name: str, pose: Pose) -> Report:
    message = estimate.message()
    return Report(name, estimate.time_s or 0.0, 0.1, pose, message["tracks"], message["detections"])


def _stations_from_samples(name: str, runs: int, snapshots: int, **options: Any) -> list[str]:
    """The bound is that of one window's bearings, which the trackers improve on."""
    random, results = np.random.default_rng(2), []
    for _ in range(runs):
        emitters, reports, errors_deg = random.uniform(-400, 400, (1, 2)).tolist(), [], []
        for number, place in enumerate(TRIANGLE):
            heading_deg = random.uniform(0, 360)
            azimuth_deg = math.remainder(heading_deg - scenes.bearing_deg(place, emitters[0]), 360)
            sources = [{"azimuth_deg": azimuth_deg, "snr_db": -3}]
            seed = int(random.integers(10**6))
            samples = arrayloc.simulate(
                _ARRAY, _CARRIER_HZ, sources, snapshots=snapshots, seed=seed
            )
            stream = arrayloc.Stream(
                _ARRAY, _CARRIER_HZ, rate=_RATE_HZ, window=800, hop=400, **options
            )
            pose = Pose(east_m=place[0], north_m=place[1], heading_deg=heading_deg)
            reports += [_as_report(one, str(number), pose) for one in stream.push(samples)]
            bound = arrayloc.bound(_ARRAY, _CARRIER_HZ, sources, snapshots=800)[0]
            errors_deg.append(bound.azimuth_std_deg or math.nan)
        fixes = scenes.fuse(sorted(reports, key=lambda report: report.time_s))
        bound_m = scenes.bound_m(TRIANGLE, emitters[0], float(np.mean(errors_deg)))
        results.append((fixes, emitters, [bound_m]))
    return _summary(name, results)


def stations_table() -> str:
    case, ring = _stations_case, scenes.ring
    rough: dict[str, Any] = {"updates": 2, "error_deg": 0.2, "lasting_deg": 2.0}
    rows = [
        case("3 stations, 1 emitter", TRIANGLE, 1, 100, updates=4),
        case("3 stations, 2 emitters", TRIANGLE, 2, 60),
        _stations_from_samples("3 stations, from one window of samples", 200, 800),
        _stations_from_samples("the same, with `--array-error 0`", 200, 800, array_error=0),
        _stations_from_samples("3 stations, from samples, tracked for 6 s", 12, 24_000),
        case("6 stations, 2 of them reversed", ring(6), 1, 20, reversed_stations=(1, 4)),
        case("5 stations, a fifth of the bearings echoes", ring(5), 1, 30, echo_share=0.2),
        case("3 stations, headings 2° off", TRIANGLE, 1, 200, **rough),
        case("the same, with `--bearing-error 2`", TRIANGLE, 1, 200, is_told=True, **rough),
        case("5 stations, headings 2° off", ring(5), 1, 100, **rough),
        case("10 stations, 20 emitters, 0.5° of noise", ring(10), 20, 4, updates=20, error_deg=0.5),
    ]
    return markdown(("Stations", "Error / bound", "In the ellipse", "Runs with one id each"), rows)


def _drive_row(name: str, runs: list[list[Fix]]) -> list[str]:
    errors = [error_m(fixes[-1], DRIVE_EMITTER) for fixes in runs]
    inside = sum(sigmas(fixes[-1], DRIVE_EMITTER) < SIGMAS_95 for fixes in runs)
    single = sum(len({fix.id for fix in fixes}) == 1 for fixes in runs)
    counts = (f"{count} of {len(runs)}" for count in (inside, single))
    return [name, f"{np.median(errors):.0f} m", f"{max(errors):.0f} m", *counts]


def write_drive(folder: Path, random: np.random.Generator, rate_hz: float = _RATE_HZ) -> None:
    """drive.sigmf-meta and drive.gpx. For a second in five, the wave comes from anywhere."""
    times = np.arange(round(120 * rate_hz)) / rate_hz
    east, north = 12 * (np.minimum(times, 60) - 60), 12 * np.maximum(times - 60, 0)
    bearings = np.arctan2(DRIVE_EMITTER[0] - east, DRIVE_EMITTER[1] - north)
    echoes = np.where(random.random(120) < 0.2, random.uniform(0, math.tau, 120), np.nan)
    bearings = np.where(np.isnan(echo := echoes[times.astype(int)]), bearings, echo)
    azimuths = np.where(times < 60, math.pi / 2, 0.0) - bearings
    phases = np.cos(azimuths[:, None] - math.tau * np.arange(5) / 5) * 0.2 * _CARRIER_HZ / 299792458
    noise = random.standard_normal((len(times), 6, 2)).view(complex)[..., 0]
    samples = noise[:, :1] * np.exp(1j * math.tau * phases) + noise[:, 1:]
    samples.astype("<c8").tofile(folder / "drive.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 5, "core:sample_rate": rate_hz}
    capture = {
        "core:sample_start": 0,
        "core:frequency": _CARRIER_HZ,
        "core:datetime": utc_text(_START_S),
    }
    meta = {"global": about | {"core:version": "1.0.0"}, "captures": [capture], "annotations": []}
    (folder / "drive.sigmf-meta").write_text(json.dumps(meta))
    poses = [Plane(_ORIGIN).pose_at(*scenes.road(second)) for second in range(121)]
    points = "".join(
        f'<trkpt lat="{pose.latitude_deg}" lon="{pose.longitude_deg}">'
        f"<time>{utc_text(_START_S + second)}</time></trkpt>"
        for second, pose in enumerate(poses)
    )
    (folder / "drive.gpx").write_text(
        f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>'
    )


def _drive_from_samples(random: np.random.Generator) -> list[Fix]:
    with tempfile.TemporaryDirectory() as name:
        write_drive(folder := Path(name), random)
        recording = arrayloc.read(folder / "drive.sigmf-meta", _ARRAY, gps=folder / "drive.gpx")
        estimates = arrayloc.Stream(window=400, hop=400).replay(recording)
        fixes = scenes.fuse(_as_report(one, "car", one.pose) for one in estimates if one.pose)
    return [scenes.on_plane(fix, _ORIGIN) for fix in fixes]


def drive_table() -> str:
    random = np.random.default_rng(3)
    cases: dict[str, dict[str, Any]] = {
        "5 bearings a second": {},
        "1 bearing a second": {"rate_hz": 1},
        "all echoes from one wall": {"reflector": (-300, 300)},
        "errors that last 3 s": {"correlation_s": 3},
        "heading 1° off": {"offset_deg": 1},
    }
    rows = [
        _drive_row(name, [scenes.fuse(scenes.drive(random, **options)) for _ in range(12)])
        for name, options in cases.items()
    ]
    rows.append(
        _drive_row("from samples at 0 dB, and GPX", [_drive_from_samples(random) for _ in range(3)])
    )
    return markdown(("Drive", "Median error", "Worst", "In the ellipse", "Runs with one id"), rows)


if __name__ == "__main__":
    print(stations_table(), end="\n\n", flush=True)
    print(drive_table())
