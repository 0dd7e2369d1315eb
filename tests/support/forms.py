"""Every form a recording can take. Each saves samples in a folder and returns the paths to open."""

import shutil
import tarfile

import numpy as np
import scipy.io
import sigmf
import soundfile

from tests.support import captures
from tests.support.captures import RATE_HZ, components, encode


def one_file(name, write):
    def save(folder, samples):
        write(folder / name, samples)
        return [folder / name]

    return save


def file_per_channel(pattern, write):
    def save(folder, samples):
        paths = [folder / pattern.format(m + 8) for m in range(samples.shape[1])]
        for path, channel in zip(paths, samples.T, strict=True):
            write(path, np.ascontiguousarray(channel[:, None]))
        return sorted(paths)  # as a shell does: 10 and 11 before 8

    return save


def by_sigmf_package(path, samples):
    data = path.with_name("by-library.sigmf-data")
    samples.tofile(data)
    overall = {"core:datatype": "cf32_le", "core:num_channels": samples.shape[1]}
    recording = sigmf.SigMFFile(data_file=data, global_info=overall)
    recording.add_capture(0)
    if path.suffix == ".sigmf-meta":
        recording.tofile(data.with_suffix(".sigmf-meta"), overwrite=True)
        data.rename(path.with_suffix(".sigmf-data"))
        data.with_suffix(".sigmf-meta").rename(path)
    else:
        recording.tofile(path)
        data.unlink()


def collection_by_sigmf_package(folder, samples):
    metas = file_per_channel("ch{}.sigmf-meta", by_sigmf_package)(folder, samples)
    names = [path.name for path in [*metas[2:], *metas[:2]]]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "array.sigmf-collection")
    return [folder / "array.sigmf-collection"]


def kraken_tar(path, samples):
    folder = captures.save_collection(path.with_name("rec"), samples, "cu8").parent
    with tarfile.open(path, "w") as tar:
        tar.add(folder, "rec")
    shutil.rmtree(folder)


def iqf_folder(path, samples):
    path.mkdir()
    for index, part in enumerate(np.array_split(samples, 12)):
        frame = captures.heimdall_frame(part, index)
        (path / f"vega_{index}.iqf").write_bytes(frame + bytes(262_144))


def raw(datatype):
    return lambda path, samples: path.write_bytes(encode(samples, datatype))


def wav(subtype, container="WAV"):
    return lambda path, x: soundfile.write(
        path, components(x), int(RATE_HZ), subtype, None, container
    )


def npy(arrange):
    def write(path, samples):
        with path.open("wb") as file:
            np.save(file, arrange(samples))

    return write


def mat5(arrange, compress):
    return lambda path, x: scipy.io.savemat(
        path, {"note": "hi", "fs": 1e6, "X": arrange(x), "s": {"a": 1}}, do_compression=compress
    )


FORMS = {
    "sigmf": one_file("a.sigmf-meta", by_sigmf_package),
    **{
        f"sigmf archive{packing}": one_file(f"a.sigmf{packing}", by_sigmf_package)
        for packing in ("", ".gz", ".xz", ".zip")
    },
    "sigmf collection": collection_by_sigmf_package,
    "sigmf files": file_per_channel("ch{}.sigmf-meta", by_sigmf_package),
    "kraken folder": lambda folder, x: [captures.save_collection(folder / "r", x, "cu8").parent],
    "kraken tar": one_file("rec.sigmf", kraken_tar),
    "headerless": one_file("a.CF32", raw("cf32_le")),
    "headerless files": file_per_channel("ch{}_usrp.sc16", raw("ci16_le")),
    "iqf": one_file("a.IQF", lambda path, x: path.write_bytes(captures.heimdall_frame(x))),
    "iqf folder": one_file("frames", iqf_folder),
    "file meta sink": one_file(
        "a.dat", lambda path, x: path.write_bytes(captures.meta_header(x) + x.tobytes())
    ),
    "npy": one_file("a.npy", npy(np.asarray)),
    "npy channels first": one_file("A.NPY", npy(lambda x: x.T.copy())),
    "npy fortran": one_file("a.npy", npy(np.asfortranarray)),
    "npy transposed view": one_file("a.npy", npy(lambda x: x.T)),
    "npy big-endian double": one_file("misnamed.wav", npy(lambda x: x.astype(">c16")[None])),
    "npy files": file_per_channel("ch{}.npy", npy(np.ravel)),
    "npz": one_file("a.npz", lambda path, x: np.savez(path, iq=x, where=np.ones((4, 3)))),
    "npz compressed": one_file("a.npz", lambda path, x: np.savez_compressed(path, fs=1, iq=x.T)),
    "mat5": one_file("a.mat", mat5(np.asarray, False)),
    "mat5 compressed": one_file("a.MAT", mat5(lambda x: x.T.astype(complex), True)),
    "mat73": one_file("a.mat", lambda path, x: captures.save_mat73(path, X=x, fs=np.ones((1, 1)))),
    "mat73 channels first": one_file("a.mat", lambda p, x: captures.save_mat73(p, "gzip", X=x.T)),
    **{
        f"wav {subtype}": one_file("a.wav", wav(subtype))
        for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
    },
    "wav extensible": one_file("a.WAV", wav("PCM_24", "WAVEX")),
    "rf64": one_file("a.bin", wav("PCM_16", "RF64")),
    "wav files": file_per_channel("ch{}.wav", wav("PCM_16")),
}
