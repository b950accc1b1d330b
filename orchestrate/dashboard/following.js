// One run, kept current. Its steps are read once, and after that only what changes.

import { get, list, path } from "./api.js";
import { WARNED } from "./wording.js";

export class FollowedRun {
  steps = new Map();
  /** From the first on, once `readHistory` has been called. */
  events = null;
  #outlines = new Map();
  #inside = new Map();
  #warned = new Set();
  #cursor = null;
  #changedAt = new Map();

  constructor(id) {
    this.id = id;
    this.route = path`/runs/${id}`;
  }

  async refresh() {
    if (this.#cursor === null) return this.#load();
    const { items } = await list(`${this.route}/changes`, { cursor: this.#cursor });
    if (!items.length) return;
    if (items.some(({ event }) => event.step === null)) {
      this.run = await get(this.route, { limit: 1 });
    } else if (items.some(({ event }) => event.type === "task_usage")) {
      // Only the spending: a newer wait must not appear beside an older result.
      const { cost_usd, tokens, unpriced } = await get(`${this.route}/summary`);
      Object.assign(this.run, { cost_usd, tokens, unpriced });
    }
    for (const { event, step } of items) {
      if (step) this.steps.set(step.id, step);
      if (["task_planned", "task_reopened"].includes(event.type)) this.#outlines.delete(event.step);
      if (event.type !== "task_progress") this.#changedAt.set(event.step, event.cursor);
      this.events?.push(event);
    }
    this.#cursor = items.at(-1).event.cursor;
    this.#index();
  }

  async #load() {
    // The cursor first: a change between the two is then seen twice, rather than never.
    const outline = await get(`${this.route}/graph`);
    const run = await get(this.route, { limit: 1000 });
    const cursor = run.next_cursor;
    const rest = cursor === null ? [] : (await list(`${this.route}/steps`, { cursor })).items;
    for (const step of [...run.steps, ...rest]) this.steps.set(step.id, step);
    this.run = run;
    this.#outlines.set(null, outline);
    this.#cursor = outline.cursor;
    this.#index();
  }

  #index() {
    this.#inside = new Map();
    for (const step of this.steps.values()) {
      const owner = step.parent ? `under ${step.parent}` : step.foreach;
      if (!this.#inside.has(owner)) this.#inside.set(owner, []);
      this.#inside.get(owner).push(step);
    }
    this.#warned = new Set(this.withWarnings().flatMap((step) => this.lineOf(step)));
  }

  /** The steps that completed, but not without a warning of their own. */
  withWarnings() {
    return [...this.steps.values()].filter((at) => at.state === "completed" && at.warnings.length);
  }

  /** The state to show for a step: `WARNED` if it completed with a warning in it or under it. */
  stateOf(step) {
    return step.state === "completed" && this.#warned.has(step) ? WARNED : step.state;
  }

  async readHistory() {
    if (this.events) return;
    const { items } = await list(`${this.route}/events`);
    this.events = items.filter((event) => event.cursor <= this.#cursor);
  }

  async readOutline(owner) {
    if (this.#outlines.has(owner)) return;
    this.#outlines.set(owner, await get(`${this.route}/graph`, { within: owner }));
  }

  /** Of a foreach's template or a plan, by its step's id. Null names the top level. */
  outline(owner) {
    return this.#outlines.get(owner);
  }

  /** The steps of a foreach's items or of a plan. Null names the top level. */
  inside(owner) {
    return this.#inside.get(owner) ?? [];
  }

  /** Its sub-agents, verifiers and planners. */
  helpersOf(step) {
    return this.inside(`under ${step.id}`);
  }

  isPlanned(step) {
    // A planner ends a moment before its step has the plan.
    const taken = step.waits_for?.kind === "plan" || this.inside(step.id).length > 0;
    return taken && this.helpersOf(step).some((at) => at.role === "planner");
  }

  changedAt(step) {
    return this.#changedAt.get(step.id) ?? 0;
  }

  /** The step and all that it runs under, innermost first. */
  lineOf(step) {
    return step ? [step, ...this.lineOf(this.steps.get(step.parent ?? step.foreach))] : [];
  }
}
