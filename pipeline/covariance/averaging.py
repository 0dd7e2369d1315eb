"""Forward-backward averaging and spatial smoothing, which give coherent far sources full rank."""

import numpy as np

from pipeline.covariance.gram import hermitian
from pipeline.errors import ArraylocError
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes


class Averaging:
    """`manifold` is the array that the averaged covariance belongs to."""

    def __init__(self, whole: Manifold, forward_backward: bool, subarrays: int) -> None:
        size = len(whole.geometry)
        self._subarrays = [np.arange(size)]
        self.manifold = whole
        if subarrays > 1:
            if not whole.geometry.is_uniform_line:
                raise ArraylocError(
                    "--smoothing needs a uniform line, and this array is not one. Leave it out: "
                    "--method auto separates coherent sources on any array."
                )
            if subarrays >= size:
                raise ArraylocError(
                    f"--smoothing {subarrays} leaves subarrays of under 2 elements. "
                    f"Give at most {size - 1}."
                )
            length = size + 1 - subarrays
            self._subarrays = [whole.line_order[n : n + length] for n in range(subarrays)]
            self.manifold = whole.subarray(self._subarrays[0])
        self._opposites = self.manifold.geometry.opposites if forward_backward else None
        if forward_backward and self._opposites is None:
            raise ArraylocError(
                "--forward-backward needs every element to have one opposite it through the "
                "centre. Leave it out: --method auto separates coherent sources on any array."
            )

    def __call__(self, lower: Complexes) -> Complexes:
        whole = hermitian(lower)
        mean = np.mean([whole[np.ix_(part, part)] for part in self._subarrays], axis=0)
        if self._opposites is None:
            return mean
        return (mean + mean[np.ix_(self._opposites, self._opposites)].conj()) / 2
