"""A frame in, estimates out: plain objects, with no sockets and no clock."""
