"""Files of named arrays: NumPy, MAT, HDF5 and text tables."""
