// The map's background, from the server that --tiles names. Without one, nothing is fetched.

import { byId, html, setChildren } from "./dom.js";
import { clamp, multiples } from "./shapes.js";

const TILE_PIXELS = 256;
const DEEPEST_ZOOM = 19;
const MOST_TILES = 256;

const images = new Map();

export function drawTiles(tiles, viewport) {
  const wanted = tiles ? tilesInView(tiles, viewport) : new Map();
  for (const [key, image] of images) {
    if (!wanted.has(key)) {
      image.remove();
      images.delete(key);
    }
  }
  for (const [
    key,
    {
      url,
      corner: [left, top],
      pixels,
    },
  ] of wanted) {
    if (!images.has(key)) images.set(key, byId("tiles").appendChild(imageOf(url)));
    // Whole pixels, or hairlines show between the tiles.
    const box = { left, top, width: pixels + 1, height: pixels + 1 };
    for (const side in box) images.get(key).style[side] = `${Math.floor(box[side])}px`;
  }
  const hasFailed = images.size && [...images.values()].every((image) => image.hidden);
  setChildren(
    byId("credit"),
    tiles ? `${hasFailed ? "No tiles came" : "Tiles"} from ${tiles.origin}` : "",
  );
}

function imageOf(url) {
  // Public tile servers refuse a request that does not say which site it is for.
  const image = html("img", { alt: "", referrerpolicy: "origin", src: url });
  image.onerror = () => (image.hidden = true);
  return image;
}

function tilesInView({ url, world_m, corner_m: [west, north] }, viewport) {
  const ideal = Math.log2(world_m / (TILE_PIXELS * viewport.metresPerPixel));
  const z = clamp(Math.round(ideal), 0, DEEPEST_ZOOM);
  const [count, tile_m] = [2 ** z, world_m / 2 ** z];
  const indices = ([east, northing]) =>
    [(east - west) / tile_m, (north - northing) / tile_m].map(Math.floor);
  const [[left, top], [right, bottom]] = [[0, 0], viewport.size].map((pixel) =>
    indices(viewport.metres(pixel)),
  );
  const wanted = new Map();
  for (const y of multiples(1, Math.max(0, top), Math.min(count - 1, bottom))) {
    for (const column of multiples(1, left, Math.min(right, left + MOST_TILES))) {
      const x = ((column % count) + count) % count;
      if (wanted.size === MOST_TILES) return wanted;
      wanted.set(`${z}/${column}/${y}`, {
        url: url.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y),
        corner: viewport.point([west + column * tile_m, north - y * tile_m]),
        pixels: tile_m / viewport.metresPerPixel,
      });
    }
  }
  return wanted;
}
