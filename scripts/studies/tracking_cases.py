"""Hard cases for the tracker, played from simulated samples through the worker's own step."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.estimation.settings import EstimatorSettings
from pipeline.parsing.quantities import Span
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from sources import SourceOptions, open_source

Message = dict[str, Any]

WINDOW, HOP, RATE_HZ = 512, 128, 12_800  # 40 ms, a hundred times a second
CIRCLE = "uca:5:0.29wl"


class Crossing(NamedTuple):
    kept_ids: bool
    merged_s: float


def play(
    array: str,
    seconds: float,
    sources: str,
    seed: int,
    imperfect: bool = False,
    count: int | None = None,
) -> Iterator[Message]:
    """An `imperfect` array has the errors of channels matched to ±1 dB and ±2°."""
    head = f'array = "{array}"\nfrequency = 1e9\nrate = {RATE_HZ}\nduration = {seconds}\n'
    head += "gain_error_db = 0.58\nphase_error_deg = 1.15\n" * imperfect
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.toml")
        path.write_text(f"{head}seed = {seed}\nsource = [{sources}]")
        source = open_source([f"sim:{path}"], SourceOptions(frame_snapshots=4096))
    settings = StepSettings(
        window=Span(WINDOW), hop=Span(HOP), estimator=EstimatorSettings(sources=count or "auto")
    )
    step = Step(settings, "case")
    for frame in filter(None, source.frames()):
        for estimate in step.process(frame):
            yield estimate.message()


def ids(messages: Iterable[Message]) -> set[int]:
    return {track["id"] for message in messages for track in message["tracks"]}


def crossing(
    seed: int, seconds: float = 3.0, contrast_db: float = 0.0, snr_db: float = -3.0
) -> Crossing:
    """Two sources swap places, 30° apart, before an array whose beam is 13° wide."""
    sources = ",".join(
        f"{{times = [0, {seconds}], azimuth_deg = [{start}, {-start}], snr_db = {level}}}"
        for start, level in ((-15, snr_db), (15, snr_db - contrast_db))
    )
    messages = list(play("ula:8:0.5wl", seconds, sources, seed))
    before, after = (
        [track["id"] for track in sorted(message["tracks"], key=lambda t: t["azimuth_deg"])]
        for message in (messages[len(messages) // 6], messages[-1])
    )
    merged = sum(len(message["detections"]) == 1 for message in messages)
    return Crossing(len(before) == 2 and after == before[::-1], merged * HOP / RATE_HZ)


def one_id_across_180(seed: int) -> bool:
    source = "{times = [0, 1.5], azimuth_deg = [160, 200], elevation_deg = 10}"
    messages = list(play("uca:7:0.5wl", 1.5, source, seed))
    return ids(messages) == {1} and math.isclose(
        messages[-1]["tracks"][0]["azimuth_deg"], -160, abs_tol=3
    )


def one_id_overhead(seed: int) -> bool:
    source = "{times = [0, 1.5], x = [-100, 100], z = 200}"
    return ids(play("uca:7:0.5wl", 1.5, source, seed)) == {1}


def one_id_from_far_to_near(seed: int) -> bool:
    source = "{times = [0.5, 2], azimuth_deg = [20, 10], range = [inf, 2]}"
    messages = list(play("ula:16:0.5wl", 2, source, seed))
    if ids(messages) != {1}:
        return False
    far_m, near_m = (messages[index]["tracks"][0]["range_m"] for index in (30, -1))
    return far_m is None and math.isclose(near_m, 2, rel_tol=0.1)


def bursts_keep_their_ids(seed: int) -> bool:
    """One source is on a fifth of the time, and another speaks once in a pause."""
    sources = (
        "{times = [0, 4], azimuth_deg = [-10, -2], vanishes = 0.2, every = 1},"
        "{azimuth_deg = 8, appears = 2.5, vanishes = 2.7}"
    )
    messages = play("ula:8:0.5wl", 4.2, sources, seed)
    seen = {
        (track["id"], track["azimuth_deg"] > 3)
        for message in messages
        for track in message["tracks"]
        if not track["coasting"]
    }
    return seen == {(1, False), (2, True)}


def one_id_on_two_antennas(seed: int) -> bool:
    return ids(play("ula:2:0.5wl", 1.5, "{azimuth_deg = 30, snr_db = 15}", seed)) == {1}


def beacon_is_tracked_by_its_third_burst(seed: int) -> bool:
    keying = "appears = 0.113, vanishes = 0.118, every = 0.5"
    source = f"{{azimuth_deg = {47 * seed}, snr_db = 15, {keying}}}"
    messages = list(play(CIRCLE, 2.2, source, seed, imperfect=True))
    return ids(messages) == ids(m for m in messages if m["time_s"] < 1.2) == {1}


def radios_take_turns(seed: int) -> bool:
    """They are 5° apart, and each speaks twice."""
    sources = ",".join(
        f"{{azimuth_deg = {47 * seed + 5 * turn}, snr_db = 10, appears = {0.6 * turn}, "
        f"vanishes = {0.6 * turn + 0.4}, every = 1.2}}"
        for turn in (0, 1)
    )
    heard = {
        (track["id"], (message["time_s"] + 0.1) % 1.2 > 0.6)
        for message in play(CIRCLE, 2.3, sources, seed, imperfect=True)
        for track in message["tracks"]
        if not track["coasting"]
    }
    return heard == {(1, False), (2, True)}


def a_count_too_high_makes_no_ghost(seed: int) -> bool:
    source = f"{{azimuth_deg = {47 * seed}, snr_db = 15}}"
    return ids(play(CIRCLE, 0.4, source, seed, imperfect=True, count=2)) == {1}


def horizon_coverage(seed: int, imperfect: bool) -> float:
    """How often the 95% elevation bar of a level source's track reaches the horizon."""
    messages = play(CIRCLE, 1.5, f"{{azimuth_deg = {47 * seed}, snr_db = 10}}", seed, imperfect)
    tracks = [track for message in messages for track in message["tracks"]]
    covered = [abs(t["elevation_deg"] or 0) <= 1.96 * (t["elevation_std_deg"] or 0) for t in tracks]
    return sum(covered) / len(covered)


def noise(windows: int, array: str = "ula:8:0.5wl", seed: int = 0) -> tuple[int, int]:
    """The windows with a false detection, and the confirmed tracks."""
    alarms, confirmed = 0, set()
    for message in play(array, (WINDOW + (windows - 1) * HOP) / RATE_HZ, "", seed):
        alarms += bool(message["detections"])
        confirmed |= {track["id"] for track in message["tracks"]}
    return alarms, len(confirmed)
