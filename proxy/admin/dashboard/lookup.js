// Looking up and purging a URL. The token stays in its field, and is gone when the page is.

import {ask} from "./api.js";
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
  if (cached.what === "nothing") return ["origin", "Not cached", {}];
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

function askForToken() {
  if (!byId("lookup").reportValidity()) return;
  byId("doomed").textContent = url();
  byId("refusal").textContent = "";
  byId("confirm").showModal();
}

async function purge(event) {
  event.preventDefault();
  try {
    const {purged} = await ask("/purge", {url: url()}, byId("token").value.trim());
    showVerdict("cache", purged ? "Purged" : "Nothing was cached", {URL: url()});
  } catch (error) {
    if (error.status === 401) {
      byId("refusal").textContent = "That is not this server’s token.";
      byId("token").select();
      return;
    }
    showVerdict("bad", error.message);
  }
  byId("confirm").close();
}

export function startLookup() {
  byId("lookup").addEventListener("submit", lookUp);
  byId("purge").addEventListener("click", askForToken);
  byId("cancel").addEventListener("click", () => byId("confirm").close());
  byId("confirm-form").addEventListener("submit", purge);
}
