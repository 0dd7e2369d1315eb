// The radio spectrum and its waterfall. What was located has the colour of its direction.

import { BandAxes } from "./band.js";
import { directionRgb } from "./colours.js";
import { byId, setChildren, svg } from "./dom.js";
import { fixed, frequencyUnit } from "./format.js";
import { isPicked, pickedBand } from "./pick.js";
import { ageName, median, paintRows } from "./raster.js";
import { area, clamp, label, line, multiples, roundStep, trackGroup } from "./shapes.js";

// As in rows.py.
const DB_PER_LEVEL = 0.5;
const DEGREES_PER_DIRECTION = 2;
const NO_DIRECTION = 255;

const BELOW_NOISE_DB = 6;
const RANGE_STEP_DB = 10;
const DARK = [13, 20, 29];
const GREY = [150, 166, 184];
// A located signal is at least this bright, however weak.
const FAINTEST = 0.45;
const NAME_PIXELS = 16;

export function drawRadio(news, past) {
  const rows = past.bandRows;
  const scale = scaleOf(rows);
  setChildren(byId("band-unit"), frequencyUnit(news.band_hz[1])[1]);
  drawSpectrum(news, past, scale);

  const axes = new BandAxes(byId("radio"), news.band_hz, [0, news.span_s], { top: 6, bottom: 20 });
  const look = `${scale.noise_db} ${scale.range_db} ${pickedBand()}`;
  paintRows(byId("radio-rows"), axes, rows, past.newest_s, news.span_s, (row) => {
    if (row.look !== look) Object.assign(row, { look, pixels: pixelsOf(row, news.band_hz, scale) });
    return row.pixels;
  });
  const ages = multiples(10, 0, news.span_s);
  setChildren(byId("radio"), ...axes.grid(ages, ageName(news), { withFrequencies: true }));
}

const decibels = (row, level) => row.top_db - DB_PER_LEVEL * level;

// The noise is taken to be the usual median column. Steps keep the scale from breathing.
function scaleOf(rows) {
  const noises = rows.map((row) => (row.noise_db ??= decibels(row, median(row.levels))));
  const noise_db = Math.round(median(noises));
  const peak_db = rows.reduce((most, row) => Math.max(most, row.top_db - noise_db), 1);
  return { noise_db, range_db: RANGE_STEP_DB * Math.max(2, Math.ceil(peak_db / RANGE_STEP_DB)) };
}

const hertzOf = (column, row, [low, high]) =>
  low + ((high - low) * column) / (row.levels.length - 1);

function pixelsOf(row, band_hz, { noise_db, range_db }) {
  const bytes = new Uint8Array(4 * row.levels.length).fill(255);
  row.levels.forEach((level, column) => {
    const above = decibels(row, level) - noise_db + BELOW_NOISE_DB / 2;
    const strength = clamp(above / range_db, 0, 1);
    const direction = row.directions[column];
    const isWanted = !pickedBand() || isPicked({ frequency_hz: hertzOf(column, row, band_hz) });
    const isColoured = isWanted && direction !== NO_DIRECTION;
    const colour = isColoured ? directionRgb(direction * DEGREES_PER_DIRECTION) : GREY;
    const share = isColoured
      ? FAINTEST + (1 - FAINTEST) * Math.sqrt(strength)
      : strength * (isWanted ? 1 : 0.5);
    for (let part = 0; part < 3; part++) {
      bytes[4 * column + part] = DARK[part] + (colour[part] - DARK[part]) * share;
    }
  });
  return new Uint32Array(bytes.buffer);
}

function drawSpectrum(news, past, { noise_db, range_db }) {
  const axes = new BandAxes(byId("power"), news.band_hz, [range_db, -BELOW_NOISE_DB], { top: 14 });
  const row = past.bandRows.at(-1) ?? { levels: [] };
  const curve = [...row.levels]
    .map((level, column) => [hertzOf(column, row, news.band_hz), decibels(row, level) - noise_db])
    .filter(([hertz]) => axes.holds(hertz))
    .map(([hertz, level_db]) => [axes.x(hertz), axes.y(level_db)]);
  const floor = axes.y(-Infinity);
  const under = (points) =>
    points.length ? [[points[0][0], floor], ...points, [points.at(-1)[0], floor]] : [];

  // Where signals crowd, the strongest gets its name shown, and is drawn on top.
  const namedAt = [];
  const tracks = (news.estimate?.tracks ?? []).filter((track) => axes.holds(track.frequency_hz));
  const signals = tracks
    .sort((a, b) => b.snr_db - a.snr_db)
    .map((track) => {
      const x = axes.x(track.frequency_hz);
      const half = Math.max(1.5, axes.x(track.frequency_hz + track.bandwidth_hz / 2) - x);
      const part = curve.filter((point) => Math.abs(point[0] - x) <= half);
      const peak = Math.min(floor, ...part.map((point) => point[1]));
      const isNamed = isPicked(track) && namedAt.every((at) => Math.abs(at - x) >= NAME_PIXELS);
      if (isNamed) namedAt.push(x);
      return trackGroup(
        track,
        past,
        svg("rect", { x: x - half - 3, y: 0, width: 2 * half + 6, height: floor, class: "target" }),
        area(track.coasting ? [] : under(part), "signal"),
        label([x, peak - 8], isNamed ? String(track.id) : "", "name"),
      );
    });
  const levels = multiples(roundStep(range_db / Math.max(1, axes.height / 26)), 0, range_db);
  setChildren(
    byId("power"),
    axes.background(),
    ...axes.grid(levels, (level) => `${fixed(level, 0)} dB`, { withFrequencies: false }),
    area(under(curve), "power-area"),
    line(curve, "power"),
    ...signals.reverse(),
  );
}
