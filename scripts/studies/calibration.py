"""What a calibration from several places gains, on solved dipole arrays and on a real rail."""

import argparse
import contextlib
import csv
import io
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import arrayloc
from pipeline.app import cli
from pipeline.model.types import Complexes, Indices, Reals
from pipeline.parsing.calibration_tables import read_pattern
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from scripts.targets import Row, markdown, target_table

CHECKOUT = Path(__file__).parents[2]
SNAPSHOTS, SNR_DB, LEAST_APART_DEG = 4096, 20, 30
RAIL_HZ, RAIL_FIRST_SCAN = 1844.75e6, "181218-06"  # earlier scans have another geometry


@dataclass(frozen=True)
class Case:
    antennas: str
    array: str
    places: int
    widest_deg: int = 180
    target_deg: float | None = None  # None is "no worse than uncalibrated"

    @property
    def azimuths(self) -> Indices:
        edge = self.widest_deg
        return np.linspace(-edge, edge, self.places, endpoint=edge < 180).round().astype(int)

    @property
    def table(self) -> Complexes:
        """The solver's response from -180° to 179°, at a wavelength of 1 m."""
        entries = read_pattern(CHECKOUT / "tests/calibration/antennas" / f"{self.antennas}.csv")
        table = np.array([list(entry.values.values()) for entry in entries])
        return table / np.sqrt(np.mean(np.abs(table) ** 2))


CASES = (
    Case("circle5", "uca:5:0.34", 12, target_deg=0.1),
    Case("line8", "ula:8:0.4", 12, 60, target_deg=0.1),
    Case("circle5-masts", "uca:5:0.34", 36, target_deg=0.3),
    Case("circle5-masts", "uca:5:0.34", 12),
)


@dataclass(frozen=True)
class Score:
    counted: float  # the share of scenes with the right number of sources
    errors_deg: Reals  # of the detection nearest each source, in every scene with any
    covered: float  # by the 95% bars

    @property
    def rms_deg(self) -> float:
        return float(np.sqrt(np.mean(self.errors_deg**2)))

    @property
    def median_deg(self) -> float:
        return float(np.median(self.errors_deg))

    def cells(self) -> list[str]:
        errors = f"{self.rms_deg:.2f}°", f"{self.median_deg:.2f}°"
        return [f"{self.counted:.0%}", *errors, f"{self.covered:.0%}"]


def score(results: Sequence["arrayloc.Result"], truths: Sequence[Sequence[float]]) -> Score:
    errors, covered = [], []
    for result, truth in zip(results, truths, strict=True):
        found = result.detections[: len(truth)]
        for azimuth in truth:
            misses = [abs((each.azimuth_deg - azimuth + 180) % 360 - 180) for each in found]
            bar = found[np.argmin(misses)].azimuth_std_deg if found else None
            errors += [min(misses)] if found else []
            covered.append(bar is not None and min(misses) <= 1.96 * bar)
    counts = [len(r.detections) == len(t) for r, t in zip(results, truths, strict=True)]
    return Score(float(np.mean(counts)), np.array(errors), float(np.mean(covered)))


def record(rng: np.random.Generator, responses: Complexes) -> Complexes:
    signals, noise = (rng.normal(size=(SNAPSHOTS, 2 * n)).view(complex) for n in responses.shape)
    return ((10 ** (SNR_DB / 20) * signals @ responses + noise) / np.sqrt(2)).astype("c8")


def calibrate(folder: Path, lines: Sequence[str], *options: str) -> Path:
    (folder / "places.csv").write_text("\n".join(lines))
    path = folder / "calibration.toml"
    words = ["--places", str(folder / "places.csv"), "--out", str(path), "--overwrite", *options]
    with contextlib.redirect_stderr(io.StringIO()) as said:
        if cli.main(["calibrate", *words]):
            raise RuntimeError(said.getvalue())
    return path


def calibrate_case(rng: np.random.Generator, folder: Path, case: Case) -> Path:
    lines, table = ["file,azimuth_deg"], case.table
    for azimuth in case.azimuths:
        np.save(folder / f"at{azimuth}.npy", record(rng, table[[azimuth + 180]]))
        lines.append(f"at{azimuth}.npy,{azimuth}")
    return calibrate(folder, lines, "--array", case.array, "--frequency", str(SPEED_OF_LIGHT))


def pairs(rng: np.random.Generator, widest_deg: int) -> Iterator[Indices]:
    while True:
        pair = rng.integers(-widest_deg, widest_deg, 2)
        if abs((pair[0] - pair[1] + 180) % 360 - 180) >= LEAST_APART_DEG:
            yield pair


def dipoles(folder: Path, case: Case, trials: int) -> tuple[Score, Score]:
    """Two sources, without and with the calibration."""
    rng, table = np.random.default_rng(0), case.table
    path = calibrate_case(rng, folder, case)
    truths = [pair for pair, _ in zip(pairs(rng, case.widest_deg), range(trials), strict=False)]
    scenes = [record(rng, table[pair + 180]) for pair in truths]
    before, after = (
        score(
            [arrayloc.locate(x, case.array, SPEED_OF_LIGHT, calibration=given) for x in scenes],
            [pair.tolist() for pair in truths],
        )
        for given in (None, path)
    )
    return before, after


def rail(folder: Path, recordings: Path) -> Iterator[tuple[str, Score, Score]]:
    """Calibrated on a third of the files, chosen in several ways, and scored on the rest."""
    with (recordings / "truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"] >= RAIL_FIRST_SCAN]
    numbers = np.arange(len(rows))
    thirds = {
        "every third scan": numbers // 3 % 3 == 0,
        "a random third": np.random.default_rng(0).permutation(numbers) % 3 == 0,
        "the farthest third": numbers < len(rows) // 3,
        "the right-hand tag": numbers % 3 == 0,
        "the middle tag": numbers % 3 == 1,
    }

    def locate(row: dict[str, str], path: Path | None) -> "arrayloc.Result":
        samples, array = np.load(recordings / row["file"]), recordings / row["array"]
        return arrayloc.locate(samples, array, RAIL_HZ, calibration=path)

    plain = [locate(row, None) for row in rows]
    for name, used in thirds.items():
        lines = ["file,array,azimuth_deg,range_m"] + [
            f"{recordings / r['file']},{recordings / r['array']},{r['azimuth_deg']},{r['range_m']}"
            for r in (rows[n] for n in numbers[used])
        ]
        path, rest = calibrate(folder, lines, "--frequency", str(RAIL_HZ)), numbers[~used]
        truths = [[float(rows[n]["azimuth_deg"])] for n in rest]
        after = [locate(rows[n], path) for n in rest]
        yield name, score([plain[n] for n in rest], truths), score(after, truths)


def study(folder: Path, trials: int, recordings: Path) -> bool:
    table, targets = [], []
    for case in CASES:
        before, after = dipoles(folder, case, trials)
        name = f"{case.antennas}, {case.places} places"
        table.append([name, *before.cells(), *after.cells()])
        limit = case.target_deg or before.rms_deg
        least = 0.9 if case.target_deg else before.counted
        measured = f"{after.rms_deg:.2f}°, counted in {after.counted:.0%}"
        met = after.rms_deg <= limit and after.counted >= least
        targets.append(Row(name, measured, f"{limit:.2f}°, {least:.0%}", met))
    for name, before, after in rail(folder, recordings) if recordings.is_dir() else ():
        table.append([f"rail, {name}", *before.cells(), *after.cells()])
        measured = f"bars cover {after.covered:.0%}, median {after.median_deg:.2f}°"
        met = after.covered >= 0.8 and after.median_deg <= before.median_deg
        targets.append(Row(f"rail, {name}", measured, f"80%, {before.median_deg:.2f}°", met))
    figures = ("count right", "RMS", "median", "bars cover")
    header = ("Case", *(f"{when}: {each}" for when in ("Before", "After") for each in figures))
    print(markdown(header, table), target_table(targets), sep="\n\n")
    return all(row.met for row in targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="for each case (default: 100)")
    trials = parser.parse_args().trials
    shared = os.environ.get("ARRAYLOC_RECORDINGS", CHECKOUT.parent / "shared" / "recordings")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        sys.exit(not study(Path(folder), trials, Path(shared).resolve() / "rfid-rail50"))


if __name__ == "__main__":
    main()
