"""Bare interleaved samples, as rtl_sdr, UHD and GNU Radio's File Sink write them."""

from pathlib import Path

from pipeline.errors import ArraylocError
from sources.datatypes import find_datatype, parse_datatype
from sources.files.byte_ranges import whole_file
from sources.files.segments import Block, FileSource, Segment, truncation_warning
from sources.heads import head_frame
from sources.options import SourceOptions


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    given = options.datatype
    datatype = parse_datatype(given) if given else find_datatype(path.suffix[1:])
    if datatype is None:
        raise ArraylocError(
            f"{path} is in no format that describes itself (SigMF, .npy, .npz, MAT, WAV, .iqf, "
            "File Meta Sink). If it holds bare samples, give --datatype, such as cf32_le, ci16_le "
            "or cu8."
        )
    block = Block(extent, datatype, options.headerless_channels(str(path)))
    warnings = []
    if block.ends_mid_snapshot:
        warnings.append(
            f"{truncation_warning(path.name)} Check that it does hold {block.channels} "
            f"channels of {datatype.name}."
        )
    segment = Segment(block, head_frame(datatype))
    return FileSource(f"headerless ({datatype.name})", [segment], options, warnings)
