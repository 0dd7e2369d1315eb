"""One module for each file format, offering `read(path, options)`, and what they share."""
