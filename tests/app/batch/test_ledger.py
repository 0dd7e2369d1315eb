import json

import pytest

from pipeline.app.batch.ledger import ResumableLog
from pipeline.errors import ArraylocError


def add(log, stream, text):
    draft = log.path.with_name("draft")
    draft.write_text(text)
    log.add(stream, f"samples of {stream}", draft)


def held(path):
    log = ResumableLog(path, "settings", overwrite=False)
    return "".join(stream for stream in "abc" if log.holds(stream, f"samples of {stream}"))


@pytest.fixture
def path(tmp_path):
    """A log of the recordings a and b."""
    log = ResumableLog(tmp_path / "log.csv", "settings", overwrite=False)
    add(log, "a", "header\na1\na2\n")
    add(log, "b", "header\nb1\nb2\n")
    return log.path


def test_recordings_follow_each_other_under_one_header(path):
    assert path.read_text() == "header\na1\na2\nb1\nb2\n"
    assert held(path) == "ab"


@pytest.mark.parametrize("written", ["", "b", "b1\nb2"])
def test_an_addition_that_was_cut_short_is_done_again(path, written):
    path.write_text("header\na1\na2\n" + written)
    assert held(path) == "a"
    add(ResumableLog(path, "settings", overwrite=False), "c", "header\nc\n")
    assert path.read_text() == "header\na1\na2\nc\n"
    assert held(path) == "ac"


def test_a_deleted_log_is_made_anew(path):
    path.unlink()
    assert held(path) == ""


@pytest.mark.parametrize("text", ["", "mine\n", "x" * 19, "header\na1\na2\nb1\nb2\nmine\n"])
def test_a_log_that_someone_changed_is_left_alone(path, text):
    path.write_text(text)
    with pytest.raises(ArraylocError, match=r"has changed .* --overwrite"):
        held(path)
    assert path.read_text() == text


def test_other_settings_or_samples_are_not_mixed_in(path):
    with pytest.raises(ArraylocError, match="other settings"):
        ResumableLog(path, "others", overwrite=False)
    with pytest.raises(ArraylocError, match="other samples"):
        ResumableLog(path, "settings", overwrite=False).holds("a", "new samples")


def test_overwrite_keeps_the_old_log_until_there_is_a_new_one(path):
    log = ResumableLog(path, "others", overwrite=True)
    assert held(path) == "ab"
    add(log, "b", "header\nnew\n")
    assert path.read_text() == "header\nnew\n"


@pytest.mark.parametrize(("text", "message"), [("{", "Cannot read"), ('{"v": 2}', "version 2")])
def test_a_ledger_that_cannot_be_read(path, text, message):
    path.with_name(".log.csv.batch").write_text(text)
    with pytest.raises(ArraylocError, match=message):
        held(path)


def test_a_ledger_of_version_1_still_reads(tmp_path):
    tail = "87428fc522803d31065e7bce3cf03fe475096631e5e07bbd7a0fde60c4cf25c7"  # SHA-256 of the log
    entry = {"stream": "a", "recording": "samples of a", "end": 2, "tail": tail}
    (tmp_path / "x.jsonl").write_text("a\n")
    (tmp_path / ".x.jsonl.batch").write_text(
        json.dumps({"v": 1, "settings": "settings", "entries": [entry]})
    )
    assert held(tmp_path / "x.jsonl") == "a"
