#!/usr/bin/env python3
"""Print the tracks of a running `arrayloc run`. Needs only pyzmq and msgpack.

Usage: subscribe.py [ENDPOINT]
"""

import contextlib
import sys

import msgpack
import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5557"
socket = zmq.Context().socket(zmq.SUB)
socket.connect(endpoint)
socket.subscribe("estimate")
print(f"Waiting for estimates from {endpoint}", file=sys.stderr)

with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
    while True:
        topic, packed = socket.recv_multipart()
        estimate = msgpack.unpackb(packed)
        for track in estimate["tracks"]:
            distance = "far" if track["range_m"] is None else f"{track['range_m']:.2f} m"
            print(
                f"{estimate['stream']!r} estimate {estimate['seq']}: track {track['id']} "
                f"at azimuth {track['azimuth_deg']:+.2f} deg, range {distance}",
                flush=True,
            )
