"""Search grids and peak picking."""
