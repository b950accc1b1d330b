// All that is known about one step.

import { action } from "./acting.js";
import { get, list, maySteer, path } from "./api.js";
import { ASKS, cancelButton, controlsFor, planOf, retryButton } from "./decisions.js";
import { h } from "./dom.js";
import { itemsOf } from "./graph.js";
import { badge, facts, runLink, section, sign, valueOf, verbatim, when } from "./parts.js";
import { FINAL, cost, count, dated, figure, look, stepName, took } from "./wording.js";

const LOG_CHARACTERS = 200_000;
const LISTED = 200;
const COLOUR_CODES = /\x1b\[[0-9;?]*[A-Za-z]/g;

function entry(title, notes, text) {
  return h(
    "li",
    h("strong", title),
    notes.filter(Boolean).map((note) => ` · ${note}`),
    h("p.said.muted", text),
  );
}

export class Inspector {
  #followed;
  #known = {};
  #atTheEnd = true;

  constructor(followed) {
    this.#followed = followed;
  }

  async refresh(step) {
    if (!step) return;
    const { route, id: run } = this.#followed;
    const known = this.#known.id === step.id ? this.#known : { id: step.id, log: "", logCursor: 0 };
    const changedAt = this.#followed.changedAt(step);
    const changed = known.changedAt !== changedAt;
    const [report, artifacts, plan, chunks] = await Promise.all([
      changed ? get(route + path`/steps/${step.id}/report`) : known.report,
      changed ? this.#readArtifacts(step) : known.artifacts,
      changed && this.#followed.isPlanned(step) ? planOf(run, step.id) : known.plan,
      changed || !FINAL.has(step.state)
        ? list(`${route}/logs`, { step: step.id, cursor: known.logCursor })
        : null,
    ]);
    for (const { attempt, cursor, text } of chunks?.items ?? []) {
      if (attempt !== (known.attempt ?? 1))
        known.log += `${known.log && "\n"}── attempt ${attempt} ──\n`;
      Object.assign(known, {
        attempt,
        logCursor: cursor,
        log: known.log + text.replace(COLOUR_CODES, ""),
      });
    }
    if (known.log.length > LOG_CHARACTERS) {
      known.log = `── \`orchestrate logs ${run}\` has the start ──\n${known.log.slice(-0.9 * LOG_CHARACTERS)}`;
    }
    this.#known = Object.assign(known, { changedAt, report, artifacts, plan });
  }

  /** Those of failed attempts too, unless there are so many that they would hide the step's own. */
  async #readArtifacts(step) {
    const read = (all_attempts) =>
      list(
        `${this.#followed.route}/artifacts`,
        { step: step.id, limit: LISTED, all_attempts },
        (found) => found.length,
      );
    const all = await read(true);
    return all.more ? { ...(await read(false)), more: true } : all;
  }

  render(step, tab) {
    const log = document.querySelector("pre.log");
    this.#atTheEnd = !log || log.scrollHeight - log.scrollTop - log.clientHeight < 24;
    const close = h(
      "a.close",
      { href: runLink(this.#followed.id, tab), "aria-label": "Close the step" },
      "✕",
    );
    return h(
      "aside.inspector.card",
      { "data-key": step.id, tabindex: -1, "aria-label": "Step" },
      h("div.heading", h("h2", stepName(step)), badge(this.#followed.stateOf(step)), close),
      facts([
        ["Agent", step.agent],
        ["Started", step.started_at && when(step.started_at)],
        ["Took", took(step.started_at, step.completed_at)],
        ["Cost", cost(step)],
        ["Tokens", step.tokens && figure(step.tokens)],
        [
          "Progress",
          step.progress &&
            !FINAL.has(step.state) &&
            `${step.progress.percent}% ${step.progress.text}`,
        ],
      ]),
      this.#call(step),
      step.warnings.length > 0 && section("Warnings", step.warnings.map(verbatim)),
      step.escalation &&
        section(
          "Escalation",
          h("p.said", step.escalation.reason),
          step.escalation.prompt && verbatim(step.escalation.prompt),
        ),
      valueOf(step, "item") && section("Item", valueOf(step, "item")),
      this.#relatives(step, tab),
      valueOf(step, "result") && section("Result", valueOf(step, "result")),
      this.#known.id === step.id ? this.#details(step, tab) : h("p.muted", "Loading…"),
    );
  }

  /** A log stays at its end, unless its reader has scrolled back. */
  drawn() {
    const log = document.querySelector("pre.log");
    if (log && this.#atTheEnd) log.scrollTop = log.scrollHeight;
  }

  #call(step) {
    const run = this.#followed.id;
    if (step.waits_for) {
      const words = h(
        "p.words",
        h("strong", ASKS[step.waits_for.kind]),
        h("span.said", step.waits_for.text),
      );
      return h("div.banner.needs", words, controlsFor(run, step.id, step.waits_for));
    }
    if (!maySteer() || step.parent || step.state === "skipped") return null;
    if (!FINAL.has(step.state)) return h("div.actions", cancelButton(run, step.id));
    if (step.index === null)
      return h("div.actions", retryButton(run, step.task, { kind: null, what: step.task }));
    return step.state === "failed" && h("div.actions", retryButton(run, null, { kind: null }));
  }

  #relatives(step, tab) {
    const followed = this.#followed;
    const links = (title, steps, name = stepName) => {
      const link = (at) =>
        h(
          "a.chip",
          {
            href: runLink(followed.id, tab, at.id),
            title: look(followed.stateOf(at)).word,
            "aria-current": at === step && "true",
          },
          sign(followed.stateOf(at)),
          name(at),
        );
      const rest =
        steps.length > LISTED && h("span.muted", `${steps.length - LISTED} more are on the board.`);
      return (
        steps.length > 0 && section(title, h("div.chips", steps.slice(0, LISTED).map(link), rest))
      );
    };
    const turns = followed
      .inside(step.foreach)
      .filter((at) => at.task === step.task && at.index === step.index);
    const items = followed.isPlanned(step) ? [] : itemsOf(followed, step);
    const wellOff = (at) => followed.stateOf(at) === "completed";
    const itemName = (at) =>
      typeof at.item === "string" ? at.item.slice(0, 24) : `item ${at.index}`;
    return [
      links("Part of", followed.lineOf(step).slice(1)),
      turns.length > 1 && links("Turns", turns, (at) => `turn ${at.turn}`),
      links(
        count(items.length, "item"),
        items.toSorted((a, b) => wellOff(a) - wellOff(b) || a.index - b.index),
        itemName,
      ),
      links("Sub-agents and verifiers", followed.helpersOf(step)),
    ];
  }

  #details(step, tab) {
    const { report, artifacts, plan, log } = this.#known;
    const attempt = (at) =>
      entry(
        `Attempt ${at.number}`,
        [
          at.outcome ?? "under way",
          took(at.started_at, at.ended_at),
          Number(at.cost_usd) && cost(at),
        ],
        at.escalation?.reason,
      );
    const verdict = ({ data }) =>
      entry(data.verdict, [data.score !== null && `score ${data.score}`], data.feedback);
    const deed = ({ type, actor, at, data }) =>
      entry(data.effect ?? type.replace("task_", ""), [actor, dated(at)], data.text);
    const entries = (title, found, shown) =>
      found.length > 0 && section(title, h("ul", found.map(shown)));
    // A plan that was read for an earlier wait must not stand beside this one's buttons.
    const outdated = step.waits_for?.kind === "plan" && plan?.wait !== step.waits_for.id;
    return [
      plan && !outdated && section(`Plan, version ${plan.version}`, verbatim(plan.plan)),
      (log || step.attempts > 0) &&
        section(
          "Log",
          log ? h("pre.log", { tabindex: 0 }, log) : h("p.muted", "Nothing on standard error."),
        ),
      artifacts.items.length > 0 &&
        section(
          "Artifacts",
          h(
            "ul",
            artifacts.items.map((at) => this.#artifact(at)),
          ),
          artifacts.more && h("p.muted", "`orchestrate artifacts` has the rest."),
        ),
      report.prompt && section("Prompt", verbatim(report.prompt)),
      this.#inputs(report.attempts.at(-1)?.inputs ?? {}, tab),
      entries("Attempts", report.attempts, attempt),
      entries("Verdicts", report.verdicts, verdict),
      entries("Decisions", report.decisions, deed),
      entries("Actions", report.actions, deed),
    ];
  }

  /** What its latest attempt was given: earlier steps' results, the run's input, and notes. */
  #inputs({ steps = {}, blackboard = {}, input }, tab) {
    const { id, run, steps: known } = this.#followed;
    const given = Object.entries(steps).map(([task, from]) =>
      known.has(from)
        ? h(
            "li",
            h("a", { href: runLink(id, tab, from) }, task),
            valueOf(known.get(from), "result"),
          )
        : h("li", task),
    );
    if (input && (run.input_url || Object.keys(run.input).length))
      given.push(h("li", "The run's input", valueOf(run, "input")));
    for (const [key, revision] of Object.entries(blackboard))
      given.push(h("li", `${key}, revision ${revision}`));
    return given.length > 0 && section("Inputs", h("ul", given));
  }

  #artifact({ step, sha256, path: name, size, attempt, failed }) {
    const download = async () => {
      const saved = name.split("/").at(-1).slice(-200);
      const { url } = await get(this.#followed.route + path`/steps/${step}/artifacts/${sha256}`, {
        name: saved,
      });
      h("a", { href: url, download: saved }).click();
    };
    return h(
      "li",
      action(name, null, download, "link"),
      h("span.muted", ` ${count(size, "byte")}`),
      failed && [" ", h("span.badge.bad", sign("failed"), `from failed attempt ${attempt}`)],
    );
  }
}
