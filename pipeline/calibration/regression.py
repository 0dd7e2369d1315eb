"""Fitting the weights W of a = g ∘ (W a₀) to signatures, by Gaussian-process regression.

Signature n, once multiplied by its unknown factor αₙ, is W a₀ plus white noise. The diagonal of
W is free. Every other weight has a Gaussian prior about zero, which falls with its point's
distance from the antenna, so what the signatures do not determine shrinks to plain gains. The
priors' sizes maximise the evidence (Rasmussen and Williams, Gaussian Processes for Machine
Learning, chapters 2 and 5).
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from pipeline.calibration.signatures import Signatures
from pipeline.model.measured_response import Pattern
from pipeline.model.types import Complexes, Reals

_LATTICE_WAVELENGTHS = 0.4  # under a half, so the points can form any pattern within their extent
_FACTOR_ITERATIONS = 20
_ROUNDING = 1e-12  # the least noise variance, for signatures that fit exactly


def plain_gains(signatures: Signatures) -> Complexes:
    """The g for which g ∘ a₀ is most nearly parallel to the signatures; mean power 1."""
    rows = signatures.vectors * signatures.ideal_vectors().conj()
    gains = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), False)[2][0]
    # A channel whose phase never agrees must still not be divided by zero.
    gains = np.maximum(np.abs(gains), 1e-6) * np.exp(1j * np.angle(gains / (gains[0] or 1)))
    return gains * math.sqrt(len(gains))


def auxiliary_points(signatures: Signatures, reach_m: float, solid: bool) -> Reals:
    """A lattice of the points within reach of an antenna: level, unless it must be `solid`."""
    antennas = signatures.ideal.positions_m
    step, centre = _LATTICE_WAVELENGTHS * signatures.wavelength_m, antennas.mean(axis=0)
    steps = np.arange(-math.ceil(reach_m / step), math.ceil(reach_m / step) + 1)
    around = np.stack(np.meshgrid(steps, steps, steps if solid else [0]), axis=-1).reshape(-1, 3)
    cells = np.unique(np.round((antennas - centre) / step), axis=0)
    points = centre + step * np.unique((cells[:, None] + around).reshape(-1, 3), axis=0)
    return points[cdist(points, antennas).min(axis=1) <= reach_m]


class Regression:
    """For one set of signatures, and auxiliary points within `reach_m` of the antennas.

    `coupling` and `pattern` are the prior variances of a row of W, as multiples of the noise's.
    """

    def __init__(self, signatures: Signatures, auxiliary_m: Reals, reach_m: float) -> None:
        self._signatures, self._auxiliary_m = signatures, auxiliary_m
        antennas = signatures.ideal.positions_m
        radiators = replace(signatures.ideal, positions_m=np.concatenate([antennas, auxiliary_m]))
        self._waves = radiators.steering(signatures.places, signatures.frequency_hz)  # (N, M + J)
        self._gains = plain_gains(signatures)
        vectors = signatures.vectors / self._gains
        turns = np.exp(-1j * np.angle(np.vecdot(self._waves[:, : len(antennas)], vectors)))
        self._data = vectors.T * turns / np.sqrt(np.mean(np.abs(vectors) ** 2, axis=1))  # (M, N)

        distances = cdist(antennas, radiators.positions_m)
        self._shapes = np.zeros((2, *distances.shape))
        # A neighbour's field falls as 1/distance, from about a quarter of a wavelength out.
        coupling = 1 / (distances[:, : len(antennas)] ** 2 + (signatures.wavelength_m / 4) ** 2)
        np.fill_diagonal(coupling, 0)
        self._shapes[0, :, : len(antennas)] = coupling / coupling.sum(axis=1).mean()
        if len(auxiliary_m):
            pattern = np.exp(-2 * (distances[:, len(antennas) :] / reach_m) ** 2)
            self._shapes[1, :, len(antennas) :] = pattern / pattern.sum(axis=1, keepdims=True)

    @cached_property
    def _kernels(self) -> Complexes:
        """For the coupling and the pattern, each channel's covariance between places."""
        waves = self._waves
        return np.array([[(waves * row) @ waves.conj().T for row in s] for s in self._shapes])

    def surprise(self, coupling: float, pattern: float) -> float:
        """The negative log evidence, with the factors integrated out by Laplace's method."""
        channels, places = self._data.shape
        kernel = self._kernel(coupling, pattern)
        precision, _, information = self._precision(kernel)
        normal, factors = self._factors(precision)
        cost = np.vdot(factors, normal @ factors).real
        noise = max(cost / ((places - 1) * (channels - 1)), _ROUNDING)
        return float(
            channels * (places - 1) * math.log(noise)
            + np.linalg.slogdet(kernel)[1].sum()
            + np.log(information).sum()
            + np.linalg.slogdet(normal / noise + (channels - 1) * np.eye(places))[1]
            - 2 * (channels - 1) * np.log(np.abs(factors)).sum()
        )

    def pattern(self, coupling: float, pattern: float) -> Pattern:
        """The posterior mean."""
        precision, to_diagonal, _ = self._precision(self._kernel(coupling, pattern))
        data = self._data * self._factors(precision)[1]
        duals = (precision @ data[..., None])[..., 0]
        variances = coupling * self._shapes[0] + pattern * self._shapes[1]
        weights = variances * (duals @ self._waves.conj())
        np.fill_diagonal(weights, np.vecdot(to_diagonal, data))

        # Each row of W gets unit power and its own antenna's phase, which go into the gains.
        sizes = np.sqrt(np.mean(np.abs(self._waves @ weights.T) ** 2, axis=0))
        scales = sizes * np.exp(1j * np.angle(weights.diagonal()))
        gains = self._gains * scales
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2)) * np.exp(1j * np.angle(gains[0]))
        frequency_hz = self._signatures.frequency_hz
        return Pattern(frequency_hz, gains, weights / scales[:, None], self._auxiliary_m)

    def _kernel(self, coupling: float, pattern: float) -> Complexes:
        return coupling * self._kernels[0] + pattern * self._kernels[1] + np.eye(len(self._waves))

    def _precision(self, kernel: Complexes) -> tuple[Complexes, Complexes, Reals]:
        """K⁻¹ (M, N, N) with the free diagonal weight projected out; that weight's estimator
        (M, N); and its information (M,)."""
        own = self._waves[:, : len(kernel)].T
        rough = np.linalg.inv(kernel)
        inverse = (rough + rough.conj().mT) / 2
        solved = (inverse @ own[..., None])[..., 0]
        information = np.vecdot(own, solved).real
        to_diagonal = solved / information[:, None]
        return inverse - to_diagonal[:, :, None] * solved[:, None].conj(), to_diagonal, information

    def _factors(self, precision: Complexes) -> tuple[Complexes, Complexes]:
        """The S for which the misfit is αᴴ S α, and the likeliest α, at unit mean power.

        Least squares alone would shrink awkward signatures to nothing. The likelihood of their
        directions has the factor ∏|αₙ|², which forbids that, and peaks where S α ∝ 1/ᾱ.
        """
        normal = np.einsum("mi,mij,mj->ij", self._data.conj(), precision, self._data)
        ridge = _ROUNDING * normal.trace().real * np.eye(len(normal))
        inverse, factors = np.linalg.inv(normal + ridge), np.ones(len(normal), complex)
        for _ in range(_FACTOR_ITERATIONS):
            step = inverse @ (1 / factors.conj())
            factors += step * np.linalg.norm(factors) / np.linalg.norm(step)
            factors *= math.sqrt(len(factors)) / np.linalg.norm(factors)
        return normal, factors
