"""Sizes: those beyond which input is refused before anything is allocated, and the usual one."""

MAX_CHANNELS = 1024
SAMPLE_BYTES = 8  # as complex64
MAX_FRAME_BYTES = 256 * 2**20  # of such samples
MAX_TEXT_BYTES = 64 * 2**20
MAX_WINDOW_BYTES = 2**30


def usual_snapshots(channels: int) -> int:
    """The length of a file's frames, and of the window's products, so that neither is copied.

    Up to 1 MiB hides the cost of a message, and a power of two divides the usual hops.
    """
    return 1 << (2**17 // channels).bit_length() - 1
