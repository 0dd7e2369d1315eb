"""Judging a reading of a file by how much its channels then have in common."""

import numpy as np

from sources.files.segments import Store, first_snapshots

_FLOOR = 1e-4  # of a channel's mean power: keeps a covariance of few snapshots invertible


def surprise(store: Store) -> float:
    """The negative log-likelihood of a snapshot as a proper complex Gaussian, less a constant.

    Of several ways to group the same numbers into snapshots, the true one has the least: a wrong
    one splits each wavefront in two, or mixes it with others.
    """
    z = np.nan_to_num(first_snapshots(store), posinf=0, neginf=0).astype(complex)
    z -= z.sum(axis=0) / max(1, len(z))
    if not z.any():
        return 0.0
    powers = np.linalg.svd(z / np.sqrt(np.mean(np.abs(z) ** 2)), compute_uv=False) ** 2 / len(z)
    return float(np.log1p(powers / _FLOOR).sum())
