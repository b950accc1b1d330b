// A run along its clock: a row for each step, and a bar for each attempt and each wait.

import { h } from "./dom.js";
import { button, empty, runLink, sign } from "./parts.js";
import { timeScale } from "./time-scale.js";
import { FINAL, count, duration, look, stepName, took } from "./wording.js";

const ROWS = 150;
const LEGEND = {
  idle: "Waiting",
  busy: "Working",
  good: "Completed",
  warned: "With a warning",
  bad: "Failed",
  needs: "With a person",
};
const SETBACKS = ["failed", "awaiting_retry"];

/** Each stretch that a step spent in one state, by step. */
function spansOf(events) {
  const spans = new Map();
  for (const { type, step, state, previous_state, at, data } of events) {
    if (type === "task_warning" && spans.get(step)?.length)
      spans.get(step).at(-1).warning = data.text;
    if (!step || state === previous_state) continue;
    if (!spans.has(step)) spans.set(step, []);
    const last = spans.get(step).at(-1);
    if (last && !last.to)
      Object.assign(last, { to: Date.parse(at), next: state, failure: data.failure });
    if (!FINAL.has(state))
      spans.get(step).push({ state, from: Date.parse(at), attempt: data.attempt });
  }
  return spans;
}

/** Until the events have come: one span from each step's start to its end. */
function roughSpansOf(rows) {
  const spanOf = ({ state, started_at, completed_at }) =>
    completed_at
      ? {
          state: "running",
          from: Date.parse(started_at),
          to: Date.parse(completed_at),
          next: state,
        }
      : { state, from: Date.parse(started_at) };
  return new Map(rows.map(({ step }) => [step.id, step.started_at ? [spanOf(step)] : []]));
}

function toneOf({ state, next, failure, warning }) {
  if (state === "assigned") return "idle";
  if (look(state).tone !== "busy" || !next) return look(state).tone;
  if (failure || SETBACKS.includes(next)) return "bad";
  if (next === "cancelled") return "off";
  return warning ? "warned" : "good";
}

function inOrder(followed, steps, depth = 0) {
  return steps.flatMap((step) => [
    ...(step.state === "skipped" ? [] : [{ step, depth }]),
    ...inOrder(followed, [...followed.helpersOf(step), ...followed.inside(step.id)], depth + 1),
  ]);
}

export function timelineTab(followed, draw) {
  let shown = ROWS;
  return (selected) => {
    const rows = inOrder(followed, followed.inside(null));
    if (!rows.length) return empty("No step has begun", "Its attempts will appear here.");
    const spans = followed.events ? spansOf(followed.events) : roughSpansOf(rows);
    const { created_at, completed_at } = followed.run;
    const begin = Date.parse(created_at);
    const end = completed_at
      ? Date.parse(completed_at)
      : Math.max(Date.now(), Date.parse(followed.events?.at(-1).at ?? created_at));
    const work = rows
      .flatMap(({ step }) => (step.attempts > 0 && spans.get(step.id)) || [])
      .filter((span) => look(span.state).tone === "busy")
      .map(({ from, to = end }) => ({ from, to }));
    const { place, ticks, folds } = timeScale(begin, end, work);
    const extent = ({ from, to = end }) => ({
      left: `${100 * place(from)}%`,
      width: `${100 * (place(to) - place(from))}%`,
    });
    const bar = (span) => {
      const length = (span.to ?? end) - span.from;
      const title = `${span.attempt ? `Attempt ${span.attempt}, ` : ""}${look(span.state).word}: ${duration(length)}`;
      const warning = span.warning ? `\nWarning: ${span.warning}` : "";
      return h("span.bar", { class: toneOf(span), title: title + warning, style: extent(span) });
    };
    const row = ({ step, depth }) =>
      h(
        "a.row",
        {
          href: runLink(followed.id, "timeline", step.id),
          "data-key": step.id,
          "aria-current": step === selected && "true",
        },
        h(
          "span.who",
          { style: { paddingLeft: `${Math.min(depth, 5) * 14}px` } },
          sign(followed.stateOf(step)),
          h("span.clipped", stepName(step)),
        ),
        h(
          "span.track",
          {
            role: "img",
            "aria-label": `${look(followed.stateOf(step)).word}, ${count(step.attempts, "attempt")}`,
          },
          spans.get(step.id)?.map(bar),
        ),
        h("span.muted.number", took(step.started_at, step.completed_at)),
      );
    const axis = [
      ticks.map((at) =>
        h(
          "span.tick",
          { style: { left: extent({ from: begin + at }).left } },
          at ? duration(at) : "0",
        ),
      ),
      folds.map((fold) =>
        h(
          "span.fold.clipped",
          { style: extent(fold), title: "A wait, not to scale" },
          duration(fold.to - fold.from),
        ),
      ),
    ];
    const more = () => {
      shown += 1000;
      draw();
    };
    return h(
      "div.timeline.card",
      h(
        "div.legend",
        Object.entries(LEGEND).map(([tone, word]) =>
          h("span", h("span.bar", { class: tone }), word),
        ),
      ),
      h("div.row.axis", h("span"), h("span.track", axis), h("span")),
      rows.slice(0, shown).map(row),
      rows.length > shown &&
        h("p.more", button(`Show more of ${count(rows.length, "step")}`, more)),
    );
  };
}
