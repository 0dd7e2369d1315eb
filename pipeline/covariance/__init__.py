"""From snapshots to covariances: the sliding window, stacks, averaging and subspaces."""
