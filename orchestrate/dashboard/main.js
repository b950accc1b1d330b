// The shell: who is signed in, which view the hash names, and the loop that keeps it current.
//
// A view is {title, render(query), refresh(query), every}. It lives while the first two parts of
// the path stay the same, so moving within a run fetches nothing again.

import { action } from "./acting.js";
import { agentsView } from "./agents.js";
import { PROOF, changeSession, get, session } from "./api.js";
import { costsView } from "./costs.js";
import { h, show } from "./dom.js";
import { inbox, inboxView, refreshInbox } from "./inbox.js";
import { button, empty, heading } from "./parts.js";
import { rearrange } from "./presses.js";
import { runView } from "./run.js";
import { runsView } from "./runs.js";
import { schedulesView } from "./schedules.js";
import { signInView } from "./sign-in.js";

const VIEWS = {
  runs: runsView,
  inbox: inboxView,
  agents: agentsView,
  schedules: schedulesView,
  costs: costsView,
};
const ICON = new URL("icon.svg", import.meta.url);
const main = document.getElementById("main");
const dark = matchMedia("(prefers-color-scheme: dark)");

let current;

function place() {
  const [, route, query] = /^#?\/?([^?]*)(.*)$/s.exec(location.hash);
  const [section, id, tab] = route.split("/");
  return { ...Object.fromEntries(new URLSearchParams(query)), section: section || "runs", id, tab };
}

function viewAt({ section, id }, fault) {
  const shell = { draw, restart };
  if (!session.key) return signInView(shell, fault);
  if (section === "runs" && id) return runView(id, shell);
  if (Object.hasOwn(VIEWS, section)) return VIEWS[section](shell);
  const advice = empty("There is nothing at this address", "Choose a view above.");
  return { title: "Not found", render: () => [heading("Not found"), advice] };
}

async function restart(fault) {
  if (place().section === "link") {
    const token = place().id ?? "";
    history.replaceState(null, "", "#/runs");
    try {
      await changeSession("PUT", { token });
    } catch (error) {
      fault = error.message;
    }
  }
  const { section, id } = place();
  const view = viewAt(place(), fault);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  inbox.readAt = 0;
  current = { view, section, id, ready: !view.refresh };
  show(main);
  draw();
  if (view.refresh) keepCurrent(current);
}

async function keepCurrent(page) {
  while (page === current) {
    const woken = new Promise((resolve) => (page.wake = resolve));
    try {
      await Promise.all([page.view.refresh(place()), refreshInbox()]);
      Object.assign(page, { ready: true, fault: null });
    } catch (error) {
      if (error.status === 401 && page === current) return begin(error.message);
      page.fault = error;
    }
    if (page !== current) return;
    draw();
    // A tab that nobody looks at asks for nothing, since each request costs on AWS.
    const [wake, gone] = [page.wake, page.fault?.status === 404];
    const timer = setTimeout(() => document.hidden || gone || wake(), page.view.every ?? 5000);
    await woken;
    clearTimeout(timer);
  }
}

function draw() {
  const { view, ready, fault } = current;
  const waiting = session.key && inbox.entries.length;
  document.title = `${waiting ? `(${waiting}) ` : ""}${view.title} · Orchestrate`;
  rearrange(() => {
    show(document.getElementById("header"), header());
    show(
      main,
      fault && h("p.banner.bad", { role: "alert" }, fault.message),
      ready ? view.render(place()) : !fault && h("p.muted", "Loading…"),
    );
  });
  if (ready) view.drawn?.(place());
}

function header() {
  const brand = h("a.brand", { href: "#/runs" }, h("img", { src: ICON, alt: "" }), "Orchestrate");
  const theme = button(document.documentElement.dataset.theme === "dark" ? "Light" : "Dark", flip);
  theme.dataset.key = "theme";
  if (!session.key) return [brand, h("div.account", theme)];
  const link = (name) =>
    h(
      "a",
      { href: `#/${name}`, "aria-current": name === current.section && "page" },
      name[0].toUpperCase() + name.slice(1),
      name === "inbox" && inbox.entries.length > 0 && h("span.count", inbox.tally()),
    );
  const signOut = async () => {
    await changeSession("DELETE");
    inbox.entries = [];
    restart();
  };
  return [
    button("Skip to content", () => main.focus(), "skip"),
    brand,
    h("nav", { "aria-label": "Views" }, Object.keys(VIEWS).map(link)),
    h(
      "div.account",
      h("span.muted.wide", `${session.key.workspace} · ${session.key.role}`),
      theme,
      action("Sign out", null, signOut),
    ),
  ];
}

function applyTheme() {
  const chosen = localStorage.getItem("theme") ?? (dark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = chosen;
  if (current) draw();
}

function flip() {
  const toDark = document.documentElement.dataset.theme !== "dark";
  if (toDark === dark.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", toDark ? "dark" : "light");
  applyTheme();
}

async function begin(fault) {
  try {
    session.key = (await get("/session")).key;
  } catch (error) {
    [session.key, fault] = [null, error.message];
  }
  await restart(fault);
}

applyTheme();
await begin();
dark.addEventListener("change", applyTheme);
document.addEventListener("visibilitychange", () => document.hidden || current.wake?.());
addEventListener("storage", ({ key }) => key === PROOF && begin());
addEventListener("resize", draw);
addEventListener("acted", () => {
  inbox.readAt = 0;
  current.wake?.();
});
addEventListener("hashchange", async () => {
  const { section, id } = place();
  if (section === current.section && id === current.id) {
    draw();
    current.wake?.();
  } else {
    await restart();
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
});
