// The parts of the page that show the present: totals, rankings, nodes and members.

import {aside, bar, byId, html, setText, showList} from "./dom.js";
import {bytes, count, duration, percent, share} from "./format.js";

const RANKS_SHOWN = 6;

const TONES = {
  healthy: "cache", online: "cache", rebuilding: "plain", degraded: "origin",
  missing: "bad", failed: "bad", unreachable: "bad",
  self: "plain", in_touch: "cache", silent: "bad", gone: "origin",
};

const ADVICE = {
  degraded: "A member is lost. Bring its server back, or replace it and run: wisecache rebuild DISK",
  failed: "The storage has failed, and only memory is caching. Bring the members back, and " +
    "restart if that does not end it.",
};

const CLUSTER_ADVICE = {
  suspended: "This node is not serving its share of the URLs from its cache.",
  alone: "This node has not joined its cluster.",
};

const NODE_STATES = {self: "this node", in_touch: "in touch"};

export function showHealth(state, advice) {
  setText(byId("health"), state);
  byId("health").className = `badge ${TONES[state]}`;
  setText(byId("notice"), advice);
  byId("notice").hidden = !advice;
  document.querySelector("main").classList.toggle("stale", state === "unreachable");
}

function showTile(id, figure, detail, tone, fraction) {
  const tile = byId(id);
  setText(tile.querySelector("strong"), figure);
  setText(tile.querySelector("p"), detail);
  tile.querySelector(".bar")?.remove();
  tile.append(bar([tone, fraction ?? 0]));
}

function describeDisk({capacity_bytes: capacity, pinned_bytes: pinned, held_bytes: held}) {
  return [`of ${bytes(capacity)}`, pinned > 0 && `${bytes(pinned)} pinned`,
    held > 0 && `${bytes(held)} held`].filter(Boolean).join(" · ");
}

function showTiles({memory, storage}, totals) {
  const saved = share(totals.hit_bytes, totals.sent_bytes);
  const hits = share(totals.hits, totals.requests);
  showTile("saved", bytes(totals.hit_bytes),
    saved === null ? "nothing sent" : `${percent(saved)} of ${bytes(totals.sent_bytes)} sent`,
    "cache", saved);
  showTile("hits", percent(hits), `of ${count(totals.requests, "request")}`, "cache", hits);
  showTile("memory", bytes(memory.used_bytes), `of ${bytes(memory.limit_bytes)} · transfers ` +
    `${bytes(memory.transfer_bytes)} of ${bytes(memory.transfer_limit_bytes)}`,
    "plain", share(memory.used_bytes, memory.limit_bytes));
  if (storage.members.length === 0)
    showTile("disk", "None", "storage.disk is not set", "plain", 0);
  else
    showTile("disk", bytes(storage.used_bytes), describeDisk(storage),
      "plain", share(storage.used_bytes, storage.capacity_bytes));
}

const name = (text, title = text) => html("span", {class: "name", title}, text);

const savingBar = (item, most) =>
  bar(["cache", item.hit_bytes / most], ["origin", (item.sent_bytes - item.hit_bytes) / most]);

function showRanking(id, items) {
  const most = items[0]?.sent_bytes || 1;
  showList(id, items.slice(0, RANKS_SHOWN).map(item => [
    name(item.name, `${item.name}: ${count(item.requests, "request")}`),
    aside(`${bytes(item.sent_bytes)} · ${percent(share(item.hit_bytes, item.sent_bytes))} saved`),
    savingBar(item, most),
  ]), "None in this time.");
}

function showServices(services) {
  const items = [...services].sort((a, b) => b.hit_bytes - a.hit_bytes);
  const most = Math.max(1, ...items.map(item => item.sent_bytes));
  byId("by-service").hidden = items.length === 0;
  showList("services", items.map(item => [
    name(item.name, `${item.name}: ${count(item.requests, "request")}`),
    aside(`${bytes(item.hit_bytes)} of ${bytes(item.sent_bytes)}`),
    savingBar(item, most),
  ]), "");
}

function showReasons(unstored) {
  showList("reasons", unstored.slice(0, RANKS_SHOWN).map(({reason, reason_text, requests}) => [
    name(reason_text, reason),
    aside(requests.toLocaleString("en")),
    bar(["plain", requests / unstored[0].requests]),
  ]), "None in this time.");
}

function describePass(label, pass) {
  const done = share(pass.done_bytes, pass.total_bytes) ?? 0;
  const left = pass.seconds_left > 0 ? `, ${duration(pass.seconds_left)} left` : "";
  return html("div", {}, name(label),
    aside(`${percent(done)} of ${bytes(pass.total_bytes)}${left}`), bar(["plain", done]));
}

function showMembers(storage) {
  showList("members", storage.members.map(member => [
    name(member.path),
    member.is_slow ? html("span", {class: "badge origin"}, `${member.state}, slow`) :
      html("span", {class: `badge ${TONES[member.state]}`}, member.state),
    aside(`${bytes(member.size_bytes)}${member.is_retiring ? ", retiring" : ""} · ` +
      `${bytes(member.read_bytes)} read · ${bytes(member.written_bytes)} written · ` +
      count(member.errors, "error")),
  ]), "There are no disks: the cache is in memory alone.");
  const passes = {Rebuild: storage.rebuild, Restripe: storage.restripe, Scrub: storage.scrub};
  byId("passes").replaceChildren(...Object.entries(passes)
    .filter(([, pass]) => pass.running).map(([label, pass]) => describePass(label, pass)));
  setText(byId("damage"), storage.members.length === 0 ? "" :
    `${count(storage.repaired_blocks, "block")} repaired, ` +
    `${storage.unrepairable_blocks} beyond repair`);
}

function showCluster(cluster, requests) {
  byId("cluster").hidden = !cluster;
  if (!cluster) return;
  showList("nodes", cluster.nodes.map(node => [
    name(node.name, node.address),
    html("span", {class: `badge ${TONES[node.state]}`}, NODE_STATES[node.state] ?? node.state),
    aside(`${bytes(node.capacity_bytes)} · manages ${percent(node.share)} of the URLs`),
  ]), "None are known yet.");
  setText(byId("cooperation"), `${count(cluster.remote_hits, "remote hit")} ` +
    `(${percent(share(cluster.remote_hits, requests.total))} of the requests) · ` +
    `${count(cluster.served_for_others, "request")} served for other nodes`);
}

function showHttps(https) {
  byId("https").hidden = !https;
  if (!https) return;
  showList("refusals", https.refusals.slice(0, RANKS_SHOWN).map(refusal => [
    name(`${refusal.client} for ${refusal.host}`),
    html("span", {class: "badge origin"}, count(refusal.count, "time")),
    aside(`${refusal.cause} · ${duration(refusal.seconds_ago)} ago`),
  ]), "None so far.");
  setText(byId("handshakes"), `${count(https.handshakes, "handshake")} completed · ` +
    `the CA has ${duration(https.ca_seconds_left)} left`);
}

function adviceOn({storage, cluster, https}) {
  const etcd = cluster?.etcd_fault && `etcd: ${cluster.etcd_fault}`;
  return [ADVICE[storage.state], CLUSTER_ADVICE[cluster?.state], etcd, ...https?.warnings ?? []]
    .filter(Boolean).join(" ");
}

export function showPanels(status, traffic) {
  showHealth(status.storage.state, adviceOn(status));
  setText(byId("server"), `${status.version} · up ${duration(status.uptime_seconds)} · ` +
    count(status.connections, "connection"));
  showTiles(status, traffic.totals);
  showRanking("hosts", traffic.hosts);
  showRanking("clients", traffic.clients);
  showServices(traffic.services);
  showReasons(traffic.unstored);
  showHttps(status.https);
  showCluster(status.cluster, status.requests);
  showMembers(status.storage);
}
