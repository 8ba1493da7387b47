// Looking up and purging a URL.

import {ask} from "./api.js";
import {confirmAction} from "./confirm.js";
import {byId, html} from "./dom.js";
import {bytes, count, duration} from "./format.js";

const url = () => byId("url").value.trim();

function showVerdict(tone, text, facts = {}) {
  byId("verdict").className = tone;
  byId("verdict").textContent = text;
  byId("facts").replaceChildren(...Object.entries(facts).flatMap(
    ([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
}

function describeCached(cached) {
  const places = [cached.in_memory && "in memory", cached.on_disk && "on disk"].filter(Boolean);
  if (cached.what === "nothing")
    return ["origin", "Not cached", cached.reason ? {"Why not": cached.reason_text} : {}];
  const verdict = `Cached ${places.join(" and ")}${cached.pinned ? ", pinned" : ""}`;
  if (cached.what === "variants")
    return ["cache", verdict, {Variants: `${count(cached.variants, "variant")} by ${cached.vary}`}];
  const slices = cached.slices > 1 ? ` (${cached.slices_present} of ${cached.slices} slices)` : "";
  return ["cache", verdict, {
    Reply: `status ${cached.status}, ${bytes(cached.length)}${slices}`,
    Freshness: `${cached.fresh ? "fresh" : "stale"}: age ${duration(cached.age_seconds)}, ` +
      `lifetime ${duration(cached.lifetime_seconds)}`,
  }];
}

async function lookUp(event) {
  event.preventDefault();
  try {
    const result = await ask("/explain", {url: url()});
    const [tone, verdict, facts] = describeCached(result.cached);
    const rule = result.rule === null ? "none" : `${result.rule} (${result.action})`;
    const manager = result.manager && {Manager: result.manager};
    showVerdict(tone, verdict, {...facts, Rule: rule, Key: result.key, ...manager});
  } catch (error) {
    showVerdict("bad", error.message);
  }
}

async function purge(token) {
  const {purged} = await ask("/purge", {url: url()}, token);
  showVerdict("cache", purged ? "Purged" : "Nothing was cached", {URL: url()});
}

function askToPurge() {
  if (!byId("lookup").reportValidity()) return;
  confirmAction({question: "Purge this URL?", subject: url(), verb: "Purge", act: purge,
    fail: error => showVerdict("bad", error.message)});
}

export function startLookup() {
  byId("lookup").addEventListener("submit", lookUp);
  byId("purge").addEventListener("click", askToPurge);
}
