"""The value of `--array`: a preset, a CSV file or positions."""

from os import PathLike

from numpy.typing import ArrayLike

from pipeline.model.layout import Layout, is_preset, layout_from_positions, parse_preset


def load_layout(array: str | PathLike[str] | ArrayLike) -> Layout:
    if isinstance(array, str) and is_preset(array):
        return parse_preset(array)
    return layout_from_positions(array)  # type: ignore[arg-type]
