import struct

import numpy as np
import pytest
import soundfile

from pipeline.errors import ArraylocError
from tests.support.captures import components, opened, samples_of, signal

X = signal(200)
EIGHT = components(X)


def save(path, values=EIGHT, rate=48_000, subtype="PCM_16"):
    soundfile.write(path, values, rate, subtype)
    return path


@pytest.mark.parametrize(
    ("options", "real"),
    [
        ({"array": "ula:4:1"}, False),
        ({"array": "ula:8:1"}, True),
        ({"array": "ula:4:1", "wave_speed_m_s": 1500, "carrier_hz": 1e4}, False),
        ({"array": "ula:4:1", "wave_speed_m_s": 343, "chosen_channels": (0, 1, 2, 3)}, True),
        ({"array": "ula:3:1", "carrier_hz": 1e9, "chosen_channels": (0, 1, 2)}, False),
        ({"array": "ula:2:1", "chosen_channels": (0, 5)}, True),
        ({"carrier_hz": 1e9}, False),
        ({"wave_speed_m_s": 343}, True),
        ({"datatype": "iq", "wave_speed_m_s": 343}, False),
        ({"datatype": "real", "array": "ula:4:1"}, True),
        ({"datatype": "ci16_le"}, False),
    ],
)
def test_pairs_or_real_channels_follow_from_what_is_known(options, real, tmp_path):
    source = opened(save(tmp_path / "a.wav"), **options)
    (frame,) = source.frames()
    np.testing.assert_allclose(frame.samples, EIGHT if real else X, atol=1e-4)
    assert (frame.real, frame.rate_hz, frame.has_dc, source.warnings) == (real, 48_000, False, [])


def test_where_both_fit_the_user_is_asked(tmp_path):
    question = r"8 real channels \(--datatype real\) or 4 of I/Q \(--datatype iq\)"
    with pytest.raises(ArraylocError, match=question):
        opened(save(tmp_path / "a.wav"), array="ula:3:1", chosen_channels=(0, 1, 2))
    assert "taken as real" in opened(tmp_path / "a.wav").warnings[0]


def test_an_odd_number_of_channels_is_real(tmp_path):
    path = save(tmp_path / "a.wav", EIGHT[:, :5])
    assert next(opened(path, carrier_hz=1e9).frames()).real
    with pytest.raises(ArraylocError, match="cannot be I/Q pairs"):
        opened(path, datatype="iq")


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_samples_equal_libsndfiles(subtype, tmp_path):
    path = save(tmp_path / "a.wav", subtype=subtype)
    ours = samples_of(opened(path, datatype="real"))
    np.testing.assert_allclose(ours, soundfile.read(path)[0], atol=1e-7)


def test_the_auxi_chunk_gives_time_and_frequency_wherever_it_is(tmp_path):
    path = save(tmp_path / "a.wav")
    start = struct.pack("<8H", 2023, 11, 2, 14, 22, 13, 20, 250)
    auxi = start + bytes(16) + struct.pack("<II", 433_920_000, 48_000) + bytes(124)
    body = path.read_bytes()[8:] + b"note\3\0\0\0odd\0auxi" + struct.pack("<I", len(auxi)) + auxi
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    (frame,) = opened(path).frames()
    assert (frame.carrier_hz, frame.utc_s, frame.samples.shape) == (
        433.92e6,
        1_700_000_000.25,
        X.shape,
    )


@pytest.mark.parametrize(
    ("name", "carrier_hz"),
    [("SDR_20240101_433920000Hz_IQ", 433.92e6), ("hd_7100kHz", 7.1e6), ("tone_1000Hz_48kHz", None)],
)
def test_a_radio_frequency_in_the_name_is_the_carrier(name, carrier_hz, tmp_path):
    assert next(opened(save(tmp_path / f"{name}.wav")).frames()).carrier_hz == carrier_hz


@pytest.mark.parametrize("declared", [0, 2**31, 2**32 - 1])
def test_a_length_that_was_never_filled_in_is_not_believed(declared, tmp_path):
    path = save(tmp_path / "a.wav")
    raw = bytearray(path.read_bytes())
    struct.pack_into("<I", raw, 4, 36)
    struct.pack_into("<I", raw, raw.index(b"data") + 4, declared)
    path.write_bytes(raw)
    source = opened(path, array="ula:4:1")
    np.testing.assert_allclose(samples_of(source), X, atol=1e-4)
    assert "truncated" in source.warnings[0]


@pytest.mark.parametrize(
    ("name", "subtype", "tolerance"),
    [
        ("a.flac", "PCM_24", 1e-6),
        ("a.w64", "FLOAT", 0),
        ("a.aiff", "PCM_16", 1e-4),
        ("a.caf", "ALAC_16", 1e-4),
        ("a.au", "PCM_S8", 2e-2),
        ("a.wav", "ULAW", 3e-2),
    ],
)
def test_whatever_libsndfile_writes_is_read_under_any_name(name, subtype, tolerance, tmp_path):
    soundfile.write(tmp_path / name, components(X), 48000, subtype)
    source = opened((tmp_path / name).rename(tmp_path / "a.bin"), array="ula:4:1")
    np.testing.assert_allclose(samples_of(source), X, atol=tolerance)
    np.testing.assert_allclose(samples_of(source, 7, 20), X[7:20], atol=tolerance)
    assert (next(source.frames()).rate_hz, source.warnings) == (48000, [])


def test_a_cut_flac_file_is_read_as_far_as_it_goes(tmp_path):
    x, path = signal(40_000), tmp_path / "a.flac"
    soundfile.write(path, components(x), 48000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    source = opened(path, array="ula:4:1")
    assert 10_000 < source.length < 20_001
    np.testing.assert_allclose(samples_of(source), x[: source.length], atol=1e-4)
    assert "truncated" in source.warnings[0]


def test_lossy_sound_is_read_with_a_warning(tmp_path):
    soundfile.write(tmp_path / "a.ogg", signal(5000, 3).real, 48000)
    assert "does not keep the phases" in opened(tmp_path / "a.ogg").warnings[0]
