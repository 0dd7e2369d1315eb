"""For GNU Radio's own Python: gnuradio_listener.py ENDPOINT KEY COUNT FILE."""

import sys

from gnuradio import blocks, gr, zeromq

endpoint, key, count, path = sys.argv[1:]
size = gr.sizeof_gr_complex
graph = gr.top_block()
source = zeromq.sub_source(size, 1, endpoint, 100, False, -1, key)
sink = blocks.file_sink(size, path)
graph.connect(source, blocks.head(size, int(count)), sink)
graph.run()
sink.close()
