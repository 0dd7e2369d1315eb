"""Locate the sources around an antenna array."""
