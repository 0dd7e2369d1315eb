import codecs
import importlib
import re
import shlex
import subprocess
import sys
from unittest.mock import ANY

import pytest

from pipeline.app.cli import COMMANDS, main
from pipeline.app.command import read_values
from pipeline.app.options import OPTIONS
from pipeline.app.settings import source_options, step_settings
from pipeline.errors import ArraylocError, import_extra
from pipeline.estimation.settings import METHOD_NAMES
from pipeline.parsing.quantities import Span
from pipeline.stream.endpoint import Endpoint, parse_endpoint


def command(name):
    return importlib.import_module(f"pipeline.app.commands.{name}").COMMAND


def read(line):
    name, *words = shlex.split(line)
    return read_values(name, COMMANDS[name], command(name), words)


def help_of(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    return " ".join(capsys.readouterr().out.split())


@pytest.fixture
def configured(tmp_path):
    def read_with(text, line="run"):
        path = tmp_path / "settings.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(f"{line} --config {shlex.quote(str(path))}")

    return read_with


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_loads_no_heavy_library(words):
    program = [sys.executable, "-X", "importtime", "-m", "pipeline.app", *words]
    result = subprocess.run(program, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "pipeline.app.cli" in loaded
    assert not loaded & {"numpy", "scipy", "zmq", "rich"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_and_examples_that_parse(name, capsys):
    assert f"examples: arrayloc {name}" in help_of(name, capsys)
    for example in command(name).examples:
        read(example.removeprefix("arrayloc "))


def test_help_begins_with_what_a_beginner_needs(capsys):
    flags = re.findall(r"--[a-z-]+", help_of("run", capsys))
    assert flags[:3] == ["--array", "--frequency", "--rate"]


def test_help_gives_the_command_its_own_defaults(capsys):
    text = help_of("fuse", capsys)
    assert "(default: fuse)" in text
    assert "connect (default: none)" in text


def test_help_names_every_method():
    assert all(name in OPTIONS["method"].help for name in METHOD_NAMES)


@pytest.mark.parametrize("tie", ["=", " "])
def test_values_may_be_negative(tie):
    values = read(f"run a.npy --azimuth-limits{tie}-60:60 b.npy --tune{tie}-1.5kHz --out -")
    assert (values.azimuth_limits, values.tune) == ((-60, 60), (-1500,))
    assert (values.source, values.out) == (["a.npy", "b.npy"], ["-"])


def test_options_reach_the_source_and_the_step():
    values = read(
        "run --array ula:4:12cm --frequency 1.24GHz --rate 2MHz --wave-speed 343 --window 50ms "
        "--hop 256 --channels 0,3-5 --keep-dc --conjugate --method ESPRIT --sources 2 --refine "
        "--range-limits 25cm:30 --coast 2s --datatype ci16_le --channel-count 8"
    )
    step, source = step_settings(values), source_options(values)
    assert (source.carrier_hz, source.rate_hz, source.wave_speed_m_s) == (1.24e9, 2e6, 343)
    assert (source.datatype, source.channel_count, len(source.layout)) == ("ci16_le", 8, 4)
    assert (step.window, step.hop) == (Span(0.05, in_seconds=True), Span(256))
    shaping, estimator = step.conditioning, step.estimator
    assert (shaping.channels, shaping.remove_dc, shaping.conjugate) == ((0, 3, 4, 5), False, True)
    assert (estimator.method, estimator.sources, estimator.refine) == ("esprit", 2, True)
    assert (estimator.range_limits, step.tracker.coast_s) == ((0.25, 30), 2)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rnu", "Did you mean run?"),
        ("run --windwo 5", "Did you mean --window?"),
        ("run --window", "expected one argument"),
        ("run --window 0", "--window: '0' is not a whole, positive number"),
        ("run --rate 0", "--rate: '0' must be above zero"),
        ("run --frequency -1GHz", "must be above zero"),
        ("run --azimuth-limits 60", "LOW:HIGH"),
        ("run --web http", "Write it like 8080"),
        ("run --publish udp://127.0.0.1:1", "not an endpoint"),
    ],
)
def test_usage_errors_name_cause_and_cure(line, expected, capsys):
    assert main(line.split()) == 2
    assert expected in capsys.readouterr().err


def test_a_settings_file_means_the_same_as_flags(configured):
    text = """
        version = 1
        source = "a.npy"
        frequency = 1.24e9
        window = 4096
        azimuth_limits = [-60, 60]
        Range-Limits = "0.25:30"
        channels = [0, 3, "5-8"]
        keep-dc = true
        out = ["a.csv", "-"]
    """
    flags = read(
        "run a.npy --frequency 1.24GHz --window 4096 --azimuth-limits -60:60 "
        "--range-limits 0.25:30 --channels 0,3,5-8 --keep-dc --out a.csv --out -"
    )
    flags.config = ANY
    assert configured(text) == flags
    assert configured(codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le")) == flags


def test_flags_win(configured):
    text = 'source = "a.npy"\nwindow = 100\nhop = 10\nrefine = true\nout = "a.csv"'
    values = configured(text, "run b.npy --window 200 --no-refine --out b.csv")
    assert (values.source, values.out, values.refine) == (["b.npy"], ["b.csv"], False)
    assert (values.window, values.hop) == (Span(200), Span(10))


def test_one_file_serves_every_stage(configured):
    text = 'source = "a.npy"\nwindow = 100\nout = "a.csv"'
    assert configured(text, "sink").out == ["a.csv"]
    assert configured(text, "estimate").out == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("frequncy = 1e9", "unknown setting, 'frequncy'. Did you mean frequency?"),
        ("version = 2", "reads version 1"),
        ('refine = "no"', "neither true nor false"),
        ("window = true", "cannot stand for SPAN"),
        ("window = [1, 2]", "one value"),
        ('frequency = "fast"', "frequency: 'fast' is not a frequency"),
        ("[run]\nwindow = 5", "top level"),
        ("far_field = true\nfar-field = false", "twice"),
    ],
)
def test_a_wrong_setting_is_named(configured, text, expected):
    with pytest.raises(ArraylocError, match=expected):
        configured(text)


@pytest.mark.parametrize(
    ("text", "endpoint", "is_local"),
    [
        ("6000", Endpoint("tcp://127.0.0.1:6000"), True),
        ("tcp://localhost:6000", Endpoint("tcp://127.0.0.1:6000"), True),
        ("tcp://[::1]:6000", Endpoint("tcp://[::1]:6000"), True),
        ("ipc://a@b", Endpoint("ipc://a@b"), True),
        ("tcp://*:6000", Endpoint("tcp://*:6000"), False),
        ("tcp://hub@192.0.2.1:6000", Endpoint("tcp://192.0.2.1:6000", "hub"), False),
    ],
)
def test_endpoints(text, endpoint, is_local):
    assert parse_endpoint(text) == endpoint
    assert endpoint.is_local == is_local


@pytest.mark.parametrize("name", ["run", "batch"])
def test_an_input_is_never_the_output(name, tmp_path, capsys):
    geometry, link = tmp_path / "g.csv", tmp_path / "link.csv"
    geometry.write_text("0,0,0\n0,1,0\n")
    link.symlink_to(geometry)
    assert main([name, "sim:", "--array", str(geometry), "--out", str(link), "--overwrite"]) == 1
    assert "also an input" in capsys.readouterr().err
    assert geometry.read_text() == "0,0,0\n0,1,0\n"


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        ("433,92MHz", [433.92e6]),
        ("2500,5", [2500.5]),
        ("1000,2500", [1000, 2500]),
        ("433.9MHz,434MHz", [433.9e6, 434e6]),
        ("-25kHz,0,25e3", [-25e3, 0, 25e3]),
    ],
)
def test_a_list_of_tunings_is_told_from_a_decimal_comma(text, hertz):
    assert read(f"run --tune {text}").tune == pytest.approx(hertz)


@pytest.mark.parametrize(("text", "share"), [("5%", 0.05), ("0.05", 0.05), ("±1dB,2deg", 0.1203)])
def test_an_array_error_is_a_share_of_the_response(text, share):
    assert read(f"run --array-error {text}").array_error == pytest.approx(share, rel=1e-3)


def test_the_hint_for_a_missing_extra_names_its_packages():
    with pytest.raises(ArraylocError, match=r"Run: pip install 'h5py>=[\d.]+'$"):
        import_extra("no_such_module", "hdf5", "This")
