// A run as a graph. A foreach is one box with counts, and opens on the item that is selected.

import { h } from "./dom.js";
import { layOut } from "./layout.js";
import { button, runLink, sign } from "./parts.js";
import { FINAL, WARNED, count, dollars, look, took } from "./wording.js";

const GROUPS = ["sequential", "parallel"];
const KINDS = { condition: "if", goto: "goto", foreach: "each", plan: "plan" };
const LABELS = { true: "yes", false: "no" };
const URGENCY = ["needs", "busy", "bad", "idle", "warned", "good", "off"];
// A larger graph has elements only for what is within MARGIN pixels of the screen.
const [DRAWN_WHOLE, MARGIN] = [150, 400];
const TIP = {
  id: "tip",
  viewBox: "0 0 8 8",
  refX: 7,
  refY: 4,
  markerWidth: 5,
  markerHeight: 5,
  orient: "auto",
};
const px = (number) => `${number}px`;

/** The steps whose insides are drawn, each with the item to draw. */
function opened(followed, selected) {
  const open = new Map();
  for (const step of followed.steps.values())
    if (followed.isPlanned(step)) open.set(step.id, undefined);
  for (const step of followed.lineOf(selected)) {
    if (step.foreach && !open.has(step.foreach)) open.set(step.foreach, step.index);
  }
  return open;
}

/** The steps whose outlines the drawing needs: the open ones, and those with items yet to begin. */
export function outlined(followed, selected) {
  const open = [...opened(followed, selected).keys()];
  const counted = (step) => step.state !== "completed" && followed.inside(step.id).length > 0;
  return new Set([
    ...open,
    ...[null, ...open].flatMap((at) =>
      followed
        .inside(at)
        .filter(counted)
        .map((step) => step.id),
    ),
  ]);
}

function mostUrgent(states) {
  const rank = (state) => URGENCY.indexOf(look(state).tone);
  return states.reduce((one, other) => (rank(other) < rank(one) ? other : one));
}

/** The state of each of a foreach's items, with the step that accounts for it. */
export function itemsOf(followed, step) {
  const items = new Map();
  for (const at of followed.inside(step.id)) {
    if (!items.has(at.index)) items.set(at.index, new Map());
    items.get(at.index).set(at.task, at);
  }
  return [...items.values()].map((latest) => {
    const state = mostUrgent([...latest.values()].map((at) => followed.stateOf(at)));
    return [...latest.values()].find((at) => followed.stateOf(at) === state);
  });
}

function fill(holder, followed, owner, open) {
  const { boxes, arrows } = followed.outline(owner);
  const index = open.get(owner);
  const steps = followed.inside(owner).filter((at) => index === undefined || at.index === index);
  const latest = new Map(steps.map((step) => [step.task, step]));
  const byId = new Map(
    boxes.map((box) => [box.id, { ...box, step: latest.get(box.id), children: [], arrows: [] }]),
  );
  for (const box of byId.values()) {
    (byId.get(box.group) ?? holder).children.push(box);
    box.state = box.step && followed.stateOf(box.step);
    box.key = `${owner} ${box.id}`;
    box.turns =
      box.kind === "goto"
        ? steps.filter((at) => at.task === box.id && at.state === "completed").length
        : 0;
    if (open.has(box.step?.id) && followed.outline(box.step.id)) {
      box.item = open.get(box.step.id);
      fill(box, followed, box.step.id, open);
    }
  }
  holder.arrows = arrows.map((at) => ({
    way: at.way,
    source: byId.get(at.source),
    target: byId.get(at.target),
  }));
  return holder;
}

/** A group has no step to show, so its children speak for it. */
function stateOf(box) {
  if (box.turns && box.step.state === "skipped") return "completed"; // the way out of a loop
  if (!GROUPS.includes(box.kind)) return box.state ?? "not_started";
  const states = box.children.map(stateOf);
  if (states.every((state) => state === "not_started")) return "not_started";
  return mostUrgent(states.map((state) => (state === "not_started" ? "running" : state)));
}

function detail(box, followed) {
  const { step } = box;
  const word = look(stateOf(box)).word;
  if (!step) return GROUPS.includes(box.kind) ? `${box.kind} · ${word}` : word;
  const worked = box.state === "completed" && (step.attempts > 0 || box.children.length > 0);
  const parts = [worked ? took(step.started_at, step.completed_at) : word];
  if (box.state === WARNED) parts[0] = "with warnings"; // a box has no room for the whole words
  if (box.item !== undefined) parts.unshift(`item ${box.item}`);
  else if (box.items.length) {
    const number = (state) => box.items.filter((at) => at.state === state).length;
    parts[0] = `${number("completed")}/${box.size} done`;
    const warned = box.items.filter((at) => followed.stateOf(at) === WARNED).length;
    if (number("failed")) parts.push(`${number("failed")} failed`);
    else if (warned) parts.push(`${warned} with warnings`);
    else if (step.state === "completed") parts.push(took(step.started_at, step.completed_at));
  }
  if (step.progress && !FINAL.has(step.state)) parts.push(`${Math.round(step.progress.percent)}%`);
  if (box.turns) parts[0] = `ran ${count(box.turns, "time")}`;
  else if (step.turn > 1) parts.push(`turn ${step.turn}`);
  if (step.attempts > 1) parts.push(`try ${step.attempts}`);
  if (Number(step.cost_usd)) parts.push(dollars(step.cost_usd));
  const helpers = followed.helpersOf(step).filter((at) => at.role === "helper");
  if (helpers.length) parts.push(count(helpers.length, "sub-agent"));
  return parts.join(" · ");
}

function meter({ items, size }, followed) {
  const share = (tone) =>
    items.filter((at) => look(followed.stateOf(at)).tone === tone).length +
    (tone === "idle" ? size - items.length : 0);
  const parts = ["good", "warned", "bad", "needs", "busy", "off", "idle"].filter(share);
  return h(
    "span.meter",
    parts.map((tone) => h("span", { class: tone, style: { flexGrow: share(tone) } })),
  );
}

function drawBox(box, followed, line) {
  box.items = box.kind === "foreach" && box.step ? itemsOf(followed, box.step) : [];
  box.size = (box.step && followed.outline(box.step.id)?.size) ?? box.items.length;
  const state = stateOf(box);
  const name = box.name ?? box.id;
  const chosen = line.find((at) => at.task === box.id && at.foreach === box.step?.foreach);
  const label = h(
    box.step ? "a.label" : "div.label",
    {
      href: box.step && runLink(followed.id, "graph", box.step.id),
      title: `${name}: ${look(state).word}`,
      "aria-current": chosen !== undefined && chosen === line.find((at) => !at.parent) && "true",
    },
    sign(state),
    h("span.words", h("span.name.clipped", name), h("span.muted.clipped", detail(box, followed))),
    KINDS[box.kind] && !box.children.length && h("span.kind", KINDS[box.kind]),
    box.items.length > 0 && !box.children.length && meter(box, followed),
  );
  const style = {
    left: px(box.left),
    top: px(box.top),
    width: px(box.width),
    height: px(box.height),
  };
  const classes = `${look(state).tone} ${box.children.length ? "holder" : "leaf"}`;
  const actual = state === WARNED ? "completed" : state;
  return h(
    "div.box",
    { class: classes, style, "data-key": box.key, "data-task": box.id, "data-state": actual },
    label,
  );
}

function wasFollowed({ source, target, way }) {
  if (way === "loop") return source.turns > 0 && (target.step?.turn ?? 2) > 1;
  return ![source, target].some((box) => ["skipped", "not_started"].includes(stateOf(box)));
}

function drawArrow(arrow) {
  const { source, target, container, way } = arrow;
  let d, label;
  if (way === "loop") {
    const right = (box) => box.left + box.width;
    const lane = container
      ? container.left + arrow.lane
      : Math.max(right(source), right(target)) + 14;
    // With a neighbour to its right, an end is reached through the gap between two layers.
    const hemmed = (box) =>
      source === target || box.container.children.some((at) => at.y === box.y && at.x > box.x);
    const leaving = hemmed(source)
      ? `M${right(source) - 20},${source.top + source.height} V${source.top + source.layerHeight + 3} q0,6 6,6`
      : `M${right(source)},${source.top + 24}`;
    const arriving = hemmed(target)
      ? `V${target.top - 6} q0,-8 -8,-8 H${right(target) - 14} q-6,0 -6,6 v7`
      : `V${target.top + 32} q0,-8 -8,-8 H${right(target) + 2}`;
    d = `${leaving} H${lane - 8} q8,0 8,-8 ${arriving}`;
  } else {
    let at = [source.left + source.width / 2, source.top + source.height];
    d = `M${at}`;
    const curveTo = (x, y) => {
      const half = (at[1] + y) / 2;
      if (LABELS[way]) label ??= h("text", { x: (at[0] + x) / 2, y: half + 3 }, LABELS[way]);
      d += ` C${at[0]},${half} ${x},${half} ${x},${y}`;
    };
    // Past any taller neighbour first.
    if (source.container === container) d += ` V${(at[1] = source.top + source.layerHeight)}`;
    for (const bend of arrow.bends) {
      const [x, y] = [container.left + bend.x, container.top + bend.y];
      curveTo(x, y);
      at = [x, y + bend.layerHeight];
      d += ` V${at[1]}`;
    }
    curveTo(target.left + target.width / 2, target.top - 7);
    d += " v6";
  }
  const classes = `${way} ${wasFollowed(arrow) ? "followed" : "untaken"}`;
  return [h("path.arrow", { d, class: classes, "marker-end": "url(#tip)" }), label];
}

/** Outermost first, and then from the top down, which is also the order of the Tab key. */
function placed(holder) {
  return holder.children
    .toSorted((one, other) => one.y - other.y || one.x - other.x)
    .flatMap((box) => [
      Object.assign(box, { left: holder.left + box.x, top: holder.top + box.y }),
      ...placed(box),
    ]);
}

/** Where a large graph opens: on the selected step, or else on what most needs a look. */
function firstView(root, boxes, selected, zoom, room) {
  const leaves = boxes.filter((box) => !box.children.length);
  const inTone = (tone) => leaves.find((box) => look(stateOf(box)).tone === tone);
  const box =
    (selected && boxes.find((at) => at.step === selected)) ??
    inTone("needs") ??
    inTone("bad") ??
    inTone("busy");
  const [x, y] = box ? [box.left + box.width / 2, box.top] : [root.width / 2, 0];
  return { left: Math.max(x * zoom - room / 2, 0), top: Math.max(y * zoom - innerHeight / 3, 0) };
}

/** A test of whether what spans some boxes is on the screen, or about to be. */
function nearTo({ left, top }, zoom, room) {
  const overlaps = (starts, ends, from, size) =>
    Math.max(...ends) * zoom > from - size - MARGIN &&
    Math.min(...starts) * zoom < from + size + MARGIN;
  return (...boxes) =>
    overlaps(
      boxes.map((at) => at.left),
      boxes.map((at) => at.left + at.width),
      left + room / 2,
      room / 2,
    ) &&
    overlaps(
      boxes.map((at) => at.top),
      boxes.map((at) => at.top + at.height),
      top + innerHeight / 2,
      innerHeight / 2,
    );
}

export function graphTab(followed, draw) {
  let [chosenZoom, view] = [null, null];
  return (selected, room) => {
    const tree = fill({ children: [] }, followed, null, opened(followed, selected));
    const across = Math.max(1, Math.floor((room - 64) / 212));
    const root = Object.assign(layOut(tree, across), { left: 0, top: 0 });
    const boxes = placed(root);
    const fitting = Math.min(1, room / root.width);
    const zoom = chosenZoom ?? Math.max(0.7, fitting);
    view ??= firstView(root, boxes, selected, zoom, room);
    const whole = boxes.length <= DRAWN_WHOLE;
    const near = whole ? () => true : nearTo(view, zoom, room);
    const onscroll = ({ target: { scrollLeft: left, scrollTop: top } }) => {
      if (Math.hypot(left - view.left, top - view.top) < MARGIN / 2) return;
      view = { left, top };
      if (!whole) draw();
    };
    const zoomBy = (text, to) =>
      button(text, () => {
        chosenZoom = Math.min(Math.max(to, 0.1), 2);
        draw();
      });
    const line = followed.lineOf(selected);
    const arrows = [root, ...boxes].flatMap((box) => box.arrows);
    const drawing = h(
      "div.drawing",
      { style: { width: px(root.width), height: px(root.height), zoom } },
      boxes.filter((box) => near(box)).map((box) => drawBox(box, followed, line)),
      h(
        "svg",
        { width: root.width, height: root.height, "aria-hidden": "true" },
        h("marker", TIP, h("path", { d: "M0,0 8,4 0,8z" })),
        arrows.filter(({ source, target }) => near(source, target)).map(drawArrow),
      ),
    );
    const scrolled = { onscroll, "data-left": view.left, "data-top": view.top };
    return h(
      "div.graph.card",
      h("div.zoom", zoomBy("−", zoom / 1.3), zoomBy("+", zoom * 1.3), zoomBy("Fit", fitting)),
      h("div.canvas", { tabindex: 0, role: "group", "aria-label": "Graph", ...scrolled }, drawing),
    );
  };
}
