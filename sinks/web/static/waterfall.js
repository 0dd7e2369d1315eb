// Azimuth against time: the spatial spectrum as a picture, newest on top, with the tracks over it.

import { Axes } from "./axes.js";
import { byId, setChildren, svg } from "./dom.js";
import { fixed } from "./format.js";
import { isPicked } from "./pick.js";
import { ageName, median, paintRows } from "./raster.js";
import { clamp, label, multiples } from "./shapes.js";

const DEPTH_STEP_DB = 5;
const MOST_NAMES = 10;
// Nearly grey, so that colour means a track and nothing else. The same stops as .ramp.
const RAMP = [
  [20, 30, 43],
  [74, 99, 128],
  [214, 226, 238],
];

export function drawWaterfall(news, past, limits) {
  const axes = new Axes(byId("waterfall"), limits, [0, news.span_s]);
  paintSpectrum(news, past, axes);
  const present = new Set(news.estimate?.tracks.map((track) => track.id));
  const paths = [...past.paths(news.span_s)].filter(([, places]) => isPicked(places.at(-1)));
  const traces = paths.map(([id, places]) => {
    const trace = svg(
      "g",
      { class: past.colourClass(id) },
      axes.trail(places, (at) => at.age_s),
    );
    const [x, y] = axes.point(axes.unwrap(places.at(-1).azimuth_deg), 0);
    if (present.has(id) && paths.length <= MOST_NAMES)
      trace.append(label([x, y - 9], String(id), "name"));
    return trace;
  });
  const grid = axes.grid(multiples(10, 0, news.span_s), ageName(news));
  setChildren(byId("waterfall"), ...grid, ...traces);
}

function paintSpectrum(news, past, axes) {
  const depth_db = depthOf(past.rows, news.db_per_level);
  setChildren(byId("floor"), fixed(-depth_db, 0));
  byId("spectrum-key").hidden = past.rows.length === 0;
  const shades = shadesFor(depth_db / news.db_per_level);
  paintRows(byId("spectrum"), axes, past.rows, past.newest_s, news.span_s, (row) => {
    if (row.depth_db !== depth_db) {
      row.depth_db = depth_db;
      row.pixels = Uint32Array.from(row.levels, (level) => shades[level]).reverse();
    }
    return row.pixels;
  });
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
