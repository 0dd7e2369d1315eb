"""Cutting lines and outlines at 180° of longitude, as RFC 7946, section 3.1.9, asks."""

import math
from itertools import pairwise

from sinks.maps.features import Feature
from sinks.maps.ground import Point


def pieces(feature: Feature) -> list[list[Point]]:
    """Usually one."""
    points = feature.points
    if all(abs(b[0] - a[0]) <= 180 for a, b in pairwise(points)):
        return [points]
    return _rings(points) if feature.geometry == "Polygon" else _lines(points)


def _lines(points: list[Point]) -> list[list[Point]]:
    lines = [[points[0]]]
    for a, b in pairwise(points):
        if abs(b[0] - a[0]) > 180:
            edge = math.copysign(180, a[0])
            _, latitude = _crossing(a, (b[0] + 2 * edge, b[1]), edge)
            lines[-1].append((edge, latitude))
            lines.append([(-edge, latitude)])
        lines[-1].append(b)
    return lines


def _rings(points: list[Point]) -> list[list[Point]]:
    """The ring is unwrapped, then each turn of it is clipped by Sutherland and Hodgman's method."""
    ring = [points[0]]
    for x, y in points[1:]:
        ring.append((x + 360 * round((ring[-1][0] - x) / 360), y))
    if ring[-1] != ring[0]:  # It goes round a pole.
        pole = math.copysign(90, ring[0][1])
        ring += [(ring[-1][0], pole), (ring[0][0], pole), ring[0]]
    turns = ([(x + shift, y) for x, y in ring] for shift in (0, -360, 360))
    clipped = (_clipped(_clipped(turn, 180), -180) for turn in turns)
    return [part for part in clipped if len({x for x, _ in part}) > 1]


def _clipped(ring: list[Point], edge: float) -> list[Point]:
    kept = []
    for a, b in pairwise(ring):
        a_is_in, b_is_in = a[0] / edge <= 1, b[0] / edge <= 1
        if a_is_in:
            kept.append(a)
        if a_is_in != b_is_in:
            kept.append(_crossing(a, b, edge))
    return kept + kept[:1]


def _crossing(a: Point, b: Point, longitude: float) -> Point:
    share = (longitude - a[0]) / (b[0] - a[0]) if b[0] != a[0] else 0
    return longitude, a[1] + share * (b[1] - a[1])
