// The scene from above: the array, near sources as points and far ones as wedges.

import { HUE_STEP_DEG, directionClass } from "./colours.js";
import { byId, setChildren, svg } from "./dom.js";
import { bearing, degrees, prefixed } from "./format.js";
import { Plan, groundRange, reachOf } from "./plan.js";
import {
  INTERVAL_95,
  MARKER_RADIUS,
  TRAIL_S,
  angleStep,
  area,
  clamp,
  crosshair,
  dot,
  errorEllipse,
  label,
  line,
  multiples,
  radians,
  target,
  trackGroup,
  unwrap,
} from "./shapes.js";

// With no source near, the map is this many times the array's size.
const ARRAY_RADII = 5;
const HEADROOM = 1.1;
const NAME_DEG = 8;

export function drawMap(news, past, limits) {
  const tracks = news.estimate?.tracks ?? [];
  const elements = news.positions_m ?? [];
  const isScan = news.band_hz !== null;
  // A scan's dozens of crosshairs would hide its tracks.
  const truths = isScan ? [] : (news.estimate?.truth ?? []);
  const array_m = Math.max(0, ...elements.map((position) => Math.hypot(...position)));
  // Taking in the whole past keeps the scale from breathing with the furthest source.
  const reach_m = reachOf([...past.paths(news.span_s).values(), tracks].flat());
  const extent_m = reach_m ? Math.max(reach_m, array_m) * HEADROOM : array_m * ARRAY_RADII;
  byId("map-panel").classList.toggle("sector", limits[1] - limits[0] <= 180);
  const plan = new Plan(byId("map"), limits, extent_m || 1);
  const paths = past.paths(TRAIL_S);
  const drawTrack = (track) => {
    const draw = plan.point(track) ? drawNear : drawFar;
    const name = isScan ? String(track.id) : nameOf(track);
    // Names at the rim step inwards where they would cover each other.
    const isClose = (other) =>
      Math.abs(unwrap(other.azimuth_deg - track.azimuth_deg, [0, 0])) < NAME_DEG;
    const rank = tracks.filter(
      (other) => other.id < track.id && !plan.point(other) && isClose(other),
    ).length;
    return trackGroup(track, past, ...draw(plan, track, paths.get(track.id) ?? [], name, rank));
  };
  setChildren(
    byId("map"),
    ...drawGrid(plan, limits),
    ...(reach_m ? drawRanges(plan, limits) : []),
    ...(isScan ? [drawColourWheel(plan, limits)] : []),
    ...truths.map((truth) => plan.point(truth) ?? plan.rim(truth)).map(crosshair),
    ...tracks.map(drawTrack),
    ...drawArray(plan, elements),
  );
  const key = [
    elements.length && `${elements.length} elements, λ ${prefixed(news.wavelength_m, "m")}`,
    "95% regions",
    truths.length && "crosshairs: truth",
  ];
  setChildren(byId("map-key"), key.filter(Boolean).join(" · "));
}

const isFullCircle = ([low, high]) => high - low > 359;

function drawGrid(plan, limits) {
  const [low, high] = limits;
  const rim = plan.arc(low, high, plan.radius);
  const step = angleStep(high - low, Math.min(12, (radians(high - low) * plan.radius) / 50));
  const bearings = isFullCircle(limits) ? multiples(step, -179, 180) : multiples(step, low, high);
  return [
    area(isFullCircle(limits) ? rim : [plan.origin, ...rim], "field"),
    ...plan.rings_m.map((metres) => line(plan.arc(low, high, plan.pixels(metres)), "grid")),
    ...bearings.flatMap((azimuth) => [
      line([plan.origin, plan.polar(azimuth, plan.radius)], "grid"),
      label(
        plan.polar(azimuth, plan.radius + 17 + 7 * Math.abs(Math.sin(radians(azimuth)))),
        bearing(azimuth),
      ),
    ]),
  ];
}

function drawColourWheel(plan, limits) {
  const arcs = multiples(HUE_STEP_DEG, ...limits).map((azimuth) => {
    const ends = [-1, 1].map((side) => clamp(azimuth + (side * HUE_STEP_DEG) / 2, ...limits));
    return line(plan.arc(...ends, plan.radius + 6), `key ${directionClass(azimuth)}`);
  });
  return svg("g", {}, ...arcs);
}

// Along the sector's right edge, or the right-hand radius of a circle.
function drawRanges(plan, limits) {
  const azimuth = isFullCircle(limits) ? -90 : limits[0];
  const crowded = plan.pixels(plan.rings_m[0]) < 42;
  return plan.rings_m
    .filter((_, index) => !crowded || index % 2)
    .map((metres) => {
      const [x, y] = plan.polar(azimuth, plan.pixels(metres));
      const beside = radians(azimuth);
      return label([x + 22 * Math.cos(beside), y - 12 * Math.sin(beside)], prefixed(metres, "m"));
    });
}

function drawArray(plan, elements) {
  const distinct = new Map(elements.map((position) => [`${position.slice(0, 2)}`, position]));
  return [...distinct.values()].map((position) => dot(plan.cartesian(position), 2.2, "element"));
}

function drawNear(plan, track, path, name) {
  const [x, y] = plan.point(track);
  const project = (azimuth, metres) =>
    plan.polar(azimuth, clamp(plan.pixels(metres), 0, plan.radius));
  return [
    line(
      [...path, track].map((place) => plan.point(place)),
      "trail",
    ),
    errorEllipse(
      [track.azimuth_deg, track.azimuth_std_deg],
      [groundRange(track), groundRangeStd(track)],
      project,
    ),
    target([x, y]),
    dot([x, y], MARKER_RADIUS, "marker"),
    label([x + 10, y - 12], name, "name start"),
  ];
}

function drawFar(plan, track, path, name, rank) {
  const azimuth = track.azimuth_deg;
  const marker_deg = MARKER_RADIUS / radians(plan.radius);
  const half = clamp(INTERVAL_95 * (track.azimuth_std_deg ?? 0), marker_deg, 180);
  const inset = 22 + 17 * rank + 3.5 * name.length * Math.abs(Math.sin(radians(azimuth)));
  return [
    line(
      [...path, track].map((place) => plan.rim(place)),
      "trail",
    ),
    area([plan.origin, ...plan.arc(azimuth - half, azimuth + half, plan.radius)], "wedge"),
    target(plan.rim(track)),
    dot(plan.rim(track), MARKER_RADIUS, "marker"),
    label(plan.polar(azimuth, plan.radius - inset), name, "name"),
  ];
}

function groundRangeStd({ range_m, range_std_m, elevation_deg, elevation_std_deg }) {
  const elevation = radians(elevation_deg ?? 0);
  return Math.hypot(
    (range_std_m ?? 0) * Math.cos(elevation),
    range_m * Math.sin(elevation) * radians(elevation_std_deg ?? 0),
  );
}

function nameOf({ id, elevation_deg }) {
  if (elevation_deg === null) return String(id);
  return `${id} ${elevation_deg < 0 ? "↓" : "↑"}${degrees(Math.abs(elevation_deg))}`;
}
