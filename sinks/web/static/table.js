// The table of tracks. A column appears when some track has a value for it.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, decimalsFor, fixed, frequency, prefixed, roughDuration } from "./format.js";
import { stateClasses } from "./shapes.js";

// A scan's tracks differ in frequency. Otherwise that would be the same in every row.
const BAND_COLUMNS = [
  plain("Frequency", "frequency_hz", "wide", (frequency_hz) => frequency({ frequency_hz })),
  plain("Width", "bandwidth_hz", "narrow width", (hertz) =>
    prefixed(Number(hertz.toPrecision(2)), "Hz"),
  ),
];
const COLUMNS = [
  { ...withError("Azimuth", "azimuth_deg", "azimuth_std_deg", "°"), always: true },
  plain("Bearing", "bearing_deg", "narrow bearing", (angle) => `${fixed(angle, 1)}°`),
  withError("Elevation", "elevation_deg", "elevation_std_deg", "°"),
  { ...withError("Range", "range_m", "range_std_m", " m"), usual: true, absent: "far" },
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
  return { title, key, kind: `measured ${title.toLowerCase()}`, show };
}

export function drawTable(news, past) {
  const tracks = [...(news.estimate?.tracks ?? [])].sort(
    (a, b) => a.frequency_hz - b.frequency_hz || a.id - b.id,
  );
  const isScan = news.band_hz !== null || new Set(tracks.map((one) => one.frequency_hz)).size > 1;
  const isKnown = (key) => tracks.some((track) => track[key] !== null);
  const columns = [...(isScan ? BAND_COLUMNS : []), ...COLUMNS].filter(
    ({ key, always, usual }) => always || (usual && !isScan) || isKnown(key),
  );
  const cell = (track, column) => {
    const content = track[column.key] === null ? [column.absent ?? UNKNOWN] : column.show(track);
    return html("td", { class: column.kind }, ...content);
  };
  const row = (track) =>
    html(
      "tr",
      { class: stateClasses(track), "data-id": track.id, tabindex: 0 },
      html(
        "td",
        {},
        html("span", { class: `swatch ${past.colourClass(track.id)}` }),
        String(track.id),
        html("small", { class: "state" }, track.coasting ? " coasting" : ""),
      ),
      ...columns.map((column) => cell(track, column)),
    );

  const table = byId("tracks");
  const titles = columns.map((column) => html("th", { class: column.kind }, column.title));
  setChildren(table.tHead, html("tr", {}, html("th", {}, "Track"), ...titles));
  setChildren(table.tBodies[0], ...tracks.map(row));
  const shared = !isScan && tracks[0]?.frequency_hz ? `${frequency(tracks[0])} · ` : "";
  setChildren(byId("tracks-key"), isScan ? `${tracks.length} · click one to pick it · ` : shared);
  byId("no-tracks").hidden = tracks.length > 0;
}
