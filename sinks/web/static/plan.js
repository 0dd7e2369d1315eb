// The map's projection and scale. Boresight (+x) is up and +y is left, as seen from above.

import { multiples, radians, steps } from "./shapes.js";

const MARGIN = { across: 40, down: 26 };
// Each with the distance between its rings.
const ROUND_RADII = [
  [1, 0.25], [1.2, 0.3], [1.5, 0.5], [2, 0.5], [3, 1], [4, 1], [5, 1], [6, 2], [8, 2], [10, 2.5],
];
// A range known less well than this does not stretch the map.
const WORST_RELATIVE_ERROR = 0.1;

export function groundRange({ range_m, elevation_deg }) {
  return range_m === null ? null : range_m * Math.cos(radians(elevation_deg ?? 0));
}

// The ground range of the furthest place that is surely known, or 0.
export function reachOf(places) {
  const isSure = (place) => place.range_std_m < WORST_RELATIVE_ERROR * place.range_m;
  return places.filter(isSure).reduce((most, place) => Math.max(most, groundRange(place)), 0);
}

export class Plan {
  // The sector between the azimuth limits, as large as fits, out to a round radius beyond `reach_m`.
  constructor(chart, [low, high], reach_m) {
    const decade = 10 ** Math.floor(Math.log10(reach_m));
    const [radius, step] = ROUND_RADII.find(([size]) => size >= Math.min(10, reach_m / decade));
    this.radius_m = radius * decade;
    this.rings_m = multiples(step * decade, step * decade, this.radius_m);

    const outline = [[0, 0], ...steps(low, high, 72).map(screenDirection)];
    const room = [chart.clientWidth - 2 * MARGIN.across, chart.clientHeight - 2 * MARGIN.down];
    const bounds = [0, 1].map((axis) => {
      const values = outline.map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const fits = bounds.map(([from, to], axis) => room[axis] / (to - from));
    this.radius = Math.max(1, Math.min(...fits));
    this.origin = [chart.clientWidth, chart.clientHeight].map(
      (size, axis) => (size - this.radius * (bounds[axis][0] + bounds[axis][1])) / 2,
    );
  }

  polar(azimuth_deg, pixels) {
    const [right, down] = screenDirection(azimuth_deg);
    return [this.origin[0] + right * pixels, this.origin[1] + down * pixels];
  }

  pixels(metres) {
    return (metres * this.radius) / this.radius_m;
  }

  arc(from_deg, to_deg, pixels) {
    const count = Math.max(1, Math.ceil((to_deg - from_deg) / 2));
    return steps(from_deg, to_deg, count).map((azimuth) => this.polar(azimuth, pixels));
  }

  // Null for a place with no range, or beyond the rim.
  point(place) {
    const metres = groundRange(place);
    if (metres === null || metres > this.radius_m) return null;
    return this.polar(place.azimuth_deg, this.pixels(metres));
  }

  rim(place) {
    return this.polar(place.azimuth_deg, this.radius);
  }

  cartesian([x, y]) {
    return [this.origin[0] - this.pixels(y), this.origin[1] - this.pixels(x)];
  }
}

function screenDirection(azimuth_deg) {
  return [-Math.sin(radians(azimuth_deg)), -Math.cos(radians(azimuth_deg))];
}
