// Joins the feed and the user's choices to the panels.

import { enableZoom } from "./band.js";
import { chosen, drawChoices } from "./choices.js";
import { byId } from "./dom.js";
import { follow } from "./feed.js";
import { drawFixes } from "./fixes.js";
import { drawBanner, drawHealth } from "./health.js";
import { drawMap } from "./map.js";
import { Past } from "./past.js";
import { drawPick, dropPick, pickFix, pickTrack } from "./pick.js";
import { drawRadio } from "./radio.js";
import { drawSignals } from "./signals.js";
import { drawSky } from "./sky.js";
import { drawTable } from "./table.js";
import { Viewport } from "./viewport.js";
import { drawWaterfall } from "./waterfall.js";
import { drawWorld } from "./world.js";

let news = null;
let atlas = null;
let past = new Past();
const viewport = new Viewport(byId("world"), drawPanels);

function layoutOf() {
  if (news.is_fuser) return "fixes";
  if (atlas && chosen("view") === "map") return "world";
  return news.band_hz ? "scan" : "array";
}

function drawPanels() {
  if (!news || document.hidden) return;
  const layout = (document.body.dataset.layout = layoutOf());
  drawChoices(news, atlas !== null, layout);
  drawPick();
  drawHealth(news);
  if (layout !== "fixes") drawTable(news, past);
  if (layout === "fixes" || layout === "world") {
    drawFixes(atlas);
    drawWorld(atlas, viewport, colourOfLine);
    return;
  }
  const [low, high] = news.azimuth_deg ?? [];
  const limits = low < high && high - low <= 360 ? [low, high] : [-180, 180];
  // First of the charts, as its coming or going resizes the others.
  if (layout === "array") drawSky(news, past, limits);
  drawMap(news, past, limits);
  drawWaterfall(news, past, limits);
  if (layout === "scan") {
    drawRadio(news, past);
    drawSignals(news, past, limits);
  }
}

const trackOf = (id) => news.estimate?.tracks.find((track) => track.id === id);

function colourOfLine({ stream, track }) {
  return stream === news.stream && trackOf(track) ? past.colourClass(track) : "";
}

function pick({ target }) {
  const { id, fix } = target.closest("[data-id], [data-fix]")?.dataset ?? {};
  const emitter = atlas?.features.find((one) => one.kind === "fix" && one.id === Number(fix));
  if (emitter) pickFix(emitter);
  else if (trackOf(Number(id))) pickTrack(trackOf(Number(id)), news.band_hz !== null);
  else if (target.id === "pick") dropPick();
  drawPanels();
}

follow({
  // Once a stream with tracks is on show, only a fuser takes its place unasked.
  wantedStream() {
    const stays = news?.estimate && !news.streams.some((stream) => stream.is_fuser);
    return chosen("stream") ?? (stays ? news.stream : null);
  },
  onNews(latest) {
    if (latest.stream !== news?.stream) dropPick();
    news = latest;
    if (news.fresh) past = new Past();
    past.add(news);
    if (news.atlas !== undefined) atlas = news.atlas;
    drawBanner(news.condition, news);
    drawPanels();
  },
  onLost() {
    drawBanner(news?.condition === "ended" ? "ended" : "disconnected", news);
  },
});

addEventListener("click", (event) => news && pick(event));
addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches("tr")) pick(event);
  if (event.key === "Escape") byId("pick").click();
});
addEventListener("resize", drawPanels);
addEventListener("hashchange", drawPanels);
document.addEventListener("visibilitychange", drawPanels);
for (const chart of ["power", "radio", "signals"]) enableZoom(byId(chart), drawPanels);
byId("zoom-in").onclick = () => viewport.zoom(1 / 2);
byId("zoom-out").onclick = () => viewport.zoom(2);
byId("zoom-fit").onclick = () => viewport.refit();
