// Colour by direction: hue follows azimuth, at one lightness, so that no direction looks stronger.

const HUES = 72;
const BORESIGHT_HUE = 75;

const cssOf = (index) => `oklch(0.76 0.16 ${BORESIGHT_HUE - (360 * index) / HUES})`;
const indexOf = (azimuth) => ((Math.round((azimuth * HUES) / 360) % HUES) + HUES) % HUES;
const hues = [...Array(HUES).keys()];

// The page's policy forbids style attributes, so each hue gets a class.
const sheet = new CSSStyleSheet();
sheet.replaceSync(hues.map((index) => `.hue-${index} { color: ${cssOf(index)}; }`).join(""));
document.adoptedStyleSheets = [sheet];

const swatches = new OffscreenCanvas(HUES, 1).getContext("2d");
for (const index of hues) {
  swatches.fillStyle = cssOf(index);
  swatches.fillRect(index, 0, 1, 1);
}
const RGBA = swatches.getImageData(0, 0, HUES, 1).data;

export const directionClass = (azimuth) => `hue-${indexOf(azimuth)}`;

export const directionRgb = (azimuth) =>
  RGBA.subarray(4 * indexOf(azimuth), 4 * indexOf(azimuth) + 3);

export const HUE_STEP_DEG = 360 / HUES;
