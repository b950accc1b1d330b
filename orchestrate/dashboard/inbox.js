// What needs a person. The shell keeps it current in every view, for the count in the header.

import { action } from "./acting.js";
import { forEachOf, get, list, maySteer, path, readRunNames } from "./api.js";
import { ASKS, controlsFor, planOf, retryButton, steer } from "./decisions.js";
import { h } from "./dom.js";
import { empty, heading, runLink, sign, verbatim, when } from "./parts.js";
import { stepName } from "./wording.js";

const MOST = 100;
const FRESH_MILLISECONDS = 4500;

export const inbox = {
  entries: [],
  more: false,
  readAt: 0,
  tally: () => `${inbox.entries.length}${inbox.more ? "+" : ""}`,
};

let reading;

/** The shell and the view ask at once, and share one request. */
export function refreshInbox() {
  if (Date.now() - inbox.readAt > FRESH_MILLISECONDS) {
    inbox.readAt = Date.now();
    reading = list("/inbox", { limit: MOST }, (found) => found.length >= MOST).then(
      ({ items, more }) => Object.assign(inbox, { entries: items, more }),
    );
  }
  return reading;
}

async function upForApproval({ run, step, waits_for }) {
  if (waits_for.kind === "plan") return (await planOf(run, step)).plan;
  if (step) return (await get(path`/runs/${run}/steps/${step}`)).result;
  return (await get(path`/runs/${run}`, { limit: 1 })).result;
}

export function inboxView() {
  const names = new Map();
  // What is up for approval, by entry.
  const results = new Map();
  // A later wait has another id, and a later failure another time.
  const keyOf = (entry) => `${entry.run} ${entry.step} ${entry.waits_for?.id ?? entry.at}`;

  async function refresh() {
    await refreshInbox();
    const runs = inbox.entries.map((entry) => entry.run);
    await readRunNames(names, runs);
    const toJudge = inbox.entries.filter((at) =>
      ["after", "verdict", "result", "plan"].includes(at.waits_for?.kind),
    );
    await forEachOf(
      toJudge.filter((at) => !results.has(keyOf(at))),
      async (entry) => results.set(keyOf(entry), await upForApproval(entry)),
    );
  }

  function controls({ run, step, task, index, state, waits_for }) {
    if (state !== "failed") return controlsFor(run, step, waits_for);
    if (!maySteer()) return null;
    // Naming a foreach's template would redo the items that succeeded too.
    const retry = retryButton(run, index === null ? task : null);
    const dismiss = action("Dismiss", "Dismissed.", () => steer(run, "dismiss", { step }));
    return h("div.actions", retry, dismiss);
  }

  function card(entry) {
    const { run, step, state, escalation, waits_for } = entry;
    const broke = state === "failed" || waits_for.kind === "attempts";
    const name = [names.get(run) ?? run, step && stepName(entry)].filter(Boolean).join(" › ");
    const detail = broke ? escalation?.prompt : results.get(keyOf(entry));
    return h(
      "article.entry.card",
      { "data-key": keyOf(entry) },
      h(
        "h2",
        sign(state),
        state === "failed" ? "Failed" : ASKS[waits_for.kind],
        h("span.muted", when(entry.at)),
      ),
      h("a.name", { href: runLink(run, "graph", step) }, name),
      h("p.said", broke ? escalation?.reason : waits_for.text),
      detail && verbatim(detail),
      controls(entry),
    );
  }

  const render = () => [
    heading("Inbox"),
    inbox.entries.length
      ? h("div.entries", inbox.entries.map(card))
      : empty(
          "Nothing needs you",
          "Approvals, questions and failures arrive here. To be asked, give a task:",
          "approval: before",
        ),
    inbox.more && h("p.more.muted", "More will appear as you deal with these."),
  ];
  return { title: "Inbox", refresh, render };
}
