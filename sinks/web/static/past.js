// The recent past of the stream on show: waterfall rows, tracks' paths and tracks' colours.

const COLOURS = 7;

export class Past {
  rows = [];
  marks = [];
  #colours = new Map();

  add(news) {
    for (const { at_s, levels } of news.rows) {
      this.rows.push({ at_s, levels: Uint8Array.from(atob(levels), (byte) => byte.charCodeAt(0)) });
    }
    this.marks.push(...news.marks);
    const isRecent = (sample) => sample.at_s >= this.newest_s - news.span_s;
    this.rows = this.rows.filter(isRecent);
    this.marks = this.marks.filter(isRecent);
    this.#assignColours(news.marks, news.estimate?.tracks ?? []);
  }

  get newest_s() {
    return Math.max(this.rows.at(-1)?.at_s ?? -Infinity, this.marks.at(-1)?.at_s ?? -Infinity);
  }

  // Each track's places over the last seconds, oldest first, by id.
  paths(seconds) {
    const paths = new Map();
    for (const { at_s, places } of this.marks) {
      const age_s = this.newest_s - at_s;
      if (age_s > seconds) continue;
      for (const [id, azimuth_deg, elevation_deg, range_m, range_std_m] of places) {
        if (!paths.has(id)) paths.set(id, []);
        paths.get(id).push({ age_s, azimuth_deg, elevation_deg, range_m, range_std_m });
      }
    }
    return paths;
  }

  colourClass(id) {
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
