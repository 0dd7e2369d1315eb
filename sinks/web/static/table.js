// The table of tracks. A column appears when some track has a value for it.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, decimalsFor, fixed, roughDuration } from "./format.js";

const COLUMNS = [
  { ...withError("Azimuth", "azimuth_deg", "azimuth_std_deg", "°"), always: true },
  withError("Elevation", "elevation_deg", "elevation_std_deg", "°"),
  { ...withError("Range", "range_m", "range_std_m", " m"), always: true, absent: "far" },
  plain("Az. rate", "azimuth_rate_deg_s", "secondary", (rate) => `${fixed(rate, 1)}°/s`),
  plain("Range rate", "range_rate_m_s", "secondary", (rate) => `${fixed(rate, 2)} m/s`),
  plain("SNR", "snr_db", "narrow", (snr) => `${fixed(snr, 0)} dB`),
  plain("Age", "age_s", "narrow secondary", roughDuration),
];

function plain(title, key, kind, format) {
  return { title, key, kind, show: (track) => [format(track[key])] };
}

function withError(title, key, errorKey, unit) {
  function show({ [key]: value, [errorKey]: error }) {
    const decimals = decimalsFor(error, unit === "°" ? 2 : decimalsFor(value / 100, 5));
    const margin = ` ± ${fixed(Math.max(error, 10 ** -decimals), decimals)}${unit}`;
    return [fixed(value, decimals) + unit, html("small", {}, error === null ? "" : margin)];
  }
  return { title, key, kind: "measured", show };
}

export function drawTable(news, past) {
  const tracks = [...(news.estimate?.tracks ?? [])].sort((a, b) => a.id - b.id);
  const isKnown = (key) => tracks.some((track) => track[key] !== null);
  const columns = COLUMNS.filter(({ key, always }) => always || isKnown(key));
  const cell = (track, column) => {
    const content = track[column.key] === null ? [column.absent ?? UNKNOWN] : column.show(track);
    return html("td", { class: column.kind }, ...content);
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
  const titles = columns.map((column) => html("th", { class: column.kind }, column.title));
  setChildren(table.tHead, html("tr", {}, html("th", {}, "Track"), ...titles));
  setChildren(table.tBodies[0], ...tracks.map(row));
  byId("no-tracks").hidden = tracks.length > 0;
}
