"""`import arrayloc`, from a user's own folder."""

import sys

import pytest

import arrayloc
from tests.support.processes import Process, wait_until


def python(*words, cwd):
    process = Process(*words, program=[sys.executable], cwd=cwd)
    wait_until(lambda: process.returncode is not None)
    return process


def test_every_public_name_loads_and_is_documented():
    for name in arrayloc.__all__:
        assert getattr(arrayloc, name).__name__ == name
        assert getattr(arrayloc, name).__doc__


@pytest.mark.parametrize("theirs", ["pipeline.py", "sources/__init__.py", "sinks.py"])
def test_a_file_that_hides_one_of_ours_is_named_and_not_run(theirs, tmp_path):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("print('it ran')")
    process = python("-c", "import arrayloc", cwd=tmp_path)
    assert f"{tmp_path / theirs.removesuffix('/__init__.py')} hides" in process.stderr
    assert not process.stdout


def test_as_a_module_it_imports_nothing_from_the_users_folder(tmp_path):
    (tmp_path / "sources").mkdir()
    for name in ("pipeline.py", "signal.py", "socket.py"):
        (tmp_path / name).write_text("raise SystemExit('it ran')")
    assert "usage: arrayloc run" in python("-m", "arrayloc", "run", "--help", cwd=tmp_path).stdout
