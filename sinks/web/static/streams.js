// The choice of stream. It lives in the address, so that a reload or a bookmark keeps it.

import { byId, html, setChildren } from "./dom.js";

const picker = byId("streams");
picker.onchange = () => {
  location.hash = new URLSearchParams({ stream: picker.value }).toString();
};

export function chosenStream() {
  return new URLSearchParams(location.hash.slice(1)).get("stream");
}

export function drawStreams({ streams, stream }) {
  picker.hidden = streams.length < 2;
  setChildren(byId("stream"), picker.hidden ? (stream ?? "") : "");
  const option = ({ name, condition }) =>
    html("option", { value: name }, condition === "live" ? name : `${name} (${condition})`);
  setChildren(picker, ...streams.map(option));
  // A choice just made is ahead of the news.
  const shown = streams.find(({ name }) => name === chosenStream())?.name ?? stream;
  if (picker.value !== shown) picker.value = shown;
}
