"""One module for each file format. Each offers `read(path, options) -> Recording`."""
