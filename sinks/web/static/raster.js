// What the two waterfalls share: rows of pixels laid out in time, newest on top.

const LINES_PER_SECOND = 10;

export const median = (values) => values.slice().sort((a, b) => a - b)[values.length >> 1] ?? 0;

export function ageName(news) {
  const newest = news.condition === "live" ? "now" : "last";
  return (age_s) => (age_s ? `−${age_s} s` : newest);
}

// The canvas covers the axes, and shows the share of each row that they do.
export function paintRows(canvas, axes, rows, newest_s, span_s, pixelsOf) {
  for (const side of ["left", "top", "width", "height"]) canvas.style[side] = `${axes[side]}px`;
  const columns = rows.at(-1)?.levels.length ?? 1;
  const [from, to] = (axes.shown ?? [0, 1]).map((share) => Math.round(share * (columns - 1)));
  canvas.width = to - from + 1;
  canvas.height = span_s * LINES_PER_SECOND;
  const image = new ImageData(canvas.width, canvas.height);
  const pixels = new Uint32Array(image.data.buffer);
  const lineOf = (row) => Math.round((newest_s - row.at_s) * LINES_PER_SECOND);
  // A row reaches back to the one before it, but not across an outage, which stays dark.
  const reach = Math.max(1, 2 * usualInterval(rows)) * LINES_PER_SECOND;
  rows.forEach((row, index) => {
    if (row.levels.length !== columns) return;
    const first = index === rows.length - 1 && lineOf(row) < reach ? 0 : lineOf(row);
    const before = index ? lineOf(rows[index - 1]) : Infinity;
    const end = Math.min(canvas.height, before - first <= reach ? before : lineOf(row) + 1);
    const line = pixelsOf(row).subarray(from, to + 1);
    for (let y = first; y < end; y++) pixels.set(line, y * canvas.width);
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function usualInterval(rows) {
  return median(rows.slice(1).map((row, index) => row.at_s - rows[index].at_s));
}
