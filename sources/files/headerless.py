"""Bare interleaved samples, as rtl_sdr, UHD and GNU Radio's File Sink write them."""

from dataclasses import replace
from pathlib import Path

from pipeline.conditioning.diagnosis_interleave import PROBED_SAMPLES, likely_channel_count
from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from sources.datatypes import bare_datatype
from sources.files.byte_ranges import whole_file
from sources.files.covariances import as_stored
from sources.files.likelihood import surprise
from sources.files.segments import FileSource, SampleBytes, truncation_warning
from sources.heads import head_frame
from sources.options import SourceOptions

LABEL = "headerless"

_CLEAR_LEAD = 0.5  # nats a snapshot, as two channels with a coherence of 0.63 give


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    datatype = bare_datatype(options.datatype, path.name)
    if datatype is None:
        raise ArraylocError(
            f"{path} is in no format that describes itself (SigMF, NumPy, MAT, HDF5, text, sound, "
            ".iqf, File Meta Sink). If it holds bare samples, give --datatype, such as cf32_le, "
            "ci16_le or cu8."
        )
    flat = SampleBytes(extent, datatype, 1)
    probe = flat.read(0, min(flat.snapshots, PROBED_SAMPLES)).ravel()
    if options.known_channels() is None and (count := likely_channel_count(probe)):
        raise ArraylocError(
            f"{path} does not say how many channels it holds, but its samples fit {count}. Give "
            f"an --array that describes all of them, or --channel-count {count}"
        )
    block = SampleBytes(extent, datatype, options.headerless_channels(str(path)))
    warnings = [] if options.snapshots else miscount_warnings(path.name, probe, block.channels)
    if not (options.snapshots or warnings) and _is_channel_major(block, probe):
        warnings.append(
            f"{path.name} seems to hold one whole channel after another, but is read as "
            "interleaved, so the angles are likely wrong. Save it with numpy.save, or transposed."
        )
    if block.ends_mid_snapshot:
        warnings.append(
            f"{truncation_warning(path.name)} Check that it does hold {block.channels} "
            f"channels of {datatype.name}."
        )
    label = f"{LABEL} ({datatype.name})"
    return as_stored(str(path), label, block, head_frame(datatype), options, warnings)


def _is_channel_major(block: SampleBytes, probe: Complexes) -> bool:
    """As `tofile` writes an array of channels by samples. A pure tone fits either order."""
    if not 1 < block.channels**2 < block.snapshots:
        return False
    lead = surprise(block) - surprise(replace(block, channel_length=block.snapshots))
    return lead > _CLEAR_LEAD and likely_channel_count(probe) != block.channels


def miscount_warnings(name: str, interleaved: Complexes, channels: int) -> list[str]:
    count = likely_channel_count(interleaved, channels) if channels > 1 else None
    if count is None:
        return []
    return [
        f"{name} is read as {channels} channels, but its samples fit {count}, so the angles are "
        f"likely wrong. Correct --array, or give --channel-count {count} with --channels."
    ]
