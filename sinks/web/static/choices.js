// The choice of stream and view. They live in the address, so that a reload or bookmark keeps them.

import { byId, html, setChildren } from "./dom.js";

const picker = byId("streams");
picker.onchange = () => choose("stream", picker.value);
for (const button of byId("views").children) button.onclick = () => choose("view", button.value);

const choices = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (name) => choices().get(name);

function choose(name, value) {
  const all = choices();
  all.set(name, value);
  location.hash = all.toString();
}

export function drawChoices({ streams, stream }, hasMap, layout) {
  byId("views").hidden = !hasMap || layout === "fixes";
  for (const button of byId("views").children) {
    button.setAttribute("aria-pressed", (button.value === "map") === (layout === "world"));
  }
  picker.hidden = streams.length < 2;
  setChildren(byId("stream"), picker.hidden ? (stream ?? "") : "");
  const option = ({ name, condition }) =>
    html("option", { value: name }, condition === "live" ? name : `${name} (${condition})`);
  setChildren(picker, ...streams.map(option));
  // A choice just made is ahead of the news.
  const shown = streams.find(({ name }) => name === chosen("stream"))?.name ?? stream;
  if (picker.value !== shown) picker.value = shown;
}
