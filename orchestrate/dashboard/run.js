// One run: its figures and controls, one of its tabs, and the step that is selected.

import { action } from "./acting.js";
import { forEachOf, maySteer } from "./api.js";
import { boardTab } from "./board.js";
import { ASKS, cancelButton, controlsFor, retryButton, steer } from "./decisions.js";
import { h } from "./dom.js";
import { FollowedRun } from "./following.js";
import { graphTab, outlined } from "./graph.js";
import { Inspector } from "./inspector.js";
import { badge, facts, runLink, section, sign, tabs, valueOf, when } from "./parts.js";
import { timelineTab } from "./timeline.js";
import { FINAL, WARNED, cost, count, figure, stepName, took } from "./wording.js";

const TITLES = { graph: "Graph", timeline: "Timeline", board: "Board", result: "Result" };
const CALLS_SHOWN = 3;
// As in views.css.
const [INSPECTOR_WIDTH, SIDE_BY_SIDE] = [436, matchMedia("(min-width: 960px)")];

export function runView(id, { draw }) {
  const followed = new FollowedRun(id);
  const inspector = new Inspector(followed);
  const resultTab = () =>
    h(
      "div.outcome.card",
      h("h2", "Result and input"),
      section(
        "Result",
        valueOf(followed.run, "result") ?? h("p.muted", "It has none until it completes."),
      ),
      section("Input", valueOf(followed.run, "input")),
    );
  const bodies = {
    graph: graphTab(followed, draw),
    timeline: timelineTab(followed, draw),
    board: boardTab(followed, draw),
    result: resultTab,
  };
  let lastShown = {};

  async function refresh({ tab, step }) {
    // The history is the most to fetch, so the timeline is drawn once without it.
    const first = !followed.run;
    await followed.refresh();
    const selected = followed.steps.get(step);
    await Promise.all([
      tab === "timeline" && !first && followed.readHistory(),
      forEachOf([...outlined(followed, selected)], (owner) => followed.readOutline(owner)),
      inspector.refresh(selected),
    ]);
    view.title = followed.run.name ?? id;
    view.every = FINAL.has(followed.run.state) ? 10_000 : 1000;
    if (first && tab === "timeline") view.every = 0;
  }

  function controls({ state }) {
    if (!maySteer() || ["completed", "cancelling"].includes(state)) return [];
    if (FINAL.has(state)) return retryButton(id, null);
    return [
      state === "running" && action("Pause", "Paused.", () => steer(id, "pause")),
      state === "paused" && action("Resume", "Resumed.", () => steer(id, "resume"), "primary"),
      cancelButton(id, null),
    ];
  }

  function calls(tab, selected) {
    const waiting = [...followed.steps.values()].filter(
      (step) => step.waits_for && step !== selected,
    );
    const call = (step, waits) =>
      h(
        "div.banner.needs",
        { "data-key": step?.id ?? "run" },
        sign("awaiting_human"),
        h(
          "p.words",
          h(
            "span",
            h("strong", ASKS[waits.kind]),
            step && [": ", h("a", { href: runLink(id, tab, step.id) }, stepName(step))],
          ),
          h("span.said", waits.text),
        ),
        controlsFor(id, step?.id, waits),
      );
    return [
      followed.run.waits_for && call(null, followed.run.waits_for),
      waiting.slice(0, CALLS_SHOWN).map((step) => call(step, step.waits_for)),
      waiting.length > CALLS_SHOWN &&
        h("p", h("a", { href: "#/inbox" }, `${waiting.length - CALLS_SHOWN} more in the inbox`)),
    ];
  }

  function warnings(tab) {
    const warned = followed.withWarnings();
    const line = (step) =>
      h(
        "span.said",
        h("a", { href: runLink(id, tab, step.id) }, stepName(step)),
        `: ${step.warnings.at(-1).split("\n")[0]}`,
      );
    const title = h("strong", `${count(warned.length, "step")} completed with warnings`);
    return (
      warned.length > 0 &&
      h(
        "div.banner.warned",
        { "data-key": "warnings", role: "status" },
        sign(WARNED),
        h("p.words", title, warned.slice(0, CALLS_SHOWN).map(line)),
      )
    );
  }

  function render(place) {
    const { run, steps } = followed;
    const tab = Object.hasOwn(TITLES, place.tab) ? place.tab : "graph";
    const selected = steps.get(place.step);
    const ended = [...steps.values()].filter((step) => FINAL.has(step.state)).length;
    const main = document.getElementById("main");
    const inner = main.clientWidth - 2 * parseFloat(getComputedStyle(main).paddingLeft) - 4;
    const room = inner - (selected && SIDE_BY_SIDE.matches ? INSPECTOR_WIDTH : 0);
    return [
      h(
        "div.heading",
        h("h1", run.name ?? "Run"),
        badge(run.state),
        h("div.actions", controls(run)),
      ),
      facts([
        ["Run", h("code", id)],
        ["Started", when(run.created_at)],
        ["Took", took(run.created_at, run.completed_at)],
        ["Steps ended", `${figure(ended)} of ${figure(steps.size)}`],
        ["Cost", cost(run)],
        ["Tokens", run.tokens && figure(run.tokens)],
      ]),
      run.error && h("div.banner.bad", sign("failed"), h("p.said", run.error)),
      calls(tab, selected),
      warnings(tab),
      tabs(
        "Views of the run",
        Object.entries(TITLES).map(([name, title]) => [
          title,
          runLink(id, name, place.step),
          name === tab,
        ]),
      ),
      h(
        "div.stage",
        h("div.scene", bodies[tab](selected, room)),
        selected && inspector.render(selected, tab),
      ),
    ];
  }

  /** Scrolling that follows from a change of tab or of step, and never from a refresh. */
  function drawn({ step }) {
    const canvas = document.querySelector(".canvas");
    if (canvas !== lastShown.canvas) canvas?.scrollTo(canvas.dataset.left, canvas.dataset.top);
    if (step !== lastShown.step)
      document.querySelector(".inspector")?.focus({ preventScroll: true });
    if (lastShown.step && !step)
      document.querySelector(`.scene a[href$="${CSS.escape(lastShown.step)}"]`)?.focus();
    lastShown = { step, canvas };
    inspector.drawn();
  }

  const view = { title: "Run", refresh, render, drawn };
  return view;
}
