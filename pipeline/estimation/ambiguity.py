"""What an array cannot tell apart, in words."""

import math

import numpy as np

from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.wsf.fit import nearest_responses
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH, wrap_angle
from pipeline.model.region import Region
from pipeline.model.types import Mask, Reals

_ALIKE = 0.95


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


def probes(region: Region) -> Reals:
    """Far sources (n, 1, 3) across a region. Its very edges alias at λ/2 already."""
    shares = [[[share, 0.8, 0]] for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
    return region.box[:, 0] + np.ptp(region.box, axis=1) * shares


def grating_note(far_field: Manifold, grid: BeamGrid, allowed: Mask) -> str | None:
    """Found by trial: does some other lobe of the region match a far source as well as its own?"""
    for probe in probes(far_field.region):
        if (start := grid.other_lobe(probe, allowed)) is None:
            continue
        start = far_field.region.coordinates(far_field.region.places(start))
        fit = nearest_responses(far_field.steering(probe), far_field, start)
        if fit.batch.step.residuals()[0, 0] < 1 - _ALIKE and grid.are_apart(
            np.vstack([probe, fit.coordinates])
        ):
            return (
                "The elements are too far apart for this wavelength, so a far source has "
                "grating lobes and its angle is ambiguous. Narrow --azimuth-limits or "
                "--elevation-limits to where sources can be."
            )
    return None
