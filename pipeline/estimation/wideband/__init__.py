"""One fit of each source's place across the bins of a filter bank."""
