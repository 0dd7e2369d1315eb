// Whether to believe the picture: the banner, rates, losses and warnings.

import { byId, html, setChildren } from "./dom.js";
import { UNKNOWN, duration, prefixed } from "./format.js";

const REASONS = {
  live: () => "",
  waiting: (news) => (news?.stream ? "No estimate has arrived yet." : "No stream has been heard yet."),
  stale: ({ age_s }) => (age_s === null ? "Nothing is arriving." : `No new data for ${duration(age_s)}.`),
  ended: () => "The stream has ended. This is its last picture.",
  disconnected: () => "arrayloc does not answer, so this picture is old. Reconnecting…",
};

export function drawBanner(condition, news) {
  document.body.dataset.condition = condition;
  document.title = [news?.stream, condition, "arrayloc"].filter(Boolean).join(" · ");
  setChildren(byId("condition"), condition);
  setChildren(byId("reason"), REASONS[condition](news));
  const time_s = news?.estimate?.time_s ?? null;
  setChildren(byId("clock"), time_s === null ? "" : `signal time ${duration(time_s)}`);
}

export function drawHealth({ status, estimate }) {
  const counters = Object.entries(status?.counters ?? {}).filter(([, count]) => count > 0);
  const losses = counters.filter(([name]) => !name.startsWith("received"));
  const rates = [
    ["Input", prefixed(status?.input_rate_hz, "S/s")],
    ["Estimates", prefixed(status?.estimate_rate_hz, "Hz")],
    ["Lag", prefixed(status?.lag_s, "s")],
    ["Losses", status ? (losses.length ? "see below" : "none") : UNKNOWN],
  ];
  const rate = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  setChildren(byId("rates"), ...rates.map(rate));

  const loss = ([name, count]) => `${name.replaceAll("_", " ")}: ${count.toLocaleString("en")}`;
  const lost = losses.length ? [losses.map(loss).join(" · ")] : [];
  const warnings = new Set([...lost, ...(estimate?.warnings ?? []), ...(status?.warnings ?? [])]);
  setChildren(
    byId("remarks"),
    ...[...warnings].map((text) => html("li", { class: "warning" }, text)),
    ...(status?.notes ?? []).map((text) => html("li", {}, text)),
  );
}
