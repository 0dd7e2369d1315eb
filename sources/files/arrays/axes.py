"""Working out what each axis of a variable holds, and how its real numbers pair up as I and Q."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from sources.files.arrays.lazy import LazyArray
from sources.files.arrays.stores import ArrayStore, Paired, Pairing
from sources.files.arrays.variables import Variable
from sources.files.covariances import holds_covariances
from sources.files.segments import Store, check_channels, first_snapshots
from sources.options import SourceOptions

_PROBED_VALUES = 2**18
_PROBED_PACKETS = 128


@dataclass(frozen=True)
class Arrangement:
    """A variable as snapshots."""

    store: Store
    roles: Sequence[str]
    is_paired: bool
    is_whole: bool
    assumption: str | None = None  # what the user should be told was taken for granted


def holds_pairs(variable: Variable, size: int, options: SourceOptions) -> bool:
    """Whether an axis of this size has an I and a Q for each channel."""
    if not _may_be_iq(variable, options) or size % 2 or not options.allows(size // 2):
        return False
    return options.says_real() is False or not options.allows(size)


def iq_axis(variable: Variable, options: SourceOptions) -> int | None:
    """The last axis of length 2, if the others can do without it."""
    long, shape = variable.long_axes, variable.shape
    twos = [axis for axis in long if shape[axis] == 2]
    if not twos or not _may_be_iq(variable, options):
        return None
    others = [shape[axis] for axis in long if axis != twos[-1]]
    has_channels = len(others) > 1 and any(map(options.allows, others))
    return twos[-1] if has_channels or options.channel_count == 1 else None


def _may_be_iq(variable: Variable, options: SourceOptions) -> bool:
    says_real = options.says_real()
    return variable.real and not (options.is_sound if says_real is None else says_real)


def arrange(variable: Variable, options: SourceOptions, file_name: str) -> Arrangement:
    array = variable.open()
    if options.axes:
        return _arranged(variable, array, _given_roles(variable, options.axes), options, file_name)
    shape, iq = variable.shape, iq_axis(variable, options)
    rest = [axis for axis in variable.long_axes if axis != iq]

    def roles(channel: int | None, sample: int | None) -> list[str]:
        known = {iq: "iq", sample: "sample", channel: "channel"}
        return [known.get(axis, "packet") for axis in range(len(shape))]

    for row, column in itertools.combinations(rest, 2):
        if shape[row] == shape[column]:
            square = _arranged(variable, array, roles(column, row), options, file_name)
            if holds_covariances(square.store, options):
                return square

    channel, *rivals = _channel_axes(variable, rest, options)
    times = sorted((axis for axis in rest if axis != channel), key=lambda axis: -shape[axis])
    chosen, assumption = roles(channel, next(iter(times), None)), None
    if len(times) > 2 or (len(times) == 2 and rivals) or _two_could_be_iq(shape, channel, iq):
        raise ArraylocError(
            f"Cannot tell what each axis of {variable} in {file_name} holds. Name them in order, "
            f"such as --axes {_as_typed(variable, chosen)}"
        )
    if len(times) == 2:
        other = roles(channel, times[1])
        if _short_axis_is_time(array, chosen):
            chosen, other = other, chosen
        assumption = (
            f"The axes of {variable} are taken as {_as_typed(variable, chosen)}, with the packets "
            f"one after another. If that is wrong, give others: --axes {_as_typed(variable, other)}"
        )
    elif times and channel is not None and shape[channel] == shape[times[0]]:
        assumption = f"{file_name} holds a square matrix. Each row is taken as one snapshot."
    return _arranged(variable, array, chosen, options, file_name, assumption)


def _two_could_be_iq(shape: Sequence[int], channel: int | None, iq: int | None) -> bool:
    return iq is not None and channel is not None and shape[channel] == 2


def _channel_axes(
    variable: Variable, axes: list[int], options: SourceOptions
) -> Sequence[int | None]:
    """The axes that suit the array equally well, or else the shortest. None is one channel."""
    shape, known = variable.shape, options.known_channels()
    if variable.members and len(variable.members[0].long_axes) < 2:
        return [0]
    exact = [axis for axis in axes if shape[axis] == known]
    paired = [axis for axis in axes if known and holds_pairs(variable, shape[axis], options)]
    paired = [axis for axis in paired if shape[axis] == 2 * (known or 0)]
    if len(axes) < 2:
        return [*exact, *paired, None][:1]
    # M rows of 2M real numbers are a covariance in pairs, rather than a moment of sound.
    fitting = paired or exact if len(axes) == 2 else exact or paired
    by_size = sorted(axes, key=lambda axis: (shape[axis], -axis))  # Columns win a tie.
    if fitting:
        return fitting[::-1]
    return by_size if options.layout else by_size[:1]


def _short_axis_is_time(array: LazyArray, roles: Sequence[str]) -> bool:
    """Whether the wavefront holds clearly steadier along the axis that `roles` gives to packets.

    Sources move between packets, not within one. If none does, either order gives their places.
    """
    shape, sample = array.shape, roles.index("sample")
    packet = next(axis for axis, role in enumerate(roles) if role == "packet" and shape[axis] > 1)
    channels = shape[roles.index("channel")]
    most = {packet: _PROBED_PACKETS, sample: max(2, _PROBED_VALUES // _PROBED_PACKETS // channels)}
    box = tuple(range(min(size, most.get(axis, size))) for axis, size in enumerate(shape))
    if not array.holds([indices[-1] for indices in box]):
        return False
    finite = np.nan_to_num(array.read(box), posinf=0, neginf=0)
    values = np.moveaxis(finite, (packet, sample), (0, 1)).astype(complex)
    if "iq" in roles:
        at = 2 + sum(axis < roles.index("iq") for axis in {*range(len(shape))} - {packet, sample})
        values = np.moveaxis(values, at, -1) @ [1, 1j]
    with np.errstate(all="ignore"):
        vectors = values.reshape(*values.shape[:2], -1)
        units = np.nan_to_num(vectors / np.linalg.norm(vectors, axis=2, keepdims=True))
    margin = 3 / np.sqrt(units.shape[0] * units.shape[1])  # six standard errors or more
    return _steadiness(units) > _steadiness(units.swapaxes(0, 1)) + margin


def _steadiness(units: Complexes) -> float:
    """The mean of |aᴴb|² over unit vectors that lie half of the first axis apart."""
    half = len(units) // 2
    return float(np.mean(np.abs(np.vecdot(units[:half], units[half : 2 * half])) ** 2))


def _given_roles(variable: Variable, given: Sequence[str]) -> list[str]:
    shape = variable.shape
    axes = range(len(shape)) if len(given) == len(shape) else variable.long_axes
    roles = dict(zip(axes, given, strict=False))
    if len(given) != len(axes):
        raise ArraylocError(f"--axes names {len(given)} axes for {variable}. Name each of them.")
    if any(role == "iq" and (shape[a] != 2 or not variable.real) for a, role in roles.items()):
        raise ArraylocError(f"The iq axis of {variable} is not two real numbers. Correct --axes.")
    return [roles.get(axis, "packet") for axis in range(len(shape))]


def _as_typed(variable: Variable, roles: Sequence[str]) -> str:
    return ",".join(roles[axis] for axis in variable.long_axes)


def _arranged(
    variable: Variable,
    array: LazyArray,
    roles: Sequence[str],
    options: SourceOptions,
    file_name: str,
    assumption: str | None = None,
) -> Arrangement:
    parts = ArrayStore(array, roles)
    pairing: Pairing | None = None
    if "iq" in roles:
        pairing = "interleaved"
    elif holds_pairs(variable, parts.channels, options):
        check_channels(parts.channels // 2, file_name)
        pairing = _column_pairing(parts)
        if pairing == "halves":
            assumption = f"{file_name} is taken to hold each channel's I first, then each one's Q."
    elif variable.real and options.says_real() is False:
        pairing = "rows"
    store: Store = Paired(parts, pairing) if pairing else parts
    check_channels(store.channels, file_name)
    return Arrangement(store, roles, bool(pairing), parts.snapshots == parts.declared, assumption)


def _column_pairing(parts: Store) -> Pairing:
    """Baseband samples are proper, E[z zᵀ] = 0, but only if I and Q are paired rightly."""

    def impropriety(pairing: Pairing) -> float:
        z = np.nan_to_num(first_snapshots(Paired(parts, pairing)), posinf=0, neginf=0)
        z = z.astype(complex) - z.mean(axis=0, dtype=complex)
        return float(np.linalg.norm(z.T @ z) / (np.linalg.norm(z.T @ z.conj()) or 1))

    if not parts.snapshots:
        return "interleaved"
    chance = 2 * np.sqrt(parts.channels / len(first_snapshots(parts)))
    is_halved = impropriety("interleaved") > max(2 * impropriety("halves"), chance)
    return "halves" if is_halved else "interleaved"
