// The parts of the page about single requests: those under way, the latest, and costly repeats.

import {ask} from "./api.js";
import {confirmAction} from "./confirm.js";
import {aside, bar, byId, html, setText, showList} from "./dom.js";
import {bytes, clock, count, percent} from "./format.js";

const TRANSFERS_SHOWN = 12, REQUESTS_SHOWN = 20, REPEATS_SHOWN = 6;

const SOURCE_TONES = {cache: "cache", shared: "cache", node: "cache", origin: "origin"};
const OUTCOME_TONES = {miss: "origin", tunnel: "plain", own: "plain", denied: "bad", error: "bad"};

const address = text => html("span", {class: "name url", title: text}, text);
const badge = (tone, text) => html("span", {class: `badge ${tone}`}, text);
const who = ({client, user}) => user ? `${user} at ${client}` : client;
const details = (...parts) => aside(parts.filter(Boolean).join(" · "));

function askToCancel(transfer) {
  confirmAction({
    question: "Cancel this transfer?", verb: "Cut it short",
    subject: `${transfer.url} to ${who(transfer)}`,
    act: async token => {
      await ask("/transfers/cancel", {id: transfer.id}, token);
      setText(byId("cancelled"), `Cancelled ${transfer.url}`);
    },
    fail: error => setText(byId("cancelled"), error.message),
  });
}

function describeTransfer(transfer) {
  const {id, url, source, sent_bytes: sent, total_bytes: total} = transfer;
  const tone = SOURCE_TONES[source] ?? "plain";
  const button = html("button", {id: `cancel-${id}`, "aria-label": `Cancel ${url}`}, "Cancel…");
  button.addEventListener("click", () => askToCancel(transfer));
  return [address(url), badge(tone, source), button,
    details(who(transfer), total ? `${percent(sent / total)} of ${bytes(total)}` : bytes(sent),
      `${bytes(transfer.bytes_per_second)}/s`),
    bar([tone, total ? sent / total : 0])];
}

export function showTransfers({count: all, transfers}) {
  const focused = byId("transfers").querySelector(":focus");
  setText(byId("transfer-count"), all > TRANSFERS_SHOWN ? `the fastest of ${all}` : "");
  showList("transfers", transfers.slice(0, TRANSFERS_SHOWN).map(describeTransfer), "None.");
  if (focused) byId(focused.id)?.focus({preventScroll: true});
}

export function showRecent({requests}) {
  showList("recent", requests.slice(0, REQUESTS_SHOWN).map(request => [
    address(request.url),
    badge(OUTCOME_TONES[request.outcome] ?? "cache", request.outcome.replace("_", " ")),
    details(clock(request.time_ms, true), who(request), `${request.method} ${request.status}`,
      bytes(request.sent_bytes), request.aborted && "cut short", request.reason_text),
  ]), "None so far.");
}

export function showRepeats(repeats) {
  showList("repeats", repeats.slice(0, REPEATS_SHOWN).map(repeat => [
    address(repeat.url), html("b", {}, bytes(repeat.repeated_bytes)),
    details(count(repeat.repeats, "repeat"), repeat.reason_text,
      !repeat.rule && "no rule to suggest"),
    ...repeat.rule ? [html("pre", {}, repeat.rule)] : [],
  ]), "None in this time.");
}
