// Numbers as people read them.

export const UNKNOWN = "–";

export function fixed(value, decimals) {
  const text = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(text) > 0 ? `−${text}` : text;
}

export const degrees = (value) => `${fixed(value, 0)}°`;

// An azimuth on any turn, named in (−180°, 180°].
export const bearing = (azimuth) => degrees(azimuth - 360 * Math.ceil((azimuth - 180) / 360));

// The decimals that show the first digit of an error, up to a limit.
export function decimalsFor(error, most) {
  return error > 0 ? Math.min(most, Math.max(0, -Math.floor(Math.log10(error)))) : most;
}

const PREFIXES = [
  [1e9, "G"],
  [1e6, "M"],
  [1e3, "k"],
  [1, ""],
  [1e-3, "m"],
];

export function prefixed(value, unit) {
  if (value === null || value === undefined) return UNKNOWN;
  const rounded = Number(value.toPrecision(3));
  const [scale, prefix] = PREFIXES.find(([size]) => Math.abs(rounded) >= size) ?? PREFIXES.at(-1);
  return value === 0 ? `0 ${unit}` : `${Number((rounded / scale).toFixed(2))} ${prefix}${unit}`;
}

// Radio people name even gigahertz channels in MHz.
export const frequencyUnit = (hertz) =>
  hertz >= 1e6 ? [1e6, "MHz"] : hertz >= 1e4 ? [1e3, "kHz"] : [1, "Hz"];

export function frequency({ frequency_hz }) {
  const [scale, unit] = frequencyUnit(frequency_hz);
  return `${(frequency_hz / scale).toFixed(Math.min(4, Math.log10(scale)))} ${unit}`;
}

export function duration(seconds) {
  const whole = Math.floor(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}

export const roughDuration = (seconds) => duration(seconds).split(" ", 2).join(" ");
