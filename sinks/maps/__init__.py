"""Stations, bearing lines and fixes on a map, and the formats that other programs take them in."""
