// What a step or a run asks of a person, and the controls that answer it.

import { action, ask, opener, parsedObject } from "./acting.js";
import { call, get, maySteer, path } from "./api.js";
import { h } from "./dom.js";
import { field } from "./parts.js";
import { asText, stepName } from "./wording.js";

export const ASKS = {
  attempts: "Out of attempts",
  before: "Approve before it starts",
  after: "Approve its result",
  verdict: "The verifier is unsure",
  plan: "Approve the plan",
  question: "A question",
  action: "Approve an irreversible action",
  result: "Accept the run's result",
  budget: "The budget is used up",
};
const CAN_BE_SENT_BACK = ["after", "verdict", "plan", "result"];
const MOST_QUOTED = 3;

export async function steer(run, verb, body = {}) {
  const given = Object.entries(body).filter(([, value]) => value);
  try {
    return await call("POST", path`/runs/${run}/${verb}`, Object.fromEntries(given));
  } catch (error) {
    // The server's own words advise commands, and here there are buttons.
    if (error.waiting) error.message = whatIsAskedNow(error.waiting);
    throw error;
  }
}

function whatIsAskedNow(entries) {
  const asked = ({ waits_for: { kind, text }, ...entry }) =>
    `Asked now: ${entry.step ? stepName(entry) : "the run"} · ${ASKS[kind]}\n${text.slice(0, 500)}`;
  return [
    "Nothing was decided: what you were shown has been decided already, or has changed.",
    ...entries.slice(0, MOST_QUOTED).map(asked),
    ...(entries.length ? [] : ["Nothing in this run waits for a person now."]),
  ].join("\n");
}

/**
 * The buttons that decide one wait. `step` is a step's id, or null for the run as a whole.
 * They, and the dialogs that they open, name that wait, so none can decide a later one.
 */
export function controlsFor(run, step, { id: wait, kind, text }) {
  if (!maySteer()) return null;
  const decide = (verb, body) => steer(run, verb, { step, wait, ...body });
  const approve = action("Approve", "Approved.", () => decide("approve"), "primary");
  const reject = opener("Reject…", () => askToReject(decide, kind, text));
  const edit = async () => askToEdit(decide, (await planOf(run, step)).plan);
  const buttons = {
    budget: [opener("Raise the budget…", () => askForBudget(run, wait, text), "primary")],
    attempts: [retryButton(run, step, { wait }), reject],
    question: [opener("Answer…", () => askForAnswer(decide, text), "primary"), reject],
    plan: [approve, action("Edit the plan…", null, edit), reject],
  };
  // With this key, the next wait gets new buttons, which have neither the focus nor a begun click.
  return h("div.actions", { "data-key": wait }, buttons[kind] ?? [approve, reject]);
}

export function retryButton(run, step, { kind = "primary", what = "what failed", wait } = {}) {
  const open = () =>
    ask({
      title: "Retry",
      verb: "Retry",
      said: "Retrying.",
      fields: [
        h("p", `This redoes ${what}, and all that follows. Other results are kept.`),
        field("Add to the prompt (optional)", h("textarea", { name: "prompt", rows: 4 })),
      ],
      act: ({ prompt }) => steer(run, "retry", { step, prompt, wait }),
    });
  return opener("Retry…", open, kind);
}

export function cancelButton(run, step) {
  const title = step ? "Cancel the step" : "Cancel the run";
  return opener("Cancel…", () =>
    ask({
      title,
      verb: title,
      kind: "danger",
      said: "Cancelled.",
      fields: [h("p", "Its containers are stopped. Finished results are kept."), reasonField()],
      act: ({ reason }) => steer(run, "cancel", { step, reason }),
    }),
  );
}

export function planOf(run, step) {
  return get(path`/runs/${run}/plan`, { step });
}

function reasonField() {
  return field("Reason (optional)", h("textarea", { name: "reason", rows: 3, maxlength: 2000 }));
}

function askToReject(decide, kind, asked) {
  const again = h("input", { type: "checkbox", name: "retry" });
  ask({
    title: "Reject",
    verb: "Reject",
    kind: "danger",
    said: "Rejected.",
    fields: [
      h("p.said", asked),
      reasonField(),
      CAN_BE_SENT_BACK.includes(kind) &&
        h("label.check", again, "Send it back with this reason, for another attempt"),
    ],
    act: ({ reason, retry }) => decide("reject", { reason, retry: Boolean(retry) }),
  });
}

function askForAnswer(decide, question) {
  ask({
    title: "Answer",
    verb: "Send",
    said: "Answered.",
    fields: [
      h("p.said", question),
      field("Your answer", h("textarea", { name: "text", rows: 4, required: true })),
    ],
    act: ({ text }) => decide("answer", { text }),
  });
}

function askForBudget(run, wait, reason) {
  ask({
    title: "Raise the budget",
    verb: "Resume",
    said: "Resumed.",
    fields: [
      h("p.said", reason),
      field(
        "New total in dollars",
        h("input", { name: "usd", type: "number", min: 0, step: "any" }),
      ),
      field("New total in tokens", h("input", { name: "tokens", type: "number", min: 1 })),
    ],
    act: ({ usd, tokens }) =>
      steer(run, "resume", { wait, budget_usd: usd, budget_tokens: Number(tokens) }),
  });
}

function askToEdit(decide, proposed) {
  const written = asText(proposed);
  ask({
    title: "Edit the plan",
    verb: "Approve this plan",
    said: "Approved.",
    fields: field(
      "The plan, as JSON",
      h("textarea.code", { name: "plan", rows: 18, spellcheck: "false" }, written),
    ),
    act: ({ plan }) => decide("approve", { plan: parsedObject(plan, "The plan") }),
  });
}
