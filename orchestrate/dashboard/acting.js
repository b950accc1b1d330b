// What happens around a person's action: asking first, and saying how it went.

import { h, show } from "./dom.js";
import { button } from "./parts.js";
import { guard, rearrange } from "./presses.js";

let fading;

function notify(text, tone) {
  const notice = document.getElementById("notice");
  show(notice, h("p", { class: tone }, text));
  clearTimeout(fading);
  fading = setTimeout(() => show(notice), tone === "bad" ? 12_000 : 4000);
}

function done(text) {
  if (text) notify(text, "good");
  dispatchEvent(new Event("acted"));
}

/** Returns what to say of an error. A conflict means that the page is behind, so it is read again. */
function refused(error) {
  if (error.status === 409) done();
  return error.message;
}

/** A button that acts at once, and takes no second click meanwhile. */
export function action(label, said, act, kind) {
  const onclick = async ({ currentTarget: clicked }) => {
    if (clicked.busy) return;
    clicked.busy = true;
    try {
      await act();
      done(said);
    } catch (error) {
      notify(refused(error), "bad");
    } finally {
      clicked.busy = false;
    }
  };
  return guard(button(label, null, kind), onclick);
}

/** A button that opens a dialog, in which the person then acts. */
export function opener(label, open, kind) {
  return guard(button(label, null, kind), open);
}

/** A form in a dialog. It stays open, with what was typed, if `act` throws. */
export function ask({ title, fields, verb, said, act, kind = "primary" }) {
  const fault = h("p.fault", { role: "alert" });
  const submit = guard(h("button", { class: kind }, verb));
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await act(Object.fromEntries(new FormData(event.target)));
      close();
      done(said);
    } catch (error) {
      rearrange(() => show(fault, refused(error)));
      submit.disabled = false;
    }
  };
  const close = () => rearrange(() => dialog.close());
  const buttons = h("div.actions", button("Close", close), submit);
  const form = h("form", { onsubmit }, h("h2", title), fields, fault, buttons);
  const dialog = h("dialog", { "aria-label": title }, form);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  rearrange(() => dialog.showModal());
}

export function parsedObject(text, what) {
  let value;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`${what} is not JSON: ${error.message}`);
  }
  if (value?.constructor !== Object) throw new Error(`${what} must be an object, in { }.`);
  return value;
}
