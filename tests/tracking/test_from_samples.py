"""The tracker behind the real estimator. scripts/studies/tracking.py runs more seeds."""

import numpy as np
import pytest

from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from scripts.studies import tracking_cases as cases
from sources import SourceOptions
from sources.simulator import open_scene


def test_crossing_sources_keep_their_ids():
    kept, merged_s = np.transpose([cases.crossing(seed) for seed in range(8)])
    assert merged_s.min() > 0.2
    assert kept.all()


@pytest.mark.parametrize(
    "case",
    [
        cases.one_id_across_180,
        cases.one_id_overhead,
        cases.one_id_from_far_to_near,
        cases.bursts_keep_their_ids,
        cases.one_id_on_two_antennas,
        cases.beacon_is_tracked_by_its_third_burst,
        cases.radios_take_turns,
        cases.a_count_too_high_makes_no_ghost,
    ],
)
def test_ids_hold(case):
    assert all(map(case, range(2)))


@pytest.mark.parametrize("imperfect", [False, True])
def test_a_level_sources_bar_reaches_the_horizon(imperfect):
    assert cases.horizon_coverage(0, imperfect) > 0.9


def test_noise_makes_no_track():
    _, tracks = cases.noise(5000)
    assert tracks == 0


def test_on_the_default_scene_tracks_beat_detections_with_honest_error_bars():
    source, step = open_scene("default", SourceOptions()), Step(StepSettings(), "default")
    messages = [e.message() for frame in source.frames(0, 1_000_000) for e in step.process(frame)]
    assert {track["id"] for message in messages for track in message["tracks"]} == {1, 2, 3, 4}
    assert [track["range_m"] is None for track in messages[20]["tracks"]].count(False) == 2
    truths = source.scene.truths(np.array([message["time_s"] for message in messages]))

    def errors_and_bars(kind):
        return np.transpose(
            [
                (
                    min(abs(found["azimuth_deg"] - s.azimuth_deg) for s in truth),
                    found["azimuth_std_deg"],
                )
                for message, truth in zip(messages, truths, strict=True)
                for found in message[kind]
            ]
        )

    (errors, bars), (detection_errors, _) = map(errors_and_bars, ("tracks", "detections"))
    assert np.mean(errors**2) < np.mean(detection_errors**2)
    assert 0.92 < np.mean(errors < 1.96 * bars) < 0.99
