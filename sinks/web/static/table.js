// The table of tracks. A column appears when some track has a value for it.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, decimalsFor, duration, fixed } from "./format.js";

const COLUMNS = [
  { title: "Azimuth", key: "azimuth_deg", always: true, show: (t) => measured(t.azimuth_deg, t.azimuth_std_deg, "°") },
  { title: "Elevation", key: "elevation_deg", show: (t) => measured(t.elevation_deg, t.elevation_std_deg, "°") },
  { title: "Range", key: "range_m", always: true, absent: "far", show: (t) => measured(t.range_m, t.range_std_m, " m") },
  { title: "Azimuth rate", key: "azimuth_rate_deg_s", secondary: true, show: (t) => [`${fixed(t.azimuth_rate_deg_s, 1)}°/s`] },
  { title: "Range rate", key: "range_rate_m_s", secondary: true, show: (t) => [`${fixed(t.range_rate_m_s, 2)} m/s`] },
  { title: "SNR", key: "snr_db", show: (t) => [`${fixed(t.snr_db, 0)} dB`] },
  { title: "Age", key: "age_s", secondary: true, show: (t) => [duration(t.age_s)] },
];

export function drawTable(news, past) {
  const tracks = [...(news.estimate?.tracks ?? [])].sort((a, b) => a.id - b.id);
  const columns = COLUMNS.filter(({ key, always }) => always || tracks.some((t) => t[key] !== null));
  const kindOf = (column) => ({ class: column.secondary ? "secondary" : "" });
  const cell = (track, column) => {
    const content = track[column.key] === null ? [column.absent ?? UNKNOWN] : column.show(track);
    return html("td", kindOf(column), ...content);
  };
  const row = (track) =>
    html(
      "tr",
      { class: track.coasting ? "coasting" : "", "data-id": track.id },
      html(
        "td",
        {},
        html("span", { class: `swatch ${past.colourClass(track.id)}` }),
        String(track.id),
        html("small", {}, track.coasting ? " coasting" : ""),
      ),
      ...columns.map((column) => cell(track, column)),
    );

  const table = byId("tracks");
  const titles = columns.map((column) => html("th", kindOf(column), column.title));
  setChildren(table.tHead, html("tr", {}, html("th", {}, "Track"), ...titles));
  setChildren(table.tBodies[0], ...tracks.map(row));
  byId("no-tracks").hidden = tracks.length > 0;
}

function measured(value, error, unit) {
  const decimals = decimalsFor(error, unit === "°" ? 3 : 4);
  const shownError = Math.max(error, 10 ** -decimals);
  const margin = error === null ? "" : ` ± ${fixed(shownError, decimals)}${unit}`;
  return [fixed(value, decimals) + unit, html("small", { class: "error" }, margin)];
}
