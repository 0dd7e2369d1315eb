"""Telling from the samples which real numbers are the I and the Q of one channel."""

import numpy as np

from sources.files.arrays.stores import Paired, Pairing
from sources.files.likelihood import surprise
from sources.files.segments import Store, first_snapshots

_FEWEST_SIGNS = 16  # So many values are all positive by chance once in 65,536.


def column_pairing(parts: Store) -> Pairing | None:
    """By a likelihood ratio. None where the samples do not tell, as for noise alone."""
    interleaved = Paired(parts, "interleaved")
    snapshots = len(first_snapshots(interleaved))
    lead = snapshots * (surprise(Paired(parts, "halves")) - surprise(interleaved))
    # On noise the two differ like χ² variables, with a standard deviation of under M.
    if abs(lead) < 4 * interleaved.channels:
        return None
    return "interleaved" if lead > 0 else "halves"


def looks_polar(parts: Store) -> bool:
    """Whether one number of each pair is never negative and the other is, as with phases."""
    columns = first_snapshots(parts).real
    is_signed = columns.min(axis=0, initial=0) < 0
    return len(columns) >= _FEWEST_SIGNS and any(
        not first.any() and second.all()
        for first, second in ((is_signed[::2], is_signed[1::2]), np.split(is_signed, 2))
    )
