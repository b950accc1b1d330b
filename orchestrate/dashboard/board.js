// A run's steps in columns, by state.

import { h } from "./dom.js";
import { button, runLink, sign } from "./parts.js";
import { dollars, figure, look, stepName, took } from "./wording.js";

const COLUMNS = {
  idle: "Waiting",
  busy: "Working",
  needs: "Needs you",
  bad: "Failed",
  good: "Completed",
  off: "Not run",
};
const CARDS = 30;

export function boardTab(followed, draw) {
  let shown = CARDS;
  const more = () => {
    shown *= 4;
    draw();
  };
  return (selected) => {
    const card = (step) => {
      const state = followed.stateOf(step);
      const notes = [
        state === "completed" ? took(step.started_at, step.completed_at) : look(state).word,
        step.agent,
        Number(step.cost_usd) && dollars(step.cost_usd),
      ];
      return h(
        "a.label.card",
        {
          href: runLink(followed.id, "board", step.id),
          "data-key": step.id,
          "aria-current": step === selected && "true",
        },
        sign(state),
        h(
          "span.words",
          h("span.name.clipped", stepName(step)),
          h("span.muted.clipped", notes.filter(Boolean).join(" · ")),
        ),
      );
    };
    const column = ([tone, title]) => {
      const steps = [...followed.steps.values()].filter((step) => look(step.state).tone === tone);
      return h(
        "section.column",
        h("h2", title, h("span.muted", figure(steps.length))),
        steps.slice(0, shown).map(card),
        steps.length > shown && button("Show more", more),
      );
    };
    return h("div.board", Object.entries(COLUMNS).map(column));
  };
}
