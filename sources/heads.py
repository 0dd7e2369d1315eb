"""A head is a frame without its samples: what a source declares about a run of snapshots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.model.types import Complexes
from pipeline.step.frame import Frame
from sources.datatypes import Datatype

_NO_SAMPLES = np.empty((0, 0), np.complex64)


def head_frame(datatype: Datatype, first_sample: int = 0, **declared: Any) -> Frame:
    """A frame without samples, holding what the datatype implies and the source declares."""
    implied = Frame(
        _NO_SAMPLES,
        first_sample,
        real=datatype.real,
        has_dc=datatype.has_dc,
        full_scale=datatype.full_scale,
    )
    return replace(implied, **declared)


def frame_at(head: Frame, first_sample: int, samples: Complexes = _NO_SAMPLES) -> Frame:
    """The frame that lies further into the run of snapshots that `head` starts."""
    utc_s = head.utc_at(first_sample)
    return replace(head, samples=samples, first_sample=first_sample, utc_s=utc_s)


def positive(value: object) -> float | None:
    """A declared rate or frequency, unless it is a placeholder such as 0."""
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None
