import json
from dataclasses import replace

import numpy as np
import pytest

from pipeline.conditioning.settings import ConditioningSettings
from pipeline.covariance.given import equivalent_snapshots
from pipeline.model.pose import Pose
from pipeline.model.samples import SAMPLE_TYPES
from pipeline.parsing.quantities import Span
from pipeline.records import TruePosition
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from tests.support.waves import CARRIER, draw, line

SAMPLES = draw(np.random.default_rng(0), line(6), [(20, None)], 4000, 10)
SETTINGS = StepSettings(window=Span(400), hop=Span(100))


def frames(samples=SAMPLES, size=256, first=0, **fields):
    fields = {"rate_hz": 1e3, "carrier_hz": CARRIER, "positions_m": line(6)} | fields
    return [Frame(samples[n : n + size], first + n, **fields) for n in range(0, len(samples), size)]


def run(feed, settings=SETTINGS, **conditioning):
    step = Step(replace(settings, conditioning=ConditioningSettings(**conditioning)), "roof")
    estimates = [estimate for frame in feed for estimate in step.process(frame)] + step.finish()
    return [estimate.message() for estimate in estimates], step


def azimuths(messages):
    return [found["azimuth_deg"] for message in messages for found in message["detections"]]


def test_an_estimate_is_plain_json_with_the_windows_centre_as_its_time():
    message = json.loads(json.dumps(run(frames(size=4000, utc_s=86400.0))[0][-1], allow_nan=False))
    expected = {"v": 1, "type": "estimate", "stream": "roof", "seq": 36, "end_sample": 4000}
    expected |= {"snapshots": 400, "time_s": 3.8, "utc": "1970-01-02T00:00:03.800000Z"}
    assert message | expected | {"warnings": []} == message
    assert message["tracks"][0]["azimuth_deg"] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("size", [1, 99, 4000])
def test_results_do_not_depend_on_the_frame_size(size):
    assert run(frames(size=size, full_scale=8.0))[0] == run(frames(full_scale=8.0))[0]


@pytest.mark.parametrize(("datatype", "most"), [("ci8", 127), ("ci16_le", 32767)])
@pytest.mark.parametrize(
    "conditioning",
    [
        {},
        {"channels": (0, 1, 2, 4), "remove_dc": True},
        {"conjugate": True},
        {"calibration": np.exp(0.01j * np.arange(6))},
        {"bandwidth_hz": 500.0},
    ],
)
def test_integers_give_what_their_floats_do(datatype, most, conditioning):
    steps = np.clip(np.rint(SAMPLES.view("f4") * most / 5), -most - 1, most)
    pairs = steps.astype(SAMPLE_TYPES[datatype][0]).view(SAMPLE_TYPES[datatype])
    messages, _ = run(frames(pairs, 333, full_scale=most), **conditioning)
    assert messages == run(frames(steps.view("c8"), 333, full_scale=most), **conditioning)[0]
    assert "clipping" in messages[-1]["warnings"][0]


def test_no_window_mixes_two_full_scales():
    feed = frames(SAMPLES[:500], full_scale=20.0)
    feed += frames(100 * SAMPLES[500:900], first=500, full_scale=2000.0)
    assert [(m["end_sample"], m["warnings"]) for m in run(feed)[0]] == [
        (400, []),
        (500, []),
        (900, []),
    ]


@pytest.mark.parametrize("window", ["all", Span(5000)])
def test_a_short_stream_gives_one_estimate(window):
    (message,) = run(frames(rate_hz=None), StepSettings(window=window))[0]
    assert (message["end_sample"], message["snapshots"], message["time_s"]) == (4000, 4000, None)


def test_no_window_spans_a_gap_unless_it_is_the_whole_file():
    feed = frames(SAMPLES[:550]) + frames(SAMPLES[:600], first=1030)
    messages, step = run(feed)
    assert [message["end_sample"] for message in messages] == [400, 500, 1500, 1600]
    assert step.counters["gaps"] == 1
    assert [m["snapshots"] for m in run(feed, StepSettings(window="all"))[0]] == [1150]


def test_a_retune_restarts_the_window_at_the_new_wavelength():
    retuned = draw(np.random.default_rng(1), 0.8 * line(6), [(20, None)], 600, 10)
    messages, step = run(
        frames(SAMPLES[:500]) + frames(retuned, first=500, carrier_hz=0.8 * CARRIER)
    )
    assert [message["end_sample"] for message in messages] == [400, 500, 900, 1000, 1100]
    assert azimuths(messages) == pytest.approx([20] * 5, abs=0.5)
    assert step.counters["retunes"] == 1


def test_dc_is_removed_where_the_source_advises_it_or_the_user_asks():
    offset = SAMPLES + np.complex64(4)
    assert len(azimuths(run(frames(offset))[0][:1])) == 2
    assert len(azimuths(run(frames(offset, has_dc=True), remove_dc=False)[0][:1])) == 2
    for messages, _ in (run(frames(offset, has_dc=True)), run(frames(offset), remove_dc=True)):
        assert azimuths(messages[:1]) == pytest.approx([20], abs=0.5)


def test_swapped_i_and_q_and_channel_errors_can_be_undone():
    gains = np.array([1, 2j, -1, 0.5, -1j, np.nan])
    faulty = np.nan_to_num(SAMPLES * gains).astype(np.complex64)
    swapped = (faulty.imag + 1j * faulty.real).astype(np.complex64)
    messages, _ = run(frames(swapped), conjugate=True, calibration=gains, channels=(0, 1, 2, 3, 4))
    assert azimuths(messages) == pytest.approx([20] * 37, abs=0.6)


def test_dead_and_clipping_channels_are_named_while_they_last():
    faulty = SAMPLES / np.float32(20)
    faulty[:1000, 2] = 0
    faulty[2000:3000, 4] = np.clip(20 * faulty[2000:3000, 4].real, -1, 1)
    messages, _ = run(frames(faulty, full_scale=1.0), channels=(1, 2, 3, 4, 5))
    said = {message["end_sample"]: " ".join(message["warnings"]) for message in messages}
    assert "Channel 2 is dead" in said[1000]
    assert "Channel 4 is clipping" in said[2500]
    assert said[2000] == said[3400] == ""


def test_nan_snapshots_are_counted():
    faulty = SAMPLES.copy()
    faulty[500:628] = np.nan
    messages, step = run(frames(faulty))
    assert step.counters["nan_snapshots"] == 128
    assert min(message["snapshots"] for message in messages) == 400 - 128
    assert azimuths(messages) == pytest.approx([20] * 37, abs=0.6)


def test_truth_is_interpolated_to_the_windows_centre():
    feed = [
        replace(frame, truth=(TruePosition(1, (frame.first_sample + 125) / 100, 0.0, None),))
        for frame in frames(size=250)
    ]
    for message in run(feed)[0]:
        assert message["truth"][0]["azimuth_deg"] == pytest.approx(10 * message["time_s"])


def test_the_view_peaks_at_the_source():
    view = run(frames())[1].view()
    grid = np.linspace(*view["azimuth_deg"], len(view["spectrum_db"]))
    assert grid[np.array(view["spectrum_db"]) == 0].mean() == pytest.approx(20, abs=0.6)


def test_time_keeps_rising_when_the_rate_changes():
    feed = frames(SAMPLES[:1000]) + frames(SAMPLES[:1000], first=1000, rate_hz=1e4)
    times = [message["time_s"] for message in run(feed)[0]]
    assert times[5:9] == pytest.approx([0.7, 0.8, 1.02, 1.03])


def test_a_pose_is_interpolated_and_its_loss_explained():
    poses = [Pose(60.0, 25.0, heading_deg=(350 + 2 * n) % 360) for n in range(10)] + [Pose()] * 6
    feed = [replace(f, pose=pose) for f, pose in zip(frames(size=250), poses, strict=True)]
    messages, _ = run(feed)
    assert messages[10]["pose"]["heading_deg"] == pytest.approx(350 + (1200 - 125) / 125)
    assert messages[10]["detections"][0]["bearing_deg"] == pytest.approx(358.6 - 20, abs=0.5)
    assert (messages[-1]["pose"], messages[-1]["detections"][0]["bearing_deg"]) == (None, None)
    assert "no fix" in messages[-1]["warnings"][0]


def test_a_stream_without_an_estimate_says_why():
    messages, step = run(frames(SAMPLES[:20]), bandwidth_hz=50.0)
    assert not messages
    assert "fewer than the band's filter needs" in step.why_no_estimate


def test_each_given_covariance_is_one_estimate_of_its_own_snapshots():
    rows = equivalent_snapshots(SAMPLES.T @ SAMPLES.conj() / 4000, 4000)
    messages, _ = run(frames(np.tile(rows, (3, 1)), size=4, averaged=4000.0), StepSettings())
    (direct,) = run(frames(), StepSettings(window="all"))[0]
    assert [message["snapshots"] for message in messages] == [4000] * 3
    assert messages[-1]["detections"] == [pytest.approx(direct["detections"][0], abs=1e-3)]
