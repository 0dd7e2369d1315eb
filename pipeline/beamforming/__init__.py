"""Each source's own signal: weights that focus on it and null the others."""
