// Bearing against time: the spatial spectrum as a picture, newest on top, with the tracks over it.

import { Axes } from "./axes.js";
import { byId, setChildren, svg } from "./dom.js";
import { fixed } from "./format.js";
import { clamp, label, multiples } from "./shapes.js";

const LINES_PER_SECOND = 10;
const DEPTH_STEP_DB = 5;
// Nearly grey, so that colour means a track and nothing else. The same stops as .ramp.
const RAMP = [[20, 30, 43], [74, 99, 128], [214, 226, 238]];

export function drawWaterfall(news, past, limits) {
  const axes = new Axes(byId("waterfall"), limits, [0, news.span_s]);
  paintSpectrum(news, past, axes);
  const present = new Set(news.estimate?.tracks.map((track) => track.id));
  const traces = [...past.paths(news.span_s)].map(([id, places]) => {
    const trace = svg("g", { class: past.colourClass(id) }, axes.trail(places, (at) => at.age_s));
    const [x, y] = axes.point(axes.unwrap(places.at(-1).azimuth_deg), 0);
    if (present.has(id)) trace.append(label([x, y - 9], String(id), "name"));
    return trace;
  });
  const newest = news.condition === "live" ? "now" : "last";
  const ageName = (age_s) => (age_s ? `−${age_s} s` : newest);
  const grid = axes.grid(multiples(10, 0, news.span_s), ageName);
  setChildren(byId("waterfall"), ...grid, ...traces);
}

function paintSpectrum(news, past, axes) {
  const canvas = byId("spectrum");
  for (const side of ["left", "top", "width", "height"]) canvas.style[side] = `${axes[side]}px`;
  const rows = past.rows;
  canvas.width = rows.at(-1)?.levels.length ?? 1;
  canvas.height = news.span_s * LINES_PER_SECOND;
  const depth_db = depthOf(rows, news.db_per_level);
  setChildren(byId("floor"), fixed(-depth_db, 0));

  const shades = shadesFor(depth_db / news.db_per_level);
  const image = new ImageData(canvas.width, canvas.height);
  const pixels = new Uint32Array(image.data.buffer);
  const lineOf = (row) => Math.round((past.newest_s - row.at_s) * LINES_PER_SECOND);
  // A row reaches back to the one before it, but not across an outage, which stays dark.
  const reach = Math.max(1, 2 * usualInterval(rows)) * LINES_PER_SECOND;
  rows.forEach((row, index) => {
    const first = index === rows.length - 1 && lineOf(row) < reach ? 0 : lineOf(row);
    const before = index ? lineOf(rows[index - 1]) : Infinity;
    const end = Math.min(canvas.height, before - first <= reach ? before : lineOf(row) + 1);
    const stretch = row.levels.length / canvas.width;
    for (let y = first; y < end; y++) {
      const right = (y + 1) * canvas.width - 1;
      for (let x = 0; x < canvas.width; x++) {
        pixels[right - x] = shades[row.levels[Math.floor(x * stretch)]];
      }
    }
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

const median = (values) => values.slice().sort((a, b) => a - b)[values.length >> 1] ?? 0;

function usualInterval(rows) {
  return median(rows.slice(1).map((row, index) => row.at_s - rows[index].at_s));
}

// The darkest shade goes to the spectrum's usual floor, in steps coarse enough to hold still.
function depthOf(rows, dbPerLevel) {
  const floors = rows.map((row) => (row.floor ??= median(row.levels)));
  return DEPTH_STEP_DB * Math.max(1, Math.ceil((median(floors) * dbPerLevel) / DEPTH_STEP_DB));
}

// One RGBA pixel for each level.
function shadesFor(darkestLevel) {
  const bytes = new Uint8Array(256 * 4).fill(255);
  for (let level = 0; level < 256; level++) {
    const along = clamp(1 - level / darkestLevel, 0, 1) * (RAMP.length - 1);
    const stop = Math.min(Math.floor(along), RAMP.length - 2);
    const mix = (dark, channel) => dark + (RAMP[stop + 1][channel] - dark) * (along - stop);
    bytes.set(RAMP[stop].map(mix), level * 4);
  }
  return new Uint32Array(bytes.buffer);
}
