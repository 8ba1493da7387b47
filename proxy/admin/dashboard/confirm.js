// The dialog before an action. The token stays in its field, and is gone when the page is.

import {byId} from "./dom.js";

let pending;

// `act` is given the token. Its failure goes to `fail`, unless that is for a wrong token.
export function confirmAction({question, subject, verb, act, fail}) {
  pending = {act, fail};
  byId("confirm-title").textContent = question;
  byId("doomed").textContent = subject;
  byId("proceed").textContent = verb;
  byId("refusal").textContent = "";
  byId("confirm").showModal();
}

async function proceed(event) {
  event.preventDefault();
  try {
    await pending.act(byId("token").value.trim());
  } catch (error) {
    if (error.status === 401) {
      byId("refusal").textContent = "That is not this server’s token.";
      byId("token").select();
      return;
    }
    pending.fail(error);
  }
  byId("confirm").close();
}

export function startConfirm() {
  byId("cancel").addEventListener("click", () => byId("confirm").close());
  byId("confirm-form").addEventListener("submit", proceed);
}
