"""Bearings from several arrays, or from one that moves, to positions."""
