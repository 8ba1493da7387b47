// Sets the charts up, and keeps the page current for as long as it can be seen.

import {ask} from "./api.js";
import {Chart, gridTo, linearScale, logScale} from "./chart.js";
import {startConfirm} from "./confirm.js";
import {byId} from "./dom.js";
import {bytes, microseconds, percent, share, short} from "./format.js";
import {startLookup} from "./lookup.js";
import {showHealth, showPanels} from "./panels.js";
import {showRecent, showRepeats, showTransfers} from "./requests.js";

const REFRESH_MS = 2500;

const line = (label, style, value) => ({label, style, value});
const member = name => point => point[name];
const perSecond = name => point => point[name] * 1000 / point.duration_ms;

const charts = Object.entries({
  "traffic-chart": {
    format: value => `${bytes(value)}/s`,
    scale: values => linearScale(values, 1024),
    series: [line("To clients", "cache area", perSecond("sent_bytes")),
      line("From origins", "origin area", perSecond("origin_bytes"))],
  },
  "request-chart": {
    format: value => `${short(value)}/s`,
    series: [line("All", "plain area", perSecond("requests")),
      line("Hits", "cache area", perSecond("hits")), line("Errors", "bad", perSecond("errors"))],
  },
  "ratio-chart": {
    format: percent,
    scale: () => gridTo(1),
    series: [line("Of bytes", "cache area", point => share(point.hit_bytes, point.sent_bytes)),
      line("Of requests", "plain", point => share(point.hits, point.requests))],
  },
  "latency-chart": {
    format: microseconds,
    scale: logScale,
    series: [line("Hits", "cache", member("hit_p50_us")),
      line("", "cache dashed", member("hit_p95_us")),
      line("Misses", "origin", member("miss_p50_us")),
      line("", "origin dashed", member("miss_p95_us"))],
  },
  "queue-chart": {
    format: short,
    series: [line("Pending writes", "plain area", member("pending_writes")),
      line("Threshold", "bad dashed", member("threshold"))],
  },
  "backlog-chart": {
    format: short,
    series: [line("URLs waiting to be stored", "origin area", member("delayed"))],
  },
}).map(([id, options]) => new Chart(byId(id), options));

let timer, latest = 0;

async function refresh() {
  const turn = ++latest;
  clearTimeout(timer);
  const span = byId("spans").querySelector(":checked").value;
  const hits = byId("without-hits").checked ? "no" : "yes";
  try {
    // A busy port refuses the last two, which is no reason to show nothing.
    const [status, traffic, transfers, recent] = await Promise.all([
      ask("/status"), ask("/traffic", {span}),
      ask("/transfers").catch(() => null), ask("/requests", {hits}).catch(() => null)]);
    if (turn !== latest) return;
    showPanels(status, traffic);
    showRepeats(traffic.repeats);
    if (transfers) showTransfers(transfers);
    if (recent) showRecent(recent);
    for (const chart of charts) chart.show(traffic.history);
  } catch (error) {
    if (turn !== latest) return;
    showHealth("unreachable", error.message);
  }
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

byId("spans").addEventListener("change", refresh);
byId("without-hits").addEventListener("change", refresh);
document.addEventListener("visibilitychange", refresh);
startConfirm();
startLookup();
refresh();
