"""Sizes: those beyond which input is refused before anything is allocated, and the usual one."""

MAX_CHANNELS = 4096
SAMPLE_BYTES = 8  # as complex64
MAX_FRAME_BYTES = 256 * 2**20  # of such samples
USUAL_FRAME_BYTES = 3 * 2**19  # at most
MAX_TEXT_BYTES = 64 * 2**20
MAX_WINDOW_BYTES = 2**30


def usual_snapshots(channels: int) -> int:
    """The length of a file's frames, and of the window's products, so that neither is copied.

    About 1 MiB hides the cost of a message, and a power of two divides the usual hops.
    """
    return 1 << (USUAL_FRAME_BYTES // (SAMPLE_BYTES * channels)).bit_length() - 1
