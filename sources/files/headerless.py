"""Bare interleaved samples, as rtl_sdr, UHD and GNU Radio's File Sink write them."""

from pathlib import Path

from pipeline.errors import ArraylocError
from sources.datatypes import find_datatype, parse_datatype
from sources.options import SourceOptions
from sources.recording import Block, Recording, Segment, head_frame, truncation_warning
from sources.regions import whole_file


def read(path: Path, options: SourceOptions) -> Recording:
    region = whole_file(path)
    given = options.datatype
    datatype = parse_datatype(given) if given else find_datatype(path.suffix[1:])
    if datatype is None:
        raise ArraylocError(
            f"{path} is in no format that describes itself (SigMF, .npy, .npz, MAT, WAV, .iqf, "
            "File Meta Sink). If it holds bare samples, give --datatype, such as cf32_le, ci16_le "
            "or cu8."
        )
    block = Block(region, datatype, options.headerless_channels(str(path)))
    warnings = []
    if block.ends_mid_snapshot:
        warnings.append(
            f"{truncation_warning(path.name)} Check that it does hold {block.channels} "
            f"channels of {datatype.name}."
        )
    segment = Segment(block, head_frame(datatype))
    return Recording(f"headerless ({datatype.name})", [segment], options, warnings)
