// The recent past of the stream on show: waterfall rows, tracks' paths and tracks' colours.

import { directionClass } from "./colours.js";
import { COLOURS } from "./shapes.js";

const bytesOf = (base64) => Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0));

export class Past {
  rows = [];
  bandRows = [];
  marks = [];
  #colours = new Map();
  // Each track's last azimuth, in a scan. There, colour means direction.
  #directions = null;

  add(news) {
    for (const row of news.rows) this.rows.push({ ...row, levels: bytesOf(row.levels) });
    for (const row of news.band_rows ?? []) {
      this.bandRows.push({
        ...row,
        levels: bytesOf(row.levels),
        directions: bytesOf(row.directions),
      });
    }
    this.marks.push(...news.marks);
    const isRecent = (sample) => sample.at_s >= this.newest_s - news.span_s;
    this.rows = this.rows.filter(isRecent);
    this.bandRows = this.bandRows.filter(isRecent);
    this.marks = this.marks.filter(isRecent);
    const tracks = news.estimate?.tracks ?? [];
    this.#assignColours(news.marks, tracks);
    this.#directions = news.band_hz ? new Map(this.marks.flatMap((mark) => mark.places)) : null;
    for (const track of tracks) this.#directions?.set(track.id, track.azimuth_deg);
  }

  get newest_s() {
    return Math.max(
      ...[this.rows, this.bandRows, this.marks].map((all) => all.at(-1)?.at_s ?? -Infinity),
    );
  }

  // Each track's places over the last seconds, oldest first, by id.
  paths(seconds) {
    const paths = new Map();
    for (const { at_s, places } of this.marks) {
      const age_s = this.newest_s - at_s;
      if (age_s > seconds) continue;
      for (const [id, azimuth_deg, elevation_deg, range_m, range_std_m, frequency_hz] of places) {
        if (!paths.has(id)) paths.set(id, []);
        paths
          .get(id)
          .push({ id, age_s, azimuth_deg, elevation_deg, range_m, range_std_m, frequency_hz });
      }
    }
    return paths;
  }

  colourClass(id) {
    if (this.#directions) return directionClass(this.#directions.get(id));
    return `colour-${this.#colours.get(id)}`;
  }

  #assignColours(newMarks, tracks) {
    const idsOf = (mark) => mark.places.map(([id]) => id);
    const present = tracks.map((track) => track.id);
    for (const together of [...newMarks.map(idsOf), present]) {
      for (const id of together) {
        if (!this.#colours.has(id)) this.#colours.set(id, this.#freeColour(id, together));
      }
    }
    const remembered = new Set([...this.marks.flatMap(idsOf), ...present]);
    for (const id of this.#colours.keys()) if (!remembered.has(id)) this.#colours.delete(id);
  }

  // The id picks the colour, so that all browsers agree, unless a track beside it has that one.
  #freeColour(id, neighbours) {
    const taken = new Set(neighbours.map((other) => this.#colours.get(other)));
    const choices = Array.from({ length: COLOURS }, (_, step) => Math.abs(id - 1 + step) % COLOURS);
    return choices.find((colour) => !taken.has(colour)) ?? choices[0];
  }
}
