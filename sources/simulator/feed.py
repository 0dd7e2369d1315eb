"""A scene as a source of frames."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from pipeline.step.frame import Frame
from sources.options import SourceOptions
from sources.simulator.renderer import Renderer
from sources.simulator.scene import Scene
from sources.simulator.scene_file import load_scene

_FRAME_S = 0.004
_FRAMES_AT_ONCE = 64  # their truth costs little more than one frame's
_LAST_SAMPLE = 2**62


class SceneFeed:
    """Live like a radio, yet able to start at any snapshot."""

    format = "simulated scene"
    live = True

    def __init__(self, scene: Scene, options: SourceOptions) -> None:
        self.scene = scene
        self.length = (
            None if scene.duration_s is None else max(1, round(scene.duration_s * scene.rate_hz))
        )
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = list(scene.warnings)
        self._frame_snapshots = options.snapshots_per_frame(len(scene.positions_m))
        if options.frame_snapshots is None:
            self._frame_snapshots = min(self._frame_snapshots, math.ceil(_FRAME_S * scene.rate_hz))

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        scene, renderer = self.scene, Renderer(self.scene)
        undelayed = not any(emitter.signal for emitter in scene.emitters)
        limit = min(end for end in (stop, self.length, _LAST_SAMPLE) if end is not None)
        while start < limit:
            edges = start + self._frame_snapshots * np.arange(_FRAMES_AT_ONCE + 1)
            edges = np.unique(np.minimum(edges, limit))
            truths = scene.truths((edges[:-1] + edges[1:]) / 2 / scene.rate_hz)
            for end, truth in zip(edges[1:].tolist(), truths, strict=True):
                yield Frame(
                    renderer.samples(start, end),
                    first_sample=start,
                    rate_hz=scene.rate_hz,
                    carrier_hz=scene.carrier_hz,
                    positions_m=scene.positions_m,
                    wave_speed_m_s=scene.wave_speed_m_s,
                    truth=truth,
                    pose=scene.pose,
                    undelayed=undelayed,
                )
                start = end


def open_scene(name_or_path: str, options: SourceOptions) -> SceneFeed:
    return SceneFeed(load_scene(name_or_path, options), options)
