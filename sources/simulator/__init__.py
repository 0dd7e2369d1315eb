"""Simulated scenes, whose truth is known."""

from sources.simulator.bounds import scene_bound
from sources.simulator.feed import open_scene
from sources.simulator.renderer import Renderer
from sources.simulator.scene_file import build_scene, load_scene, station_names

__all__ = ["Renderer", "build_scene", "load_scene", "open_scene", "scene_bound", "station_names"]
