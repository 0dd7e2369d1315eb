"""Scanning a band: finding each signal in it, so that each is located by itself."""
