// The marks that the charts share. Points are [x, y] in pixels.

import { svg } from "./dom.js";
import { isPicked } from "./pick.js";

// Standard deviations that hold 95% of a Gaussian, in one dimension and in two.
export const INTERVAL_95 = 1.96;
export const ELLIPSE_95 = 2.448;
export const TRAIL_S = 10;
export const MARKER_RADIUS = 3.5;
export const COLOURS = 7;

export const radians = (degrees) => (degrees * Math.PI) / 180;
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export function steps(from, to, count) {
  return Array.from({ length: count + 1 }, (_, index) => from + ((to - from) * index) / count);
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: Math.max(0, count) }, (_, index) => (first + index) * step);
}

// The least of 1, 2, 5, 10, 20, ... that is no smaller.
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * ([1, 2, 5].find((size) => size * decade >= least) ?? 10);
}

// Limits may run past 180°, so an azimuth is taken on the turn nearest their middle.
export function unwrap(azimuth, [low, high]) {
  return azimuth - 360 * Math.round((azimuth - (low + high) / 2) / 360);
}

export function angleStep(span, mostSteps) {
  return [1, 2, 5, 10, 15, 30, 45, 90].find((step) => span / step <= mostSteps) ?? 180;
}

// A null point lifts the pen.
export function line(points, kind, ending = "") {
  const moves = points.map((point, index) =>
    point ? `${points[index - 1] ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}` : "",
  );
  const path = moves.join("");
  return svg("path", { class: kind, d: path && path + ending });
}

export const area = (points, kind) => line(points, kind, "Z");

export const label = ([x, y], text, kind = "") => svg("text", { x, y, class: kind }, text);

export const dot = ([cx, cy], r, kind) => svg("circle", { cx, cy, r, class: kind });

// Unseen, and large enough for a finger.
export const target = (point) => dot(point, 12, "target");

export const idClass = (id) => `colour-${Math.abs(id - 1) % COLOURS}`;

// Open in the middle, so that a track on the truth shows through.
export function crosshair([x, y]) {
  const arms = [[1, 0], [-1, 0], [0, 1], [0, -1]];
  const arm = ([dx, dy]) => [[x + 6 * dx, y + 6 * dy], [x + 11 * dx, y + 11 * dy], null];
  return line(arms.flatMap(arm), "truth");
}

// The outline of the 95% region of two independent coordinates, placed by `project`.
export function errorEllipse([first, firstStd], [second, secondStd], project) {
  const point = (turn) =>
    project(
      first + ELLIPSE_95 * (firstStd ?? 0) * Math.cos(turn),
      second + ELLIPSE_95 * (secondStd ?? 0) * Math.sin(turn),
    );
  return area(steps(0, 2 * Math.PI, 48).map(point), "ellipse");
}

export function trackGroup(track, past, ...children) {
  const kind = `track ${past.colourClass(track.id)} ${stateClasses(track)}`;
  return svg("g", { class: kind, "data-id": track.id }, ...children);
}

export function stateClasses(track) {
  return `${track.coasting ? "coasting" : ""} ${isPicked(track) ? "" : "dim"}`;
}
