"""`auto` on other people's recordings, counting the sources itself and without a calibration."""

import csv
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import arrayloc
from scripts.targets import markdown

# A result, and each true source's azimuth in degrees.
Trial = tuple[arrayloc.Result, list[float]]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _each(folder: Path, locate: Callable[[dict[str, str]], arrayloc.Result]) -> Iterator[Trial]:
    return ((locate(row), [float(row["azimuth_deg"])]) for row in _rows(folder / "truth.csv"))


def aalto(folder: Path) -> Iterator[Trial]:
    def locate(row: dict[str, str]) -> arrayloc.Result:
        samples = loadmat(folder / row["file"])["X"]
        return arrayloc.locate(
            samples,
            "ula:9:0.12088",
            1.24e9,
            range_limits=(0.25, 30),
            azimuth_limits=(-60, 60),
        )

    return _each(folder, locate)


def bristol(folder: Path) -> Iterator[Trial]:
    echoes = np.load(folder / "echoes.npy")
    return _each(
        folder,
        lambda row: arrayloc.locate(
            echoes[int(row["row"])], "ula:64:0.00063", 5e6, wave_speed=6300, range_limits=(0.03, 1)
        ),
    )


def lofar(folder: Path) -> Iterator[Trial]:
    covariance = np.load(folder / "covariance.npy")
    result = arrayloc.locate_covariance(covariance, 195_000, folder / "positions.csv", 68359375)
    yield result, [float(row["azimuth_deg"]) for row in _rows(folder / "truth.csv")]


def powder(folder: Path) -> Iterator[Trial]:
    return _each(
        folder,
        lambda row: arrayloc.locate(
            np.load(folder / row["file"]), "ula:4:0.07935", 3.55e9, azimuth_limits=(-32, 32)
        ),
    )


def rfid(folder: Path) -> Iterator[Trial]:
    return _each(
        folder,
        lambda row: arrayloc.locate(
            np.load(folder / row["file"]), folder / row["array"], 1844.75e6
        ),
    )


def bluetooth(folder: Path) -> Iterator[Trial]:
    for tag in _rows(folder / "truth.csv"):
        for panel in _rows(folder / "panels.csv"):
            east, north = (float(tag[key]) - float(panel[key]) for key in ("east_m", "north_m"))
            samples = np.load(folder / f"{tag['point']}-panel{panel['panel']}.npy")
            array = folder / f"panel{panel['panel']}.csv"
            result = arrayloc.locate(samples, array, 2.44e9, elevation_limits=(-90, 0))
            yield result, [math.degrees(math.atan2(north, east))]


def microphones(folder: Path) -> Iterator[Trial]:
    return _each(
        folder,
        lambda row: arrayloc.locate(
            arrayloc.read(folder / row["file"]),
            folder / "positions.csv",
            wave_speed=343,
            channels="0-5",
            tune=2500,
            bandwidth=500,
        ),
    )


def _line(name: str, found: Iterator[Trial]) -> list[str]:
    trials, errors, bars = list(found), [], []
    for result, azimuths in trials:
        for detection in result.detections[: len(azimuths)]:
            errors.append(
                min(abs(math.remainder(detection.azimuth_deg - a, 360)) for a in azimuths)
            )
            bars.append(detection.azimuth_std_deg or 0)
    right = sum(len(result.detections) == len(azimuths) for result, azimuths in trials)
    warned = sum("fits no direction" in " ".join(result.warnings) for result, _ in trials)
    covered = np.count_nonzero(np.array(errors) < 1.96 * np.array(bars))
    return [
        name,
        f"{right} of {len(trials)}",
        f"{np.median(errors):.2f}°",
        f"{np.median(bars):.2f}°",
        f"{covered} of {len(errors)}",
        str(warned),
    ]


def table(recordings: Path) -> str:
    sets = {
        "aalto-ula9": aalto(recordings / "aalto-ula9"),
        "ble-panels": bluetooth(recordings / "ble-panels"),
        "bristol-ula64": bristol(recordings / "bristol-ula64"),
        "lofar-48": lofar(recordings / "lofar-48"),
        "mic-uca6, 500 Hz at 2.5 kHz": microphones(recordings / "mic-uca6"),
        "powder-ula4": powder(recordings / "powder-ula4"),
        "rfid-rail50": rfid(recordings / "rfid-rail50"),
    }
    header = "Recording", "Count right", "Median error", "Median bar", "95% bar covers", "Warned"
    return markdown(header, [_line(*each) for each in sets.items()])
