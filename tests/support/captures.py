"""One known signal, and ways to save it that do not use the readers' code."""

import json
import struct

import h5py
import numpy as np

from pipeline.model.layout import parse_preset
from sources import SourceOptions, open_source

AZIMUTH_DEG = 20.0
CARRIER_HZ = 915e6
RATE_HZ = 1e6
SPACING_M = 0.15
ARRAY = f"ula:4:{SPACING_M}"


def signal(snapshots=2048, channels=4, seed=0):
    """A far source on a line along y, with the phases written out by hand."""
    rng = np.random.default_rng(seed)
    wavelengths = SPACING_M * CARRIER_HZ / 299_792_458
    step = 2 * np.pi * wavelengths * np.sin(np.radians(AZIMUTH_DEG))
    phases = 0.3 * np.arange(snapshots)[:, None] + step * np.arange(channels)
    noise = rng.normal(scale=0.01, size=(snapshots, channels, 2)) @ [1, 1j]
    return (0.5 * np.exp(1j * phases) + noise).astype(np.complex64)


def points(channels=4):
    return [{"point": [0, SPACING_M * (m - (channels - 1) / 2), 0]} for m in range(channels)]


def opened(*paths, array=None, **options):
    layout = parse_preset(array) if array else None
    return open_source([str(path) for path in paths], SourceOptions(layout=layout, **options))


def samples_of(source, *span):
    return np.concatenate([frame.samples for frame in source.frames(*span)])


def spans(frames):
    return [(frame.first_sample, len(frame.samples)) for frame in frames]


def components(samples):
    """I0, Q0, I1, Q1, ... for each snapshot."""
    return np.stack([samples.real, samples.imag], axis=-1).reshape(len(samples), -1)


def encode(samples, datatype):
    kind, _, order = datatype.partition("_")
    values = components(samples) if kind[0] == "c" else samples.real
    bits = int(kind[2:])
    if kind[1] != "f":
        values = np.round((values.astype(float) + (kind[1] == "u")) * 2 ** (bits - 1))
    return values.astype(f"{'>' if order == 'be' else '<'}{kind[1]}{bits // 8}").tobytes()


def save_sigmf(base, samples, datatype="cf32_le", overall=(), captures=None):
    metadata = {
        "global": {
            "core:datatype": datatype,
            "core:version": "1.2.5",
            "core:sample_rate": RATE_HZ,
            "core:num_channels": samples.shape[1],
            **dict(overall),
        },
        "captures": [{"core:sample_start": 0, "core:frequency": CARRIER_HZ}]
        if captures is None
        else captures,
        "annotations": [],
    }
    base.with_name(base.name + ".sigmf-data").write_bytes(encode(samples, datatype))
    meta = base.with_name(base.name + ".sigmf-meta")
    meta.write_text(json.dumps(metadata, indent=2))
    return meta


def save_collection(folder, samples, datatype="cf32_le", captures=None):
    """A folder as the KrakenSDR recorder writes it."""
    folder.mkdir(exist_ok=True)
    count = samples.shape[1]
    for m in range(count):
        overall = {"spatial:num_elements": count, "spatial:channel_index": m}
        save_sigmf(folder / f"rec_ch{m}", samples[:, [m]], datatype, overall, captures)
    collection = {
        "core:version": "1.2.5",
        "core:streams": [{"name": f"rec_ch{m}", "hash": "0"} for m in range(count)],
        "spatial:element_geometry": points(count),
    }
    path = folder / "rec.sigmf-collection"
    path.write_text(json.dumps({"collection": collection}))
    return path


def save_mat73(path, compression=None, **variables):
    """As MATLAB does: a text header, reversed axes, and complex numbers as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, matrix in variables.items():
            stored = matrix.T
            if np.iscomplexobj(matrix):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression=compression)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def heimdall_frame(samples, index=0, **changes):
    """Each field at the byte offset that the firmware's struct gives it."""
    fields = {
        "sync": (0, "I", 0x2BF7B95A),
        "kind": (4, "I", 0),
        "channels": (28, "I", samples.shape[1]),
        "hole": (36, "I", 0xDEADBEEF),
        "carrier": (40, "Q", int(CARRIER_HZ)),
        "adc_rate": (48, "Q", 2_400_000),
        "rate": (56, "Q", int(RATE_HZ)),
        "snapshots": (64, "I", len(samples)),
        "other_hole": (68, "I", 0xDEADBEEF),
        "time_ms": (72, "Q", 1_700_000_000_000),
        "block": (80, "I", 4 * index % 2**32),
        "index": (84, "I", index),
        "bits": (100, "I", 32),
        "overdrive": (104, "I", 0),
        "delay_sync": (236, "I", 1),
        "iq_sync": (240, "I", 1),
        "sync_state": (244, "I", 6),
        "noise": (248, "I", 0),
        "version": (1020, "I", 7),
    }
    header = bytearray(1024)
    for name, (offset, code, value) in fields.items():
        struct.pack_into("<" + code, header, offset, changes.pop(name, value))
    assert not changes
    return bytes(header) + samples.T.astype("<c8").tobytes()


def kraken_packet(samples, state=4, noise=0, retuning=0, carriers=None, snapshots=None):
    channels = samples.shape[1]
    counts = (channels, snapshots or len(samples), state, noise, 0, 0, retuning)
    tuners = [struct.pack("<ff", hz, -1) for hz in carriers or [CARRIER_HZ] * channels]
    payload = np.round(127 * components(samples.T) + 128).astype(np.uint8).tobytes()
    return b"MCHQ" + struct.pack(">7I", *counts) + b"".join(tuners) + payload


class U64(int):
    pass


def pmt(value):
    match value:
        case bool():
            return b"\x00" if value else b"\x01"
        case U64():
            return b"\x0b" + struct.pack(">Q", value)
        case int():
            return b"\x03" + struct.pack(">i", value)
        case float():
            return b"\x04" + struct.pack(">d", value)
        case str():
            return b"\x02" + struct.pack(">H", len(value.encode())) + value.encode()
        case tuple():
            return b"\x0c" + struct.pack(">I", len(value)) + b"".join(map(pmt, value))
    return b"".join(b"\x09\x07" + pmt(key) + pmt(item) for key, item in value.items()) + b"\x06"


def meta_header(samples, time=(1_700_000_000, 0.0), extras=None, **changes):
    extras = pmt({"rx_freq": CARRIER_HZ} if extras is None else extras)
    fields = {
        "version": 0,
        "rx_rate": RATE_HZ,
        "rx_time": (U64(time[0]), time[1]),
        "size": 8 * samples.shape[1],
        "type": 5,
        "cplx": True,
        "strt": U64(149 + len(extras)),
        "bytes": U64(samples.nbytes),
    }
    return pmt(fields | changes) + extras


def tagged_message(index, samples, tags=()):
    header = b"\xf0\x5f\x01" + struct.pack("<QQ", index, len(tags))
    for at, key, value in tags:
        header += struct.pack("<Q", at) + pmt(key) + pmt(value) + pmt(False)
    return header + samples.tobytes()
