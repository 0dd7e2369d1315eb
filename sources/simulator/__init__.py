"""Simulated scenes, whose truth is known."""

from sources.simulator.feed import open_scene
from sources.simulator.scene_file import load_scene

__all__ = ["load_scene", "open_scene"]
