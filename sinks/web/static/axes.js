// The frame of a chart with azimuth across it. Azimuth rises to the left, as it does on the map.

import { bearing } from "./format.js";
import { angleStep, area, label, line, multiples, unwrap } from "./shapes.js";

const MARGIN = { left: 40, right: 20, top: 16, bottom: 20 };

export class Axes {
  constructor(chart, [low, high], [topValue, bottomValue]) {
    this.left = MARGIN.left;
    this.top = MARGIN.top;
    this.width = Math.max(1, chart.clientWidth - MARGIN.left - MARGIN.right);
    this.height = Math.max(1, chart.clientHeight - MARGIN.top - MARGIN.bottom);
    Object.assign(this, { low, high, topValue, bottomValue });
  }

  unwrap(azimuth) {
    return unwrap(azimuth, [this.low, this.high]);
  }

  point(azimuth, value) {
    return [
      this.left + (this.width * (this.high - azimuth)) / (this.high - this.low),
      this.top + (this.height * (value - this.topValue)) / (this.bottomValue - this.topValue),
    ];
  }

  // The line through places, broken where one is unknown or crosses the chart's edge.
  trail(places, valueOf) {
    const azimuths = places.map((place) => this.unwrap(place.azimuth_deg));
    const points = places.flatMap((place, index) => {
      const point = valueOf(place) === null ? null : this.point(azimuths[index], valueOf(place));
      return Math.abs(azimuths[index] - azimuths[index - 1]) > 180 ? [null, point] : [point];
    });
    return line(points, "trail");
  }

  background() {
    const { low, high, topValue, bottomValue } = this;
    const corners = [[low, topValue], [high, topValue], [high, bottomValue], [low, bottomValue]];
    return area(corners.map((corner) => this.point(...corner)), "field");
  }

  grid(values, nameOf) {
    const { low, high, topValue, bottomValue } = this;
    const step = angleStep(high - low, this.width / 50);
    const columns = multiples(step, low, high).flatMap((azimuth) => {
      const [x, y] = this.point(azimuth, bottomValue);
      const rule = line([this.point(azimuth, topValue), [x, y]], "grid");
      return [rule, label([x, y + 12], bearing(azimuth))];
    });
    const rows = values.flatMap((value) => {
      const [x, y] = this.point(high, value);
      const rule = line([[x, y], this.point(low, value)], "grid");
      return [rule, label([x - 6, y], nameOf(value), "end")];
    });
    return [...columns, ...rows];
  }
}
