// The signal that the user has picked. The panels dim or hide the rest.

import { byId, setChildren } from "./dom.js";
import { frequency } from "./format.js";

// A fix has no bandwidth, so its lines are those within this share of its frequency.
const FIX_TOLERANCE = 1e-5;

let picked = null;

export const pickedBand = () => picked?.band ?? null;

// In a scan the pick is a band, so that it outlasts the track's id.
export function pickTrack(track, isScan) {
  const half = track.bandwidth_hz / 2;
  const band = isScan && track.frequency_hz ? around(track.frequency_hz, half) : null;
  const name = band ? frequency(track) : `track ${track.id}`;
  picked = picked && isPicked(track) ? null : { name, band, track: track.id };
}

export function pickFix({ id, frequency_hz }) {
  const band = frequency_hz ? around(frequency_hz, FIX_TOLERANCE * frequency_hz) : null;
  picked = picked?.fix === id ? null : { name: `fix ${id}`, band, fix: id };
}

export function dropPick() {
  picked = null;
}

const around = (centre, half) => [centre - half, centre + half];

// True of everything while nothing is picked.
export function isPicked({ id, frequency_hz }) {
  if (picked?.band) return frequency_hz >= picked.band[0] && frequency_hz <= picked.band[1];
  return picked?.track === undefined || id === picked.track;
}

export function isPickedFix(fix) {
  if (picked?.fix !== undefined) return fix.id === picked.fix;
  return !picked?.band || isPicked(fix);
}

export function drawPick() {
  byId("pick").hidden = !picked;
  setChildren(byId("pick"), picked ? `Only ${picked.name} ✕` : "");
}
