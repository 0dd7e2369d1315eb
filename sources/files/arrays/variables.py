"""A file's variables, and those that belong together: I with Q, or one for each channel."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from pipeline.errors import ArraylocError
from sources.files.arrays.lazy import Concatenated, Cropped, LazyArray, SplitComplex, Stacked
from sources.files.ordering import natural_key

MAX_NESTING = 32  # of structs, cells and groups

_MOST_LISTED = 12
_PART_WORDS = (
    *(("real", word) for word in ("imag", "img", "imaginary")),
    *((word, other) for word in ("inphase", "in_phase") for other in ("quad", "quadrature")),
    *(("re", "im"), ("i", "q"), ("r", "i")),
)


@dataclass(frozen=True)
class Variable:
    """A numeric array. Opening it may unpack it, so that waits until it is wanted."""

    name: str
    shape: tuple[int, ...]
    real: bool
    open: Callable[[], LazyArray]
    members: tuple["Variable", ...] = ()  # those stacked along its first axis

    @property
    def size(self) -> int:
        """In real numbers."""
        return math.prod(self.shape) * (1 if self.real else 2)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape)) or "1"
        return f"{self.name!r} ({size}, {'real' if self.real else 'complex'})"


def listed(variables: Sequence[Variable]) -> str:
    more = ", …" if len(variables) > _MOST_LISTED else ""
    return ", ".join(map(str, variables[:_MOST_LISTED])) + more


def quadrature_names(names: Collection[str]) -> dict[str, str]:
    """For each name like `I`, `ch0_re` or `dataReal`, the name of its other part, if present."""
    by_lower_case = {name.lower(): name for name in names}
    pairs = {}
    for lower, name in by_lower_case.items():
        partners = (
            lower[: match.start()] + imaginary + lower[match.end() :]
            for real, imaginary in _PART_WORDS
            for match in re.finditer(real, lower)
        )
        if partner := next((p for p in partners if p in by_lower_case), None):
            pairs[name] = by_lower_case[partner]
    return pairs


def with_parts_joined(variables: Sequence[Variable]) -> list[Variable]:
    """The variables, with one complex `I+Q` in place of each pair of parts."""
    reals = {variable.name: variable for variable in variables if variable.real}
    pairs = {i: q for i, q in quadrature_names(reals).items() if reals[i].shape == reals[q].shape}
    imaginary = set(pairs.values())
    return [
        _joined(variable, reals[pairs[variable.name]]) if variable.name in pairs else variable
        for variable in variables
        if variable.name not in imaginary
    ]


def families(variables: Sequence[Variable]) -> list[Variable]:
    """Each set of like variables whose names differ in one number, such as `ch*`, stacked."""
    groups: dict[tuple[str, tuple[int, ...], bool], list[Variable]] = {}
    for variable in variables:
        parts = [re.split("([0-9]+)", part) for part in variable.name.split("+")]
        for place in range(1, len(parts[0]), 2):
            name = "+".join("".join([*part[:place], "*", *part[place + 1 :]]) for part in parts)
            groups.setdefault((name, variable.shape, variable.real), []).append(variable)
    return [
        _stacked(name, _in_order(group)) for (name, *_), group in groups.items() if len(group) > 1
    ]


def named(variables: Sequence[Variable], text: str) -> Variable | None:
    """What `--variable` names: `x`, `I+Q`, `a,b,c` or `ch*`."""
    if exact := next((variable for variable in variables if variable.name == text), None):
        return exact
    for separator in ",+":
        if separator in text:
            terms = [named(variables, term.strip()) for term in text.split(separator)]
            found = [term for term in terms if term]
            if len(found) < len(terms):
                return None
            return _stacked(text, found) if separator == "," else _joined(*found)
    # People also write an HDF5 name as a path.
    pattern = re.escape(text.strip("/").replace("/", ".")).replace(r"\*", ".*")
    found = [variable for variable in variables if re.fullmatch(pattern, variable.name)]
    return _stacked(text, _in_order(found)) if len(found) > 1 else next(iter(found), None)


def _in_order(variables: Sequence[Variable]) -> list[Variable]:
    return sorted(variables, key=lambda variable: natural_key(variable.name))


def _joined(*parts: Variable) -> Variable:
    if len(parts) != 2 or parts[0].shape != parts[1].shape or not all(p.real for p in parts):
        raise ArraylocError(
            f"I+Q takes two real variables of one shape, not {listed(parts)}. Correct --variable."
        )
    real, imaginary = parts
    return Variable(
        f"{real.name}+{imaginary.name}",
        real.shape,
        real=False,
        open=lambda: SplitComplex(real.open(), imaginary.open()),
        members=real.members,
    )


def _stacked(name: str, members: Sequence[Variable]) -> Variable:
    """Vectors of unequal length end with the shortest, and such packets follow each other."""
    first = members[0]
    sizes = list(zip(*(member.shape for member in members), strict=False))  # on each axis
    uneven = [axis for axis, lengths in enumerate(sizes) if len(set(lengths)) > 1]
    if len(uneven) > 1 or len({(len(member.shape), member.real) for member in members}) > 1:
        raise ArraylocError(
            f"{listed(members)} differ in shape or kind. Give --variable only those that are alike."
        )
    if uneven and any(len(member.long_axes) > 1 for member in members):
        (axis,) = uneven
        shape = (*first.shape[:axis], sum(sizes[axis]), *first.shape[axis + 1 :])
        return Variable(
            name, shape, first.real, lambda: Concatenated([m.open() for m in members], axis)
        )
    shortest = tuple(map(min, sizes))
    return Variable(
        name,
        (len(members), *shortest),
        first.real,
        lambda: Stacked([Cropped(member.open(), shortest) for member in members]),
        tuple(members),
    )
