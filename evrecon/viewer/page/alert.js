// The banner that says what went wrong.

import { byId, onClick, setText } from "./dom.js";

export function showAlert(words) {
  setText(byId("alert-words"), words);
  byId("alert").hidden = false;
}

/** Hides the banner if it still says `words`. */
export function withdrawAlert(words) {
  if (byId("alert-words").textContent === words) byId("alert").hidden = true;
}

/** For `catch`: shows why a request failed, unless it was given up on purpose. */
export function report(error) {
  if (error.name !== "AbortError") showAlert(error.message);
}

onClick({ "alert-close": () => (byId("alert").hidden = true) });
