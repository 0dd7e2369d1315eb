"""The `fuse` stage: its inputs, and its loop around the fuser."""
