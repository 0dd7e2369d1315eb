"""Which of a file's variables holds the samples."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.step.frame import Frame
from sources.datatypes import unscaled_datatype
from sources.files.arrays.axes import arrange, holds_pairs, iq_axis
from sources.files.arrays.variables import Variable, families, listed, named, with_parts_joined
from sources.files.covariances import as_stored
from sources.files.ordering import natural_key
from sources.files.segments import FileSource, Store, first_snapshots, truncation_warning
from sources.heads import head_frame
from sources.options import SourceOptions

_SAVE_AS = "Save the samples as one complex matrix, snapshots by channels."
_DWARFED = 10  # times smaller than the samples, as tables and covariances beside them are
_MOST_PROBED = 10  # variables, as looking into one may unpack it
_PROBED = 64  # entries along each axis


def read_variables(
    file_name: str,
    format_name: str,
    variables: Sequence[Variable],
    options: SourceOptions,
    opaque: Mapping[str, int] | None = None,
) -> FileSource:
    """`opaque` gives the size in bytes of each thing in the file that cannot be looked into."""
    variable, warnings = _choose(file_name, variables, options)
    for name, size in (opaque or {}).items():
        if size > 4 * variable.size and options.variable is None:
            warnings.append(
                f"{variable} is used, but {file_name} also holds {name}, which is larger and "
                "cannot be read. If the samples are in there, save them as a plain array."
            )
    arranged = arrange(variable, options, file_name)
    store, real = arranged.store, variable.real and not arranged.pairing
    if not arranged.is_whole:
        warnings.append(truncation_warning(file_name))
    if len({member.shape for member in variable.members}) > 1:
        warnings.append(f"The channels of {variable} differ in length, and end with the shortest.")
    warnings += arranged.assumptions
    if real and options.says_real() is None and not options.is_sound:
        warnings += _doubts_of_real(file_name, store.channels, options)
    head = _head(store, real)
    label = f"{format_name} {variable}" + (", I/Q pairs" if arranged.pairing else "")
    return as_stored(file_name, label, store, head, options, warnings, arranged.is_by_columns)


def _doubts_of_real(file_name: str, channels: int, options: SourceOptions) -> list[str]:
    if (known := options.known_channels()) and not options.allows(channels):
        raise ArraylocError(
            f"{file_name} holds {channels} real numbers at a time, which are neither the array's "
            f"{known} channels nor their {2 * known} I and Q. Correct --array, pick its channels "
            "with --channels, or save only the samples."
        )
    if options.layout is None and channels % 2 == 0:
        return [
            f"{file_name} could hold {channels} real channels (--datatype real) or "
            f"{channels // 2} of I/Q (--datatype iq). They are taken as real."
        ]
    if options.carrier_hz:
        return [
            f"{file_name} is taken as {channels} real channels (--datatype real). If I and Q take "
            "turns in each, give --datatype iq."
        ]
    return []


def _head(store: Store, real: bool) -> Frame:
    """A converter's counts show their offset and their limit, whatever type they are saved as."""
    head, values = head_frame(unscaled_datatype(real)), first_snapshots(store)
    parts = values.real if real else values.view(np.float32)
    if not parts.size or not (np.isfinite(parts) & (parts == parts.round())).all():
        return head
    top = int(parts.max())
    is_limit = top >= 127 and (top + 1).bit_count() == 1 and (parts == top).sum() > 2
    is_unsigned = parts.min() >= 0 and top > 0  # Their zero is in mid-range, which is a DC offset.
    return replace(
        head, has_dc=not real and bool(is_unsigned), full_scale=top if is_limit else None
    )


def _choose(
    file_name: str, variables: Sequence[Variable], options: SourceOptions
) -> tuple[Variable, list[str]]:
    """The samples, with a warning if something that could be mistaken for them is passed over."""
    if options.variable is not None and (wanted := named(variables, options.variable)):
        return wanted, []
    if options.variable is not None or not variables:
        name = "" if options.variable is None else f" named {options.variable!r}"
        cure = f"Give --variable with one of: {listed(variables)}." if variables else _SAVE_AS
        raise ArraylocError(f"{file_name} has no numeric variable{name}. {cure}")
    everything = sorted(_with_channels_joined(variables, options), key=lambda v: -v.size)
    candidates = [variable for variable in everything if variable.long_axes and variable.size]
    if not candidates:
        raise ArraylocError(
            f"{file_name} holds no matrix of samples: {listed(variables)}. {_SAVE_AS}"
        )
    # Positions, time axes and the like are often saved beside the samples.
    preferences: list[Callable[[Variable], bool]] = [
        lambda variable: not options.snapshots or _has_square(variable),
        lambda variable: options.channel_count == 1 or len(variable.long_axes) > 1,
        lambda variable: _is_complex(variable, options),
        lambda variable: _fits(variable, options),
    ]
    for preferred in preferences:
        candidates = list(filter(preferred, candidates)) or candidates
    best, *rivals = candidates
    larger = [variable for variable in everything if variable.size > best.size]
    # Weights and the like fit the array too, while the samples beside them may not.
    is_scrap = best.size < 2 * (options.known_channels() or 0) ** 2
    likelier = [
        variable
        for variable in larger
        if len(variable.long_axes) > 1
        and (_fits(variable, options) or (is_scrap and not variable.real))
    ]
    if likelier and not options.snapshots:
        raise _ambiguous(file_name, [*likelier, *candidates], variables, options)
    is_clear = all(best.size >= _DWARFED * rival.size or _is_table(rival) for rival in rivals)
    if rivals and (not is_clear or _is_table(best)):
        raise _ambiguous(file_name, candidates, variables, options)
    if not (passed_over := [*larger, *rivals]):
        return best, []
    return best, [
        f"{best} is taken as the samples, and not {listed(passed_over)}. To choose another, give "
        "--variable."
    ]


def _with_channels_joined(variables: Sequence[Variable], options: SourceOptions) -> list[Variable]:
    """Numbered variables are channels, unless each could be a recording of the whole array."""
    whole = with_parts_joined(variables)
    joined = [
        family
        for family in families(whole)
        if options.channel_count != 1
        and (first := family.members[0]).long_axes
        and (
            len(first.long_axes) == 1
            or (len(family.members) == options.known_channels() and not _fits(first, options))
        )
    ]
    used = {member.name for family in joined for member in family.members}
    return [*joined, *(variable for variable in whole if variable.name not in used)]


def _fits(variable: Variable, options: SourceOptions) -> bool:
    sizes = (*variable.shape, 1)
    return any(options.allows(size) or holds_pairs(variable, size, options) for size in sizes)


def _is_complex(variable: Variable, options: SourceOptions) -> bool:
    is_paired = any(holds_pairs(variable, size, options) for size in variable.shape)
    return not variable.real or is_paired or iq_axis(variable, options) is not None


def _has_square(variable: Variable) -> bool:
    sizes = [variable.shape[axis] for axis in variable.long_axes]
    return len(set(sizes)) < len(sizes)


def _is_table(variable: Variable) -> bool:
    """Steering vectors all have one magnitude, which noise never leaves to samples."""
    box = tuple(range(min(size, _PROBED)) for size in variable.shape)
    if len(box) != 2 or not (array := variable.open()).holds([indices[-1] for indices in box]):
        return False
    magnitudes = np.abs(array.read(box))
    return bool(np.allclose(magnitudes, magnitudes.flat[0], rtol=1e-4, atol=0))


def _ambiguous(
    file_name: str,
    candidates: list[Variable],
    variables: Sequence[Variable],
    options: SourceOptions,
) -> ArraylocError:
    first = next((v for v in candidates[:_MOST_PROBED] if not _is_table(v)), candidates[0])
    alike = [v for v in candidates if (v.long_axes, v.real) == (first.long_axes, first.real)]
    if len({variable.size for variable in alike}) > 1:  # They are listed by size.
        alike.sort(key=lambda variable: natural_key(variable.name))
    names, joins = [variable.name for variable in alike], {}
    sizes = [first.shape[axis] for axis in first.long_axes]
    is_one_channel = len(sizes) == 1 or (first.real and len(sizes) == 2 and 2 in sizes)
    if is_one_channel and len(alike) == (options.known_channels() or 2):
        joins["if each is a channel, named in the array's order"] = ",".join(names)
    else:
        joins["to take them all"] = re.sub(r"[0-9]+(?=\D*$)", "*", first.name)
    if len(alike) == 2 and any(map(options.allows, sizes if len(sizes) > 1 else [1])):
        joins[f"if {names[0]!r} holds every channel's I and {names[1]!r} its Q"] = "+".join(names)
    cure = f"Choose one, such as --variable {shlex.quote(first.name)}"
    for purpose, name in joins.items():
        with suppress(ArraylocError):  # What cannot be joined is not offered.
            if (joined := named(variables, name)) and joined.size > first.size:
                cure += f" or, {purpose}, --variable {shlex.quote(name)}"
    return ArraylocError(
        f"{file_name} has several variables that could be the samples: {listed(candidates)}. {cure}"
    )
