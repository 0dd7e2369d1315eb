// The frame of a chart with frequency across it. All such charts share one zoom.

import { frequencyUnit } from "./format.js";
import { area, clamp, label, line, multiples, roundStep } from "./shapes.js";

const MARGIN = { left: 46, right: 12 };
const MOST_ZOOM = 50;

// The part of the band on show, from 0 to 1.
let shown = [0, 1];

export class BandAxes {
  constructor(chart, band_hz, [topValue, bottomValue], { top = 4, bottom = 4 } = {}) {
    this.left = MARGIN.left;
    this.top = top;
    this.width = Math.max(1, chart.clientWidth - MARGIN.left - MARGIN.right);
    this.height = Math.max(1, chart.clientHeight - top - bottom);
    [this.low, this.high] = shown.map((share) => band_hz[0] + share * (band_hz[1] - band_hz[0]));
    Object.assign(this, { shown, topValue, bottomValue });
  }

  x(hertz) {
    return this.left + (this.width * (hertz - this.low)) / (this.high - this.low);
  }

  y(value) {
    const share = (value - this.topValue) / (this.bottomValue - this.topValue);
    return this.top + this.height * clamp(share, 0, 1);
  }

  holds(hertz) {
    return hertz >= this.low && hertz <= this.high;
  }

  box([low, high], [top, bottom], kind) {
    const [left, right] = [low, high].map((hertz) => this.x(clamp(hertz, this.low, this.high)));
    const [y0, y1] = [this.y(top), this.y(bottom)];
    return area(
      [
        [left, y0],
        [right, y0],
        [right, y1],
        [left, y1],
      ],
      kind,
    );
  }

  background() {
    return this.box([this.low, this.high], [this.topValue, this.bottomValue], "field");
  }

  grid(values, nameOf, { withFrequencies }) {
    const step = roundStep((this.high - this.low) / Math.max(2, this.width / 100));
    const [scale] = frequencyUnit(this.high);
    const decimals = clamp(-Math.floor(Math.log10(step / scale) + 1e-9), 0, 9);
    const bottom = this.top + this.height;
    const columns = multiples(step, this.low, this.high).flatMap((hertz) => [
      line(
        [
          [this.x(hertz), this.top],
          [this.x(hertz), bottom],
        ],
        "grid",
      ),
      ...(withFrequencies
        ? [label([this.x(hertz), bottom + 11], (hertz / scale).toFixed(decimals))]
        : []),
    ]);
    const rows = values.flatMap((value) => [
      line(
        [
          [this.left, this.y(value)],
          [this.left + this.width, this.y(value)],
        ],
        "grid",
      ),
      label([this.left - 6, this.y(value)], nameOf(value), "end"),
    ]);
    return [...columns, ...rows];
  }
}

// The wheel zooms about the pointer, and a double click shows the whole band.
export function enableZoom(chart, redraw) {
  chart.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = chart.getBoundingClientRect();
    const across =
      (event.clientX - box.left - MARGIN.left) / (box.width - MARGIN.left - MARGIN.right);
    const before = shown[1] - shown[0];
    const span = clamp(before * Math.exp(event.deltaY / 400), 1 / MOST_ZOOM, 1);
    const from = clamp(shown[0] + clamp(across, 0, 1) * (before - span), 0, 1 - span);
    shown = [from, from + span];
    redraw();
  });
  chart.addEventListener("dblclick", () => {
    shown = [0, 1];
    redraw();
  });
}
