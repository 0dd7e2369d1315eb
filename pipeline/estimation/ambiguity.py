"""What an array cannot tell apart, in words."""

import math

import numpy as np

from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH, INVERSE_RANGE, wrap_angle

_PROBES = (0.1, 0.3, 0.5, 0.7, 0.9)  # across the region; its very edges alias at λ/2 already
_ALIKE = 0.95
_OTHER_LOBE_RAD = 2.0


def mirror_note(manifold: Manifold) -> str | None:
    region, dimensions = manifold.region, manifold.geometry.dimensions
    if dimensions == 3:
        return None
    if region.level_side:
        side = "above" if region.level_side > 0 else "below"
        return (
            f"A level array mirrors up and down, so sources are taken to be {side} it "
            "(--elevation-limits chooses the side)."
        )
    if region.broadside is None:
        normal = ", ".join(f"{part + 0:.2f}" for part in region.facing)
        return (
            f"A flat array mirrors front and back, so sources are taken to lie toward ({normal})."
        )
    middle = math.degrees(wrap_angle(region.broadside))
    low, high = (round(middle + math.degrees(math.asin(sine))) for sine in region.box[AZIMUTH])
    shape, level = ("line", " and cannot see elevation") if dimensions == 1 else ("flat array", "")
    return (
        f"A {shape} mirrors front and back{level}, so azimuth is searched from {low}° to {high}° "
        "(--azimuth-limits chooses the side)."
    )


def grating_note(far_field: Manifold, beam_grid: BeamGrid) -> str | None:
    """Found by trial: does some other lobe of the region match a far source as well as its own?"""
    region, geometry = far_field.region, far_field.geometry
    grid = beam_grid.grid[beam_grid.grid[:, INVERSE_RANGE] == 0]
    for share in _PROBES:
        probe = region.box[:, :1].T + np.ptp(region.box, axis=1) * [share, 0.8, 0]
        response = far_field.steering(probe)
        gains = beam_grid.gains(response, response[:0])
        for start in grid[np.argsort(-gains)[:200]].reshape(-1, 1, 3):
            pair = region.places(np.concatenate([probe, start]))
            apart = np.diff(far_field.response.leads_m(pair).T).std() * geometry.wavenumber
            if apart < _OTHER_LOBE_RAD:
                continue
            fit = fit_sources(response, far_field, start)
            if fit and fit.cost < (1 - _ALIKE) * np.vdot(response, response).real:
                return (
                    "The elements are too far apart for this wavelength, so a far source has "
                    "grating lobes and its angle is ambiguous. Narrow --azimuth-limits or "
                    "--elevation-limits to where sources can be."
                )
            break
    return None
