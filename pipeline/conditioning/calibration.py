"""Measuring each channel's gain and phase from one source whose wavefront is known."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.conditioning.health import UNRELATED_SHARE
from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes, Mask, Reals

# What the source leaves unexplained must be this far below it, beyond what chance gives.
DOMINANCE_DB = 10.0
WORST_PHASE_STD_DEG = 5.0
# Channels' noise powers may lie this far apart without looking like a source.
NOISE_SPREAD_DB = 6.0

_ITERATIONS = 100
_IN_STEP = "`arrayloc inspect` shows whether the channels are in step."


def measure_responses(
    covariance: Complexes, snapshots: int, wavefront: Complexes, channels: Sequence[int]
) -> tuple[Complexes, Reals]:
    """The responses g, (M,), of R = P (g∘a)(g∘a)ᴴ + diagonal noise, and their phases' errors.

    `wavefront` is a; `channels` numbers the rows in messages. The source's power and phase are
    unknown, so the gains have a geometric mean of 1 and the first channel has phase 0. The errors
    are one standard deviation in degrees, were the snapshots independent.
    """
    coherence = _coherence(covariance, snapshots, channels)
    require_every_channel(np.abs(coherence).max(axis=1), channels)
    source = _fit_one_source(coherence)
    if (rival_db := _rival_db(covariance, coherence, source, snapshots)) is not None:
        raise ArraylocError(
            "The recording does not hold one dominant source: another is only about "
            f"{rival_db:.0f} dB weaker, and {DOMINANCE_DB:g} dB is needed. Record "
            "one source that stands still, or pick it with --tune and --bandwidth. " + _IN_STEP
        )
    phase_std_deg = _phase_std_deg(np.abs(source), snapshots)
    if phase_std_deg.max() > WORST_PHASE_STD_DEG:
        worst = channels[int(phase_std_deg.argmax())]
        raise ArraylocError(
            f"The source is too weak to calibrate with: {snapshots} snapshots give channel "
            f"{worst}'s phase only to ±{phase_std_deg.max():.1f}°, and "
            f"±{WORST_PHASE_STD_DEG:g}° is needed. Record for longer, or raise the source's power."
        )
    responses = source * np.sqrt(covariance.diagonal().real) / wavefront
    reference = np.exp(np.log(np.abs(responses)).mean() + 1j * np.angle(responses[0]))
    return responses / reference, phase_std_deg


def examine_recording(
    covariance: Complexes, snapshots: int, channels: Sequence[int]
) -> tuple[Reals, float | None]:
    """Each channel's best coherence with another, and how many dB weaker a rival source is.

    This is for one of several places, where an antenna may lie in a null and the others outvote
    a rival. So only a recording with no signal is refused.
    """
    coherence = _coherence(covariance, snapshots, channels)
    rival_db = _rival_db(covariance, coherence, _fit_one_source(coherence), snapshots)
    return np.abs(coherence).max(axis=1), rival_db


def require_every_channel(best_coherence: Reals, channels: Sequence[int]) -> None:
    _refuse_deaf(best_coherence < UNRELATED_SHARE * np.median(best_coherence), channels)


def _coherence(covariance: Complexes, snapshots: int, channels: Sequence[int]) -> Complexes:
    """With zeros on its diagonal."""
    amplitudes = np.sqrt(covariance.diagonal().real.astype(float))
    _refuse_deaf(amplitudes == 0, channels)
    coherence = covariance / np.outer(amplitudes, amplitudes)
    np.fill_diagonal(coherence, 0)
    _require_signal(coherence, snapshots)
    return coherence


def _fit_one_source(coherence: Complexes) -> Complexes:
    """The v for which v vᴴ best matches the coherence off its diagonal.

    The diagonal is left out because it holds each channel's own noise, which would bias the gains
    of the plain principal eigenvector. That vector is the start of an alternating least squares.
    """
    values, vectors = np.linalg.eigh(coherence)
    source = vectors[:, -1] * np.sqrt(max(values[-1], 0))
    for _ in range(_ITERATIONS):
        powers = np.abs(source) ** 2
        source = (source + coherence @ source / (powers.sum() - powers + 1e-12)) / 2
    return source


def _chance(channels: int, snapshots: int) -> float:
    """How far noise alone lifts an eigenvalue: twice the Marchenko-Pastur edge, to be safe."""
    return 2 * ((1 + math.sqrt(channels / snapshots)) ** 2 - 1)


def _require_signal(coherence: Complexes, snapshots: int) -> None:
    if np.linalg.eigvalsh(coherence)[-1] < _chance(len(coherence), snapshots):
        raise ArraylocError(
            "The channels share no signal above the noise. Record one strong source for longer, "
            "and pick its band with --tune and --bandwidth. " + _IN_STEP
        )


def _rival_db(
    covariance: Complexes, coherence: Complexes, source: Complexes, snapshots: int
) -> float | None:
    """How much weaker a second source is; None if it is weak enough.

    It is sought in two ways, as a small array can pass it off as uneven noise.
    """
    chance = _chance(len(source), snapshots)
    shares = np.minimum(np.abs(source) ** 2, 1)
    *_, second, first = np.linalg.eigvalsh(coherence + np.diag(shares))
    off_diagonal = (second - chance * (1 - shares.mean())) / first
    values = np.linalg.eigvalsh(covariance)
    noise_ceiling = values[0] * (1 + chance) * 10 ** (NOISE_SPREAD_DB / 10)
    rival = max(off_diagonal, (values[-2] - noise_ceiling) / values[-1])
    return -10 * math.log10(rival) if rival > 10 ** (-DOMINANCE_DB / 10) else None


def _refuse_deaf(deaf: Mask, channels: Sequence[int]) -> None:
    if deaf.any():
        numbers = ", ".join(str(channels[row]) for row in np.flatnonzero(deaf).tolist())
        raise ArraylocError(
            f"These channels do not carry the source: {numbers}. Leave them out with --channels; "
            "`arrayloc inspect` shows whether they are dead or out of step."
        )


def _phase_std_deg(shares: Reals, snapshots: int) -> Reals:
    """Each channel against the beam of the others, by the Cramér-Rao bound on a phase."""
    noise = np.maximum(1 - shares**2, 1e-12)
    snr = np.maximum(shares**2 / noise, 1e-12)
    beam_snr = np.maximum(snr.sum() - snr, 1e-12)
    return np.degrees(np.sqrt((1 + 1 / beam_snr) / (2 * snapshots * snr)))
