"""From a source's delays to its place, by way of the carrier's phases where they can be trusted.

The delays give a coarse place. The phases give a far finer one, but only up to whole cycles, and
only if the channels are calibrated. So every fringe that the delays allow is refined and weighed
against the others, and against phases that mean nothing. This is integer ambiguity resolution, as
in carrier-phase satellite positioning, with the Laplace approximation for each fringe's evidence.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from pipeline.estimation.wideband.cells import centred_leads_m, joined, radian_m
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.likelihood import Likelihood
from pipeline.estimation.wideband.scoring import stepped
from pipeline.estimation.wideband.steps import bounded_step, covariance, displaced
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE, wrap_angle
from pipeline.model.region import Region
from pipeline.model.types import Complexes, Indices, Reals

AMBIGUOUS = (
    "The carrier's fringe is ambiguous, so a source is placed by its delays alone, which is "
    "coarser. A longer --window, more bandwidth or narrower limits may settle it."
)
UNCALIBRATED = (
    "The channels' phases fit no place, so a source is placed by its delays alone, which is "
    "coarser. Calibrate the channels, check the positions or state --array-error. For a "
    "moving source shorten --window, and for a raised one give --elevation-limits."
)

_ODDS = 100.0  # for one fringe, against all other explanations together
_IMPLAUSIBLE = 1e-4  # the chance of a misfit beyond which a fringe is rejected
_REACH_DEVIATIONS = 5.0
_STEP_SHARES, _SETTLED = (1.0, 0.25, 0.0), 1e-3
_CELL_RAD, _MOST_CELLS, _REFINED, _STEPS = 0.6, 2**14, 256, 6


@dataclass(frozen=True, eq=False)
class Placement:
    region: Region
    coordinates: Reals  # (3,)
    covariance: Reals  # (T, T), of the region's seen coordinates
    cost: float  # χ² of the delays, and of the phases if they were used
    lasting_share: float = 0.0  # of the covariance, from the stated error of the phases
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Arrival:
    """One source at each element, as a fit of delays found it. Weights are inverse variances."""

    leads_m: Reals
    lead_weights: Reals
    phasors: Complexes
    phase_weights: Reals
    frequency_hz: float
    lasting_share: float

    @classmethod
    def all_of(cls, fit: Likelihood, array_error: float) -> list["Arrival"]:
        sources, information = stepped(fit), 2 * fit.gain_information
        assert sources.gains is not None
        assert sources.references_hz is not None
        turn = 2 * math.pi / fit.manifold.response.wave_speed_m_s
        wavenumbers = turn * (fit.band.frequencies_hz[:, None] - sources.references_hz)
        lead_weights = np.einsum("fkm,fk->km", information, wavenumbers**2)
        variances = 1 / information.sum(axis=0) + array_error**2 / 2
        shares = array_error**2 / 2 / variances.mean(axis=1)
        leads_m = centred_leads_m(fit.manifold, sources.coordinates)
        # A bin's own width passes for bandwidth, but tells no delay: a tone seems to have none.
        spreads = lead_weights.sum(axis=1) / information.sum(axis=(0, 2))
        blur = turn**2 * fit.band.bin_variance_hz2 / spreads
        shortfall = blur / np.maximum(1 - blur, 1e-3) * fit.manifold.geometry.spreads_m[0]
        lead_weights = 1 / (1 / lead_weights + shortfall[:, None] ** 2)
        parts = leads_m, lead_weights, sources.gains, 1 / variances, sources.references_hz, shares
        return [cls(*each) for each in zip(*parts, strict=True)]

    def by_delays(self, search: DelaySearch, start: Reals) -> Placement:
        nearest = search.cells.centres[self._distances(search.leads_m).argmin()]
        coordinates, costs, information = self._refine(
            search.manifold, np.array([start, nearest]), False
        )
        best = costs.argmin()
        spread = covariance(search.manifold.region, information[best])
        return Placement(search.manifold.region, coordinates[best], spread, float(costs[best]))

    def by_phases(self, search: DelaySearch, coarse: Placement, trust: float) -> Placement:
        """The one fringe that stands out, or else the `coarse` place with the reason.

        `trust` is the prior log odds that the phases are calibrated.
        """
        manifold = search.manifold
        starts = self._fringes(search, math.sqrt(coarse.cost + _REACH_DEVIATIONS**2))
        if starts is None:
            return replace(coarse, doubt=AMBIGUOUS)
        coordinates, costs, information = self._refine(manifold, starts, True)
        distinct = self._distinct(manifold, coordinates, costs)
        best, differences = distinct[0], len(self.leads_m) - 1
        if costs[best] - coarse.cost > chdtri(differences, _IMPLAUSIBLE):
            return replace(coarse, doubt=UNCALIBRATED)
        # Each fringe's evidence, over that of phases drawn at random.
        weights = self.phase_weights
        sharpness = np.log(2 * math.pi * weights).sum() - math.log(2 * math.pi * weights.sum())
        narrowing = np.linalg.slogdet(coarse.covariance @ information[distinct])[1]
        evidence = (sharpness - narrowing - costs[distinct] + coarse.cost) / 2
        if evidence[0] < np.logaddexp.reduce([-trust, *evidence[1:]]) + math.log(_ODDS):
            return replace(coarse, doubt=AMBIGUOUS)
        spread = covariance(manifold.region, information[best])
        return Placement(
            manifold.region, coordinates[best], spread, float(costs[best]), self.lasting_share
        )

    def _distances(self, leads_m: Reals) -> Reals:
        return np.linalg.norm(_centred(leads_m - self.leads_m, self.lead_weights), axis=1)

    def _fringes(self, search: DelaySearch, reach: float) -> Reals | None:
        """Starts for every fringe within `reach` deviations of the delays, by branch and bound."""
        manifold, done = search.manifold, []
        radius_m = _CELL_RAD * radian_m(manifold, self.frequency_hz)
        steepest = math.sqrt(len(self.leads_m) * self.lead_weights.max())
        cells = search.cells[
            self._distances(search.leads_m) < reach + 2 * steepest * search.radius_m
        ]
        while len(cells):
            leads_m, reaches = cells.reaches_m(manifold)
            near = self._distances(leads_m) < reach + steepest * reaches.sum(axis=1)
            coarse = np.linalg.norm(reaches, axis=1) > radius_m
            done.append(cells[near & ~coarse])
            cells = cells[near & coarse].halved(reaches[near & coarse].argmax(axis=1))
            if sum(map(len, done)) + len(cells) > _MOST_CELLS:
                return None
        if not sum(map(len, done)):
            return None
        centres = joined(done).centres
        # The phases at a cell's centre are no better known than the cell is wide.
        blurred = 1 / (1 / self.phase_weights + _CELL_RAD**2 / 3)
        costs = np.sum(self._misfits(manifold, centres, blurred) ** 2, axis=1)
        return centres[np.argsort(costs)[:_REFINED]]

    def _misfits(
        self, manifold: Manifold, coordinates: Reals, phase_weights: Reals | None
    ) -> Reals:
        """Of the delays and then the phases, in standard deviations, (P, M or 2M)."""
        errors_m = centred_leads_m(manifold, coordinates) - self.leads_m
        misfits = _centred(errors_m, self.lead_weights)
        if phase_weights is None:
            return misfits
        responses = manifold.response.steering(
            manifold.region.places(coordinates), self.frequency_hz
        )
        phases = np.angle(responses * self.phasors.conj())
        common = np.angle(np.exp(1j * phases) @ phase_weights)
        return np.hstack([misfits, _centred(wrap_angle(phases - common[:, None]), phase_weights)])

    def _refine(
        self, manifold: Manifold, coordinates: Reals, with_phases: bool
    ) -> tuple[Reals, Reals, Reals]:
        """Gauss-Newton from each start: the ends, their χ² and their information."""
        region, weights = manifold.region, self.phase_weights if with_phases else None
        seen, coordinates = region.seen, region.clip(coordinates)
        middle = np.clip(region.box.mean(axis=1), region.low, region.high)
        for steps_left in reversed(range(_STEPS + 1)):
            sizes = np.ones(coordinates.shape)
            sizes[:, INVERSE_RANGE] = (
                coordinates[:, INVERSE_RANGE] + 1 / manifold.geometry.aperture_m
            )
            nudges = (1e-7 * sizes * np.where(coordinates > middle, -1, 1))[:, seen].T
            nudged = coordinates + nudges[..., None] * np.eye(3)[seen, None]
            stacked = self._misfits(manifold, np.vstack([coordinates, *nudged]), weights)
            misfits, *others = np.split(stacked, 1 + len(seen))
            slopes = ((np.array(others) - misfits) / nudges[..., None]).swapaxes(0, 1)
            information = slopes @ slopes.mT
            gradient = -np.einsum("ptm,pm->pt", slopes, misfits)
            steps = bounded_step(region, coordinates[:, seen], gradient, information)
            if not steps_left or np.vecdot(steps, gradient).max() < _SETTLED:
                break
            repeated = np.tile(coordinates, (len(_STEP_SHARES), 1))
            tried = displaced(
                manifold, repeated, np.vstack([part * steps for part in _STEP_SHARES])
            )
            costs = np.sum(self._misfits(manifold, tried, weights) ** 2, axis=1)
            best = costs.reshape(len(_STEP_SHARES), -1).argmin(axis=0)
            coordinates = tried[best * len(best) + np.arange(len(best))]
        return coordinates, np.sum(misfits**2, axis=1), information

    def _distinct(self, manifold: Manifold, coordinates: Reals, costs: Reals) -> Indices:
        """The best end in each fringe, the best first."""
        order = np.argsort(costs)
        cycles = centred_leads_m(manifold, coordinates[order])
        cycles *= self.frequency_hz / manifold.response.wave_speed_m_s
        fringes = np.rint(cycles - cycles[:, :1] - (cycles[0] - cycles[0, 0]))
        return order[np.sort(np.unique(fringes, axis=0, return_index=True)[1])]


def _centred(errors: Reals, weights: Reals) -> Reals:
    """In standard deviations, once the part common to all elements is taken out."""
    return (errors - (errors @ weights / weights.sum())[:, None]) * np.sqrt(weights)
