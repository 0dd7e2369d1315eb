"""The table of methods: what each needs of the array, and what it gives.

A method is a file beside this one with two functions of a subspace, a count and a manifold:
`locate` gives the coordinates (count or fewer, 3), and `spectrum` a picture. Files are imported on
use, since the command line reads this table for its help.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal, Protocol, cast

if TYPE_CHECKING:
    from pipeline.covariance.subspace import Subspace
    from pipeline.estimation.results import Spectrum
    from pipeline.model.geometry import Geometry
    from pipeline.model.manifold import Manifold
    from pipeline.model.types import Reals

Shape = Literal["any array", "a line", "a symmetric line", "a uniform line"]


class MethodFile(Protocol):
    def locate(self, subspace: "Subspace", count: int, manifold: "Manifold") -> "Reals": ...

    def spectrum(self, subspace: "Subspace", count: int, manifold: "Manifold") -> "Spectrum": ...


@dataclass(frozen=True)
class Method:
    file: str
    shape: Shape = "any array"
    finds_range: bool = False
    decoupled: bool = False  # angles first, from mirrored pairs of elements under Fresnel waves
    separates_coherent: bool = False

    def load(self) -> MethodFile:
        return cast(MethodFile, import_module(f"{__package__}.{self.file}"))

    def most_sources(self, elements: int) -> int:
        return (elements - 1) // (2 if self.decoupled else 1)

    def suits(self, array: "Geometry") -> bool:
        match self.shape:
            case "a line":
                return array.dimensions == 1
            case "a symmetric line":
                return array.dimensions == 1 and array.opposites is not None
            case "a uniform line":
                return array.is_uniform_line
        return True


METHODS = {
    "auto": Method("music", finds_range=True),  # The estimator's own fit locates; MUSIC draws.
    "esprit": Method("esprit", "a uniform line"),
    "music": Method("music"),
    "generalized-esprit": Method("generalized_esprit", "a line"),
    "music-2d": Method("music", finds_range=True),
    "modified-music": Method("modified_music", "a uniform line", finds_range=True, decoupled=True),
    "symmetric-esprit": Method(
        "symmetric_esprit", "a symmetric line", finds_range=True, decoupled=True
    ),
    "root-music": Method("root_music", "a uniform line"),
    "bartlett": Method("bartlett", separates_coherent=True),
    "capon": Method("capon"),
    "linear-prediction": Method("linear_prediction"),
    "sparse": Method("sparse", finds_range=True, separates_coherent=True),
}
