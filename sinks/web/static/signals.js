// Azimuth against frequency: each signal is a dot, with its band across and its 95% interval upright.

import { BandAxes } from "./band.js";
import { HUE_STEP_DEG, directionClass } from "./colours.js";
import { byId, setChildren, svg } from "./dom.js";
import { bearing } from "./format.js";
import {
  INTERVAL_95,
  MARKER_RADIUS,
  angleStep,
  dot,
  label,
  line,
  multiples,
  target,
  trackGroup,
  unwrap,
} from "./shapes.js";

export function drawSignals(news, past, limits) {
  const [low, high] = limits;
  const axes = new BandAxes(byId("signals"), news.band_hz, [high, low], { top: 14, bottom: 20 });

  function drawTrack(track) {
    const azimuth = unwrap(track.azimuth_deg, limits);
    const [x, y] = [axes.x(track.frequency_hz), axes.y(azimuth)];
    const half_hz = track.bandwidth_hz / 2;
    const half_deg = INTERVAL_95 * track.azimuth_std_deg;
    const band = [track.frequency_hz - half_hz, track.frequency_hz + half_hz];
    return trackGroup(
      track,
      past,
      axes.box(band, [azimuth + half_deg, azimuth - half_deg], "ellipse"),
      target([x, y]),
      dot([x, y], MARKER_RADIUS, "marker"),
      label([x + 7, y - 8], String(track.id), "name start"),
    );
  }

  // Beside the axis, the key to every colour on the page.
  const key = multiples(HUE_STEP_DEG, low, high).map((azimuth) => {
    const ends = [-1, 1].map((side) => [axes.left - 2, axes.y(azimuth + side * HUE_STEP_DEG)]);
    return line(ends, `key ${directionClass(azimuth)}`);
  });
  const azimuths = multiples(angleStep(high - low, axes.height / 24), low, high);
  setChildren(
    byId("signals"),
    axes.background(),
    ...axes.grid(azimuths, bearing, { withFrequencies: true }),
    svg("g", {}, ...key),
    ...(news.estimate?.tracks ?? [])
      .filter((track) => axes.holds(track.frequency_hz))
      .map(drawTrack),
  );
}
