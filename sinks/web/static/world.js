// The map, north up: stations, their routes and bearing lines, and fixes with their 95% ellipses.

import { byId, setChildren, svg } from "./dom.js";
import { prefixed } from "./format.js";
import { isPicked, isPickedFix } from "./pick.js";
import {
  MARKER_RADIUS,
  area,
  dot,
  idClass,
  label,
  line,
  multiples,
  radians,
  roundStep,
  target,
} from "./shapes.js";
import { drawTiles } from "./tiles.js";

const GRID_PIXELS = 110;
// A line belongs to a fix at its frequency that lies within this angle of it.
const SAME_DIRECTION_DEG = 5;
const LAYERS = ["past_bearing", "route", "bearing", "trail", "ellipse", "station", "fix"];

export function drawWorld(atlas, viewport, colourOfTrack) {
  const features = atlas?.features ?? [];
  const ofKind = (...kinds) => features.filter(({ kind }) => kinds.includes(kind));
  byId("no-position").hidden = features.length > 0;
  if (!features.length) return setChildren(byId("world"));

  const fixes = ofKind("fix").filter((fix) => fix.current);
  const pointsOf = (some) => some.flatMap(({ points }) => points);
  const landmarks = pointsOf([...ofKind("station", "route"), ...fixes]);
  if (fixes.length || ofKind("station").length > 1) viewport.fit(landmarks);
  else viewport.fit(ofKind("route").length ? surroundings(landmarks) : pointsOf(features));
  drawTiles(atlas.tiles, viewport);

  function draw(feature) {
    const points = feature.points.map((point) => viewport.point(point));
    if (feature.kind === "station") return drawStation(feature, points[0]);
    if (feature.kind === "route") return line(points, "route");
    if (!feature.kind.endsWith("bearing")) return drawEmitter(feature, points);
    const fix = fixes.find((one) => liesOn(one, feature));
    const isWanted = fix ? isPickedFix(fix) : isPicked({ ...feature, id: feature.track });
    const colour = fix ? idClass(fix.id) : colourOfTrack(feature);
    const kind = `${feature.kind} ${colour}${isWanted && !feature.is_stale ? "" : " dim"}`;
    const end = feature.ground_range_m ? [dot(points.at(-1), MARKER_RADIUS, "marker")] : [];
    return svg("g", { class: kind }, svg("title", {}, feature.name), line(points, "ray"), ...end);
  }

  setChildren(
    byId("world"),
    svg("g", {}, ...drawGrid(viewport, !atlas.tiles)),
    ...LAYERS.map((kind) => svg("g", {}, ...ofKind(kind).map(draw))),
  );
}

// A route alone needs room around it, for its lines to cross in.
function surroundings(route) {
  const [x, y] = route[route.length >> 1];
  const radius = Math.max(...route.map(([east, north]) => Math.hypot(east - x, north - y)));
  return [-1.5, 1.5].map((side) => [x + side * radius, y + side * radius]);
}

function liesOn(fix, ray) {
  const [start, next] = ray.points;
  const direction = ([x, y]) => Math.atan2(x - start[0], y - start[1]);
  const isAhead =
    Math.cos(direction(fix.points[0]) - direction(next)) > Math.cos(radians(SAME_DIRECTION_DEG));
  const isInTune = Math.abs(fix.frequency_hz - ray.frequency_hz) <= 1e-5 * fix.frequency_hz;
  return isAhead && isInTune && fix.streams.includes(ray.stream);
}

// An arrowhead along the heading, or a ring where that is unknown.
function drawStation({ name, heading_deg, is_stale }, [x, y]) {
  const transform = `translate(${x} ${y}) rotate(${heading_deg ?? 0})`;
  const shape =
    heading_deg === null ? "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0" : "M0-10L7 8L0 4L-7 8Z";
  return svg(
    "g",
    { class: `station${is_stale ? " stale" : ""}` },
    svg("path", { d: shape, transform }),
    label([x, y + 20], name, "name"),
  );
}

function drawEmitter(feature, points) {
  const states = [feature.current ? "" : "coasting", isPickedFix(feature) ? "" : "dim"];
  const group = (...children) =>
    svg(
      "g",
      { class: `fix ${idClass(feature.id)} ${states.join(" ")}`, "data-fix": feature.id },
      ...children,
    );
  if (feature.kind === "ellipse") return group(area(points, "ellipse"));
  if (feature.kind === "trail") return group(line(points, "trail"));
  const [x, y] = points[0];
  return group(
    target([x, y]),
    dot([x, y], 4.5, "marker"),
    label([x + 11, y - 13], feature.name, "name start"),
  );
}

// Squares of a round size, with a scale bar of one side.
function drawGrid(viewport, withSquares) {
  const step_m = roundStep(GRID_PIXELS * viewport.metresPerPixel);
  const [width, height] = viewport.size;
  const [[west, north], [east, south]] = [
    viewport.metres([0, 0]),
    viewport.metres([width, height]),
  ];
  const columns = multiples(step_m, west, east).map((metres) => viewport.point([metres, 0])[0]);
  const rows = multiples(step_m, south, north).map((metres) => viewport.point([0, metres])[1]);
  const [left, right, y] = [14, 14 + step_m / viewport.metresPerPixel, height - 14];
  return [
    line(withSquares ? columns.flatMap((x) => [[x, 0], [x, height], null]) : [], "grid"),
    line(withSquares ? rows.flatMap((down) => [[0, down], [width, down], null]) : [], "grid"),
    line(
      [
        [left, y - 5],
        [left, y],
        [right, y],
        [right, y - 5],
      ],
      "scale",
    ),
    label([(left + right) / 2, y - 11], prefixed(step_m, "m"), "name"),
    line([[22, 46], [22, 26], null, [17, 33], [22, 26], [27, 33]], "scale"),
    label([22, 16], "N", "name"),
  ];
}
