// Whether to believe the picture: the banner, rates, losses and warnings.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, duration, prefixed } from "./format.js";

const REASONS = {
  live: () => "",
  waiting: ({ stream }) => `No ${stream === null ? "stream" : "estimate"} has arrived yet.`,
  stale: ({ age_s }) => `No new data${age_s === null ? "" : ` for ${duration(age_s)}`}.`,
  ended: () => "The stream has ended. This is its last picture.",
  disconnected: () => "arrayloc does not answer, so this picture is old. Reconnecting…",
};

export function drawBanner(condition, news) {
  document.body.dataset.condition = condition;
  document.title = [news?.stream, condition, "arrayloc"].filter(Boolean).join(" · ");
  setChildren(byId("condition"), condition);
  setChildren(byId("reason"), REASONS[condition](news));
  const time_s = (news?.is_fuser ? news.status : news?.estimate)?.time_s ?? null;
  setChildren(byId("clock"), time_s === null ? "" : `signal time ${duration(time_s)}`);
}

function droppedShare({ samples_dropped, samples_sent }) {
  if (!samples_sent) return UNKNOWN;
  return `${Number(((100 * (samples_dropped ?? 0)) / samples_sent).toPrecision(2))}%`;
}

// A line must not break at the hyphens of an option.
const withFlags = (text) =>
  text.split(/(--[a-z-]+)/).map((part, index) => (index % 2 ? html("code", {}, part) : part));

export function drawHealth(news) {
  const { status, estimate } = news;
  const losses = Object.entries(news.losses ?? {});
  const rates = [
    ["Input", prefixed(status?.input_rate_hz, news.is_fuser ? "Hz" : "S/s")],
    [news.is_fuser ? "Fixes" : "Estimates", prefixed(status?.estimate_rate_hz, "Hz")],
    ["Lag", prefixed(status?.lag_s, "s")],
    ...(news.is_fuser ? [] : [["Dropped", droppedShare(status?.counters ?? {})]]),
  ];
  const rate = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  setChildren(byId("rates"), ...rates.map(rate));

  const loss = ([name, count]) => `${name.replaceAll("_", " ")}: ${count.toLocaleString("en")}`;
  const lost = losses.length ? [losses.map(loss).join(" · ")] : [];
  const warnings = new Set([...lost, ...(estimate?.warnings ?? []), ...(status?.warnings ?? [])]);
  setChildren(
    byId("remarks"),
    ...[...warnings].map((text) => html("li", { class: "warning" }, ...withFlags(text))),
    ...(status?.notes ?? []).map((text) => html("li", {}, ...withFlags(text))),
  );
}
