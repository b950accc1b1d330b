// Times, money and states, in words.

/** Shown in place of `completed`. The API has no such state. */
export const WARNED = "completed_with_warnings";

const STATES = {
  completed: ["good", "✓"],
  [WARNED]: ["warned", "▲"],
  failed: ["bad", "✕"],
  cancelled: ["off", "⊘"],
  skipped: ["off", "–"],
  assigned: ["busy", "●", "starting"],
  running: ["busy", "●"],
  planning: ["busy", "●"],
  continuing: ["busy", "●"],
  verifying: ["busy", "●"],
  cancelling: ["busy", "●"],
  awaiting_human: ["needs", "!", "needs you"],
  awaiting_approval: ["needs", "!", "needs approval"],
  budget_exceeded: ["needs", "!", "over budget"],
  awaiting_retry: ["idle", "↻", "will retry"],
  paused: ["idle", "‖"],
  healthy: ["good", "✓"],
  degraded: ["needs", "!"],
  stale: ["bad", "✕"],
  terminated: ["off", "⊘"],
  started: ["good", "✓"],
  missed: ["bad", "✕"],
  failed_to_start: ["bad", "✕"],
};

export const FINAL = new Set(["completed", "failed", "cancelled", "skipped"]);

/** Each state has a sign as well as a colour. */
export function look(state) {
  const [tone, sign, word] = STATES[state] ?? ["idle", "○"];
  return { tone, sign, word: word ?? state.replaceAll("_", " ") };
}

export function figure(number) {
  return number.toLocaleString("en");
}

export function count(number, noun) {
  return `${figure(number)} ${noun}${number === 1 ? "" : "s"}`;
}

export function dollars(amount) {
  const value = Number(amount);
  const digits = value > 0 && value < 0.1 ? 4 : 2;
  return `$${value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: digits })}`;
}

/** Where a model has no known price, the sum is only a floor. */
export function cost({ cost_usd, unpriced }) {
  return (unpriced?.length ? "≥ " : "") + dollars(cost_usd);
}

export function duration(milliseconds) {
  const seconds = Math.max(milliseconds, 0) / 1000;
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 60) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  const [large, size, small, part] =
    seconds < 3600
      ? ["min", 60, "s", 1]
      : seconds < 86400
        ? ["h", 3600, "min", 60]
        : ["d", 86400, "h", 3600];
  const rest = Math.floor((seconds % size) / part);
  return `${Math.floor(seconds / size)} ${large}${rest ? ` ${rest} ${small}` : ""}`;
}

export function took(from, to) {
  return from ? duration((to ? Date.parse(to) : Date.now()) - Date.parse(from)) : "";
}

export function relative(moment) {
  const ahead = Date.parse(moment) - Date.now();
  if (Math.abs(ahead) < 60_000) return ahead > 5000 ? "within a minute" : "just now";
  const rough = duration(Math.abs(ahead)).split(" ", 2).join(" ");
  return ahead > 0 ? `in ${rough}` : `${rough} ago`;
}

export function dated(moment) {
  return new Date(moment).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

export function stepName({ task, index, item, turn }) {
  const which = typeof item === "string" && item.length <= 32 ? item : index;
  return task + (index === null ? "" : ` [${which}]`) + (turn > 1 ? ` · turn ${turn}` : "");
}

export function asText(value) {
  return typeof value === "string" ? value : JSON.stringify(value, null, 2);
}
