"""The table of methods: what each needs of the array, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.methods import (
    decoupled,
    esprit,
    generalized_esprit,
    modified_music,
    music,
    symmetric_esprit,
)
from pipeline.estimation.results import Spectrum
from pipeline.model.geometry import Geometry
from pipeline.model.manifold import Manifold
from pipeline.model.response import Wave
from pipeline.model.types import Reals

SHAPES: dict[str, Callable[[Geometry], bool]] = {
    "any array": lambda array: True,
    "a line": lambda array: array.dimensions == 1,
    "a symmetric line": lambda array: array.dimensions == 1 and array.opposites is not None,
    "a uniform line": lambda array: array.is_uniform_line,
}


@dataclass(frozen=True)
class Method:
    """`locate` gives the coordinates (K or fewer, 3) of K sources; None is the exact fit."""

    locate: Callable[[Subspace, int, Manifold], Reals] | None
    spectrum: Callable[[Subspace, int, Manifold], Spectrum]
    shape: str = "any array"
    finds_range: bool = False
    elements_per_source: int = 1
    waves: tuple[Wave, ...] = ("spherical",)

    def most_sources(self, elements: int) -> int:
        return (elements - 1) // self.elements_per_source


METHODS = {
    "auto": Method(None, music.spectrum, finds_range=True),
    "music": Method(music.locate, music.spectrum),
    # ESPRIT has no spectrum of its own, so it shows that of its search form.
    "esprit": Method(esprit.locate, generalized_esprit.spectrum, "a uniform line"),
    "generalized-esprit": Method(generalized_esprit.locate, generalized_esprit.spectrum, "a line"),
    "music-2d": Method(music.locate, music.spectrum, finds_range=True),
    "modified-music": Method(
        modified_music.locate, modified_music.spectrum, "a uniform line", True, 2, decoupled.WAVES
    ),
    "symmetric-esprit": Method(
        symmetric_esprit.locate,
        symmetric_esprit.spectrum,
        "a symmetric line",
        True,
        2,
        decoupled.WAVES,
    ),
}
