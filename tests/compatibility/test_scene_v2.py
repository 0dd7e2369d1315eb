"""A scene of version 2, as it was first written. It is never regenerated."""

from pathlib import Path

import pytest

from sources.simulator import Renderer, load_scene
from sources.simulator.scene import Emission


def test_it_opens_whole():
    scene = load_scene(str(Path(__file__).parent / "v2" / "scene.toml"))
    assert [emitter.signal for emitter in scene.emitters] == [
        Emission(48e3, 0, "noise"),
        Emission(12.5e3, 10e3, "fm"),
        Emission(5e3, -15e3, "qpsk"),
        Emission(48e3, 1e3, "carrier"),
    ]
    power = 1 + 1 + 10 * 12.5 / 48 + 10 * 5 / 48 + 1
    assert Renderer(scene).samples(0, 20_000).var() == pytest.approx(power, rel=0.03)
