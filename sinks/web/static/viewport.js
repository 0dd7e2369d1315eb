// Which part of the map is on show. It fits everything until the user drags or zooms.

import { clamp } from "./shapes.js";

const PADDING = 0.72;
// The fit changes only when its content leaves it or shrinks to this share, so that it holds still.
const LOOSEST_FIT = 0.45;
const METRES_PER_PIXEL = [1e-4, 1e5];
const DRAG_PIXELS = 4;

export class Viewport {
  centre = [0, 0];
  metresPerPixel = null;
  #isFree = false;

  constructor(chart, redraw) {
    this.chart = chart;
    this.redraw = redraw;
    chart.addEventListener("wheel", (event) => {
      event.preventDefault();
      const box = chart.getBoundingClientRect();
      this.zoom(Math.exp(event.deltaY / 400), [event.clientX - box.left, event.clientY - box.top]);
    });
    chart.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get size() {
    return [Math.max(1, this.chart.clientWidth), Math.max(1, this.chart.clientHeight)];
  }

  point([east, north]) {
    const [[x, y], [width, height], scale] = [this.centre, this.size, this.metresPerPixel];
    return [width / 2 + (east - x) / scale, height / 2 - (north - y) / scale];
  }

  metres([right, down]) {
    const [[x, y], [width, height], scale] = [this.centre, this.size, this.metresPerPixel];
    return [x + (right - width / 2) * scale, y - (down - height / 2) * scale];
  }

  fit(points) {
    if (this.#isFree || !points.length) return;
    const size = this.size;
    const bounds = [0, 1].map((axis) => {
      const extreme = (pick) =>
        points.reduce((most, point) => pick(most, point[axis]), points[0][axis]);
      return [extreme(Math.min), extreme(Math.max)];
    });
    const tight = Math.max(...bounds.map(([from, to], axis) => (to - from) / size[axis])) || 1;
    const isInside = (point) =>
      this.point(point).every((pixel, axis) => Math.abs(pixel / size[axis] - 0.5) < 0.46);
    if (this.metresPerPixel && tight > LOOSEST_FIT * this.metresPerPixel && points.every(isInside))
      return;
    this.centre = bounds.map(([from, to]) => (from + to) / 2);
    this.metresPerPixel = clamp(tight / PADDING, ...METRES_PER_PIXEL);
  }

  refit() {
    this.#isFree = false;
    this.metresPerPixel = null;
    this.redraw();
  }

  zoom(factor, about = this.size.map((pixels) => pixels / 2)) {
    if (!this.metresPerPixel) return;
    const held = this.metres(about);
    this.metresPerPixel = clamp(this.metresPerPixel * factor, ...METRES_PER_PIXEL);
    this.#bring(held, about);
  }

  #bring(metres, pixel) {
    const there = this.metres(pixel);
    this.centre = this.centre.map((value, axis) => value + metres[axis] - there[axis]);
    this.#isFree = true;
    this.redraw();
  }

  #drag(start) {
    const box = this.chart.getBoundingClientRect();
    const pixelOf = (event) => [event.clientX - box.left, event.clientY - box.top];
    const held = this.metres(pixelOf(start));
    const ended = new AbortController();
    const move = (event) => {
      const moved = Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY);
      if (moved < DRAG_PIXELS && !this.chart.hasPointerCapture(event.pointerId)) return;
      this.chart.setPointerCapture(event.pointerId);
      this.#bring(held, pixelOf(event));
    };
    this.chart.addEventListener("pointermove", move, { signal: ended.signal });
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, () => ended.abort(), { signal: ended.signal });
    }
  }
}
