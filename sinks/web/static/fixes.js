// The tables beside the map: fixes and stations.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, fixed, frequency, prefixed } from "./format.js";
import { isPickedFix } from "./pick.js";
import { idClass } from "./shapes.js";

export function drawFixes(atlas) {
  const features = atlas?.features ?? [];
  const ofKind = (wanted) => features.filter(({ kind }) => kind === wanted);
  const position = ({ place: [x, y] }) =>
    atlas.on_earth
      ? `${fixed(y, 5)}, ${fixed(x, 5)}`
      : `${fixed(x, 2)} m east, ${fixed(y, 2)} m north`;
  const length = (metres) => prefixed(Number(metres?.toPrecision(2)), "m");

  const fixes = ofKind("fix").sort((a, b) => b.current - a.current || a.id - b.id);
  const fixRow = (fix) =>
    html(
      "tr",
      {
        class: `${fix.current ? "" : "coasting"} ${isPickedFix(fix) ? "" : "dim"}`,
        "data-fix": fix.id,
        tabindex: 0,
      },
      cell(
        [html("span", { class: `swatch ${idClass(fix.id)}` }), String(fix.id)],
        fix.current ? "" : "gone",
      ),
      cell([position(fix)], `± ${length(fix.semi_major_m)} × ${length(fix.semi_minor_m)}`),
      cell([fix.frequency_hz ? frequency(fix) : UNKNOWN], fix.streams.join(", ")),
    );
  setChildren(byId("fixes").tBodies[0], ...fixes.map(fixRow));
  byId("no-fixes").hidden = fixes.length > 0;

  const lines = ofKind("bearing");
  const stationRow = (station) => {
    const count = lines.filter(({ stream }) => stream === station.stream).length;
    return html(
      "tr",
      { class: station.is_stale ? "dim" : "" },
      html("td", {}, station.name),
      html("td", {}, position(station)),
      html("td", {}, station.heading_deg === null ? UNKNOWN : `${fixed(station.heading_deg, 0)}°`),
      html("td", {}, station.is_stale ? "silent" : String(count)),
    );
  };
  setChildren(byId("stations").tBodies[0], ...ofKind("station").map(stationRow));
}

const cell = (main, detail) => html("td", {}, ...main, html("small", {}, detail));
