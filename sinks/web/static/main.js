// Joins the feed to the panels.

import { follow } from "./feed.js";
import { drawBanner, drawHealth } from "./health.js";
import { drawMap } from "./map.js";
import { Past } from "./past.js";
import { drawSky } from "./sky.js";
import { chosenStream, drawStreams } from "./streams.js";
import { drawTable } from "./table.js";
import { drawWaterfall } from "./waterfall.js";

let news = null;
let past = new Past();

function drawPanels() {
  if (!news || document.hidden) return;
  const [low, high] = news.azimuth_deg ?? [];
  const limits = low < high && high - low <= 360 ? [low, high] : [-180, 180];
  drawStreams(news);
  drawTable(news, past);
  drawHealth(news);
  // First of the charts, as its coming or going resizes the others.
  drawSky(news, past, limits);
  drawMap(news, past, limits);
  drawWaterfall(news, past, limits);
}

follow({
  // Once a stream with tracks is on show, no newcomer takes its place unasked.
  wantedStream: () => chosenStream() ?? (news?.estimate ? news.stream : null),
  onNews(latest) {
    news = latest;
    if (news.fresh) past = new Past();
    past.add(news);
    drawBanner(news.condition, news);
    drawPanels();
  },
  onLost() {
    drawBanner(news?.condition === "ended" ? "ended" : "disconnected", news);
  },
});

addEventListener("resize", drawPanels);
document.addEventListener("visibilitychange", drawPanels);
