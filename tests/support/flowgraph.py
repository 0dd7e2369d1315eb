"""For GNU Radio's own Python: flowgraph.py FILE CHANNELS SINK TARGET [tags] [key] [interleave]."""

import signal
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

path, channels, kind, target, *flags = sys.argv[1:]
channels = int(channels)
samples = np.fromfile(path, np.complex64).reshape(-1, channels)
live = kind in ("pub", "push")
size = gr.sizeof_gr_complex


def tag(key, value):
    return gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.intern("radio")))


tags = [
    tag("rx_rate", pmt.from_double(1e6)),
    tag("rx_freq", pmt.from_double(915e6)),
    tag("extra", pmt.to_pmt({"taps": np.ones(3, np.float32), "mixed": [1j, None, (2**40, True)]})),
]
graph = gr.top_block()
vector_length = 1 if "interleave" in flags else channels
merge = blocks.interleave(size) if vector_length == 1 else blocks.streams_to_vector(size, channels)
for m in range(channels):
    source = blocks.vector_source_c(samples[:, m].tolist(), live, 1, [] if m else tags)
    graph.connect(source, (merge, m))
if kind == "pub":
    key = "roof" if "key" in flags else ""
    sink = zeromq.pub_sink(size, vector_length, target, 100, "tags" in flags, -1, key)
elif kind == "push":
    sink = zeromq.push_sink(size, vector_length, target, 100, "tags" in flags, -1)
else:
    sink = blocks.file_meta_sink(
        size * vector_length, target, 1e6, 1, blocks.GR_FILE_FLOAT, True, 400,
        pmt.make_dict(), kind == "detached",
    )  # fmt: skip
graph.connect(merge, blocks.throttle(size * vector_length, 2e5), sink)
if live:
    graph.start()
    signal.pause()
graph.run()
sink.close()
