"""Working out what each axis of a variable holds."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from sources.files.arrays.lazy import Cropped, LazyArray
from sources.files.arrays.pairing import column_pairing, looks_polar
from sources.files.arrays.stores import ArrayStore, Paired, Pairing
from sources.files.arrays.variables import Variable
from sources.files.covariances import holds_covariances
from sources.files.likelihood import surprise
from sources.files.segments import Store, check_channels
from sources.options import SourceOptions

_PROBED_VALUES = 2**18
_PROBED_PACKETS = 128


@dataclass(frozen=True)
class Arrangement:
    """A variable as snapshots."""

    parts: ArrayStore
    roles: Sequence[str]
    pairing: Pairing | None = None
    assumptions: tuple[str, ...] = ()  # what the user should be told was taken for granted

    @property
    def store(self) -> Store:
        return Paired(self.parts, self.pairing) if self.pairing else self.parts

    @property
    def is_whole(self) -> bool:
        return self.parts.snapshots == self.parts.declared

    @property
    def is_by_columns(self) -> bool:
        """Whether each snapshot is a column of the variable, and not a row."""
        axes = [role for role in self.roles if role in ("channel", "sample")]
        return axes == ["channel", "sample"]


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
        roles, pairing = _given_roles(variable, options.axes)
        return _arranged(variable, array, roles, options, file_name, pairing)
    for square in _as_square_matrices(variable, array, options):
        if holds_covariances(square.store, options):
            return square

    readings = list(_readings(variable, options))
    chosen = readings[0]
    times = [axis for axis in variable.long_axes if chosen[axis] in ("sample", "packet")]
    if len(times) > 2 or (len(readings) > 1 and len(variable.long_axes) > 2):
        arrangements = (_arranged(variable, array, r, options, file_name) for r in readings)
        likeliest = min(arrangements, key=lambda one: surprise(one.store) / one.store.channels)
        raise ArraylocError(
            f"Cannot tell what each axis of {variable} in {file_name} holds. Name them in order, "
            f"such as --axes {_as_typed(variable, likeliest.roles)}"
        )
    assumptions = []
    if len(times) == 2:
        swap = {"sample": "packet", "packet": "sample"}
        other = [swap[role] if axis in times else role for axis, role in enumerate(chosen)]
        if _short_axis_is_time(array, chosen):
            chosen, other = other, chosen
        assumptions.append(
            f"The axes of {variable} are taken as {_as_typed(variable, chosen)}, with the packets "
            f"one after another. If that is wrong, give others: --axes {_as_typed(variable, other)}"
        )
    elif (
        len(variable.long_axes) == 2 and len({*variable.shape} - {1}) == 1 and not variable.members
    ):
        assumptions.append(
            f"{file_name} holds a square matrix. Each row is taken as one snapshot. If each is a "
            "channel, give --axes channel,sample"
        )
    arranged = _arranged(variable, array, chosen, options, file_name)
    return replace(arranged, assumptions=(*assumptions, *arranged.assumptions))


def _roles(
    variable: Variable, iq: int | None, channel: int | None, sample: int | None
) -> list[str]:
    known = {iq: "iq", sample: "sample", channel: "channel"}
    return [known.get(axis, "packet") for axis in range(len(variable.shape))]


def _as_square_matrices(
    variable: Variable, array: LazyArray, options: SourceOptions
) -> Iterator[Arrangement]:
    """Every way in which the variable could be covariances. Few are Hermitian by chance."""
    shape, long = variable.shape, variable.long_axes
    may_pair = _may_be_iq(variable, options)
    # Training sets keep each entry's phase in a third plane, after its real and imaginary parts.
    planes = [axis for axis in reversed(long) if may_pair and shape[axis] in (2, 3)]
    for iq in [*planes, None]:
        parts = Cropped(array, tuple(2 if a == iq else size for a, size in enumerate(shape)))
        for row, channel in itertools.permutations((axis for axis in long if axis != iq), 2):
            pairings: list[Pairing | None] = []
            if shape[channel] == shape[row] and row < channel:
                pairings = [None if iq is None else "interleaved"]
            elif shape[channel] == 2 * shape[row] and may_pair and iq is None:
                pairings = ["interleaved", "halves"]
            roles = _roles(variable, iq, channel, row)
            yield from (Arrangement(ArrayStore(parts, roles), roles, way) for way in pairings)


def _readings(variable: Variable, options: SourceOptions) -> Iterator[list[str]]:
    """The roles that suit the array equally well, the most usual first."""
    shape, long = variable.shape, variable.long_axes
    twos = [axis for axis in reversed(long) if shape[axis] == 2]
    usual = iq_axis(variable, options)
    # With two channels, either axis of two could hold I and Q.
    for iq in twos if usual is not None and options.allows(2) else [usual]:
        rest = [axis for axis in long if axis != iq]
        for channel in _channel_axes(variable, rest, options, may_pair=iq is None):
            times = (axis for axis in rest if axis != channel)
            yield _roles(variable, iq, channel, max(times, key=shape.__getitem__, default=None))


def _channel_axes(
    variable: Variable, axes: list[int], options: SourceOptions, may_pair: bool
) -> Sequence[int | None]:
    """The axes that suit the array equally well, or else the shortest. None is one channel."""
    shape, known = variable.shape, options.known_channels()
    if variable.members and len(variable.members[0].long_axes) < 2:
        return [0]
    exact = [axis for axis in axes if shape[axis] == known]
    doubled = [axis for axis in axes if may_pair and known and shape[axis] == 2 * known]
    paired = [axis for axis in doubled if holds_pairs(variable, shape[axis], options)]
    if len(axes) < 2:
        return [*exact, *paired, None][:1]
    if fitting := paired or exact:
        return fitting[::-1]
    by_size = sorted(axes, key=lambda axis: (shape[axis], -axis))  # Columns win a tie.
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


def _given_roles(variable: Variable, given: Sequence[str]) -> tuple[list[str], Pairing | None]:
    """With one name too many, `channel,iq` or `iq,channel` describes one axis of 2M numbers."""
    shape, names = variable.shape, [*given]
    pairing: Pairing | None = None
    if variable.real and len(names) == len(variable.long_axes) + 1:
        neighbours = [*itertools.pairwise(names)]
        if ("channel", "iq") in neighbours or ("iq", "channel") in neighbours:
            pairing = "interleaved" if ("channel", "iq") in neighbours else "halves"
            names.remove("iq")
    axes = range(len(shape)) if len(names) == len(shape) else variable.long_axes
    roles = dict(zip(axes, names, strict=False))
    if len(names) != len(axes):
        raise ArraylocError(f"--axes names {len(given)} axes for {variable}. Name each of them.")
    is_odd = pairing and all(shape[a] % 2 for a, role in roles.items() if role == "channel")
    if is_odd or any(r == "iq" and (shape[a] != 2 or not variable.real) for a, r in roles.items()):
        raise ArraylocError(f"The iq axis of {variable} is not two real numbers. Correct --axes.")
    return [roles.get(axis, "packet") for axis in range(len(shape))], pairing


def _as_typed(variable: Variable, roles: Sequence[str]) -> str:
    return ",".join(roles[axis] for axis in variable.long_axes)


def _arranged(
    variable: Variable,
    array: LazyArray,
    roles: Sequence[str],
    options: SourceOptions,
    file_name: str,
    pairing: Pairing | None = None,
) -> Arrangement:
    parts = ArrayStore(array, roles)
    assumptions: list[str] = []
    if "iq" in roles:
        pairing = "interleaved"
    elif not pairing and holds_pairs(variable, parts.channels, options):
        check_channels(parts.channels // 2, file_name)
        pairing, assumptions = _paired_columns(parts, _as_typed(variable, roles), file_name)
    elif not pairing and variable.real and options.says_real() is False:
        pairing = "rows"
    arranged = Arrangement(parts, roles, pairing, tuple(assumptions))
    check_channels(arranged.store.channels, file_name)
    return arranged


def _paired_columns(parts: Store, axes: str, file_name: str) -> tuple[Pairing, list[str]]:
    if looks_polar(parts):
        return "interleaved", [
            f"{file_name} is taken as I and Q, but looks like magnitudes and phases. If so, the "
            "angles are wrong: save complex numbers instead."
        ]
    shown = column_pairing(parts) if parts.channels > 2 else "interleaved"
    if shown == "halves":
        return shown, [
            f"{file_name} is taken to hold each channel's I first, then each one's Q. If they take "
            f"turns, give --axes {axes.replace('channel', 'channel,iq')}"
        ]
    doubt = (
        f"{file_name} is taken as I0, Q0, I1, Q1 …, which its first samples do not confirm. If "
        f"all I come first, give --axes {axes.replace('channel', 'iq,channel')}"
    )
    return "interleaved", [] if shown else [doubt]
