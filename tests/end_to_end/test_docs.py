"""What the README and the docs tell people to type."""

import importlib
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from pipeline.app.cli import COMMANDS
from pipeline.app.command import read_values
from scripts import option_reference
from tests.support.processes import arrayloc
from tests.support.waves import draw, line

CHECKOUT = Path(__file__).parents[2]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
# These wait for a peer, a radio or a cluster, or read files that only their user has.
NOT_ALONE = re.compile(
    r"^(produce|estimate|sink|monitor|batch)|^fuse (?!sim:)|kraken:1|gnuradio:|\.wav|\.dat"
    r"|--places|--pattern|antennas\.toml|--gps|^plot fixes"
)


def commands_in(page):
    lines = re.findall(rf"^ *arrayloc ((?:{'|'.join(COMMANDS)}) .*)$", page.read_text(), re.M)
    return [shlex.split(text, comments=True) for text in lines]


def blocks_in(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def brief_and_private(words):
    """The same command, ending soon and on no fixed port."""
    words = [
        "0" if before == "--web" else word
        for before, word in zip(["", *words], words, strict=False)
    ]
    if words[0] == "fuse" and words[1].startswith("sim:"):
        return [*words, "--duration", "1"]
    if words[0] != "run":
        return words
    is_live = not words[1:] or words[1].startswith(("sim:", "--"))
    return [*words, "--publish", "none", *(["--duration", "0.3"] * is_live)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work_in_the_order_given(page, tmp_path):
    for name, azimuth in (("capture", 20), ("beacon", 0), ("splitter", 0)):
        samples = draw(np.random.default_rng(0), line(8), [(azimuth, None)], 2000, 10)
        np.save(tmp_path / f"{name}.npy", samples)
    for name, *words in commands_in(page):
        read_values(
            name, "-", importlib.import_module(f"pipeline.app.commands.{name}").COMMAND, words
        )
        is_repeat = name == "fuse" and page.name != "README.md"  # It takes nine processes.
        if not (is_repeat or NOT_ALONE.search(" ".join([name, *words]))):
            assert arrayloc(*brief_and_private([name, *words]), cwd=tmp_path).returncode == 0
    if code := "\n".join(block for block in blocks_in(page, "python") if "subscribe(" not in block):
        no_display = {"MPLBACKEND": "agg"}
        assert arrayloc("-c", code, program=[sys.executable], cwd=tmp_path, env=no_display).stdout
    for text in blocks_in(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        if "[[source]]" in text:
            assert "16" in arrayloc("inspect", "sim:example.toml", cwd=tmp_path).stdout
        elif "source =" in text:
            arrayloc(*brief_and_private(["run", "--config", "example.toml"]), cwd=tmp_path)
            assert (tmp_path / "tracks.csv").stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_option_reference_is_in_step():
    written = option_reference.PAGE.read_text().partition(option_reference.MARK)[2]
    assert written == option_reference.reference(), "Run python -m scripts.option_reference"
