// Elevation against azimuth, for arrays that can tell it.

import { Axes } from "./axes.js";
import { byId, setChildren } from "./dom.js";
import { degrees } from "./format.js";
import {
  MARKER_RADIUS, TRAIL_S, angleStep, clamp, crosshair, dot, errorEllipse, label, multiples,
  trackGroup,
} from "./shapes.js";

const EXTENT_STEP_DEG = 30;

export function drawSky(news, past, limits) {
  const tracks = (news.estimate?.tracks ?? []).filter(hasElevation);
  const seen = [...past.paths(news.span_s).values(), tracks].flat().filter(hasElevation);
  byId("sky-panel").hidden = seen.length === 0;
  if (seen.length === 0) return;

  const truths = (news.estimate?.truth ?? []).filter(hasElevation);
  const [low, high] = extentOf([...seen, ...truths]);
  const axes = new Axes(byId("sky"), limits, [high, low]);
  const pointOf = (place) => axes.point(axes.unwrap(place.azimuth_deg), place.elevation_deg);
  const inside = (azimuth, elevation) =>
    axes.point(clamp(azimuth, ...limits), clamp(elevation, low, high));
  const paths = past.paths(TRAIL_S);

  function drawTrack(track) {
    const [x, y] = pointOf(track);
    const azimuth = [axes.unwrap(track.azimuth_deg), track.azimuth_std_deg];
    return trackGroup(
      track,
      past,
      axes.trail(paths.get(track.id) ?? [], (place) => place.elevation_deg),
      errorEllipse(azimuth, [track.elevation_deg, track.elevation_std_deg], inside),
      dot([x, y], MARKER_RADIUS, "marker"),
      label([x + 9, y - 11], String(track.id), "name start"),
    );
  }

  setChildren(
    byId("sky"),
    axes.background(),
    ...axes.grid(multiples(angleStep(high - low, axes.height / 24), low, high), degrees),
    ...truths.map(pointOf).map(crosshair),
    ...tracks.map(drawTrack),
  );
}

const hasElevation = (place) => place.elevation_deg !== null;

function extentOf(places) {
  const extreme = (pick) => places.reduce((most, place) => pick(most, place.elevation_deg), 0);
  const low = Math.floor(extreme(Math.min) / EXTENT_STEP_DEG) * EXTENT_STEP_DEG;
  const high = Math.ceil(extreme(Math.max) / EXTENT_STEP_DEG) * EXTENT_STEP_DEG;
  return [low, Math.max(high, low + EXTENT_STEP_DEG)];
}
