"""Sizes beyond which input is refused before anything is allocated for it."""

MAX_CHANNELS = 1024
MAX_FRAME_BYTES = 256 * 2**20
MAX_TEXT_BYTES = 64 * 2**20
MAX_WINDOW_BYTES = 2**30
