// Keeps a press that was meant for one button from landing on another.
//
// A list moves when it is refreshed, and a run's next wait appears where its last one was. So a
// button that takes another's place is unavailable for a moment, and a double-click or a held key
// counts as one press.

const SETTLING_MILLISECONDS = 1500;
const REMEMBERED_MILLISECONDS = 3000;

/** Places that a button has left, each with the buttons that have been there since. */
let vacated = [];
/** The timer of each button that is unavailable. */
const settling = new Map();

/** Marks a button as one that changes something, and calls `onclick` only for a deliberate press. */
export function guard(button, onclick) {
  button.classList.add("acts");
  button.onclick = (event) => {
    const early = settling.has(event.currentTarget);
    if (early) settle(event.currentTarget); // however long the clicking goes on
    if (early || event.detail > 1) event.preventDefault();
    else onclick?.(event);
  };
  return button;
}

/** Calls `change`, which alters the page, and holds back each button that is in another's place. */
export function rearrange(change) {
  const before = places();
  change();
  const [after, now] = [places(), performance.now()];
  vacated = vacated.filter(({ at }) => now - at < REMEMBERED_MILLISECONDS);
  for (const [button, box] of before) {
    const moved = after.get(button)?.x !== box.x || after.get(button)?.y !== box.y;
    if (moved) vacated.push({ box, at: now, seen: new Set([button]) });
  }
  for (const [button, box] of after) {
    const taken = vacated.filter((place) => !place.seen.has(button) && overlap(place.box, box));
    for (const place of taken) place.seen.add(button);
    if (taken.length) settle(button);
  }
  // A redraw drops the attribute.
  for (const button of settling.keys()) button.setAttribute("aria-disabled", "true");
}

/** Where on the screen each button is that can be pressed. A dialog covers all but its own. */
function places() {
  const buttons = (document.querySelector("dialog[open]") ?? document).querySelectorAll(".acts");
  return new Map([...buttons].map((button) => [button, button.getBoundingClientRect()]));
}

function overlap(one, other) {
  const across = one.left < other.right && other.left < one.right;
  return across && one.top < other.bottom && other.top < one.bottom;
}

function settle(button) {
  clearTimeout(settling.get(button));
  const release = () => {
    settling.delete(button);
    button.removeAttribute("aria-disabled");
  };
  settling.set(button, setTimeout(release, SETTLING_MILLISECONDS));
}

// A held Enter would press whatever gets the focus next, or send the form that it has just opened.
addEventListener("keydown", (event) => {
  const held = event.repeat && event.key === "Enter";
  if (held && !event.target.matches("textarea")) event.preventDefault();
});
