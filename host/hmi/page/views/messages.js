// A sequence chart of what components have said to each other since the page was opened.

import { h, s } from "../dom.js";
import { brief, clock } from "../format.js";
import { store } from "../store.js";
import { filter, matches, panel } from "../widgets.js";

/** @import { Message, When } from "../types.js" */

/** In pixels. `frame` is the height of the window that the chart cannot use, and `margin` the width. */
const SIZE = { time: 84, narrowest: 76, widest: 170, row: 25, head: 28, frame: 260, margin: 80 };
/** @type {{filter: string, progress: boolean, paused: (When & Message)[] | null}} */
const choice = { filter: "", progress: false, paused: null };

export function messagesView() {
  const all = (choice.paused ?? store.messages).map(({ time, from, to, message }) => {
    const [kind, body] = Object.entries(message)[0];
    return { time, from, to, kind, body, label: kind === "note" ? brief(body.topic) : kind };
  });
  const found = all.filter(({ from, to, kind, body }) =>
    (choice.progress || kind !== "progress") && matches(`${from} ${to} ${kind} ${brief(body)}`, choice.filter));
  // While it runs, the chart fits the window. Paused, it has all that is kept.
  const shown = choice.paused ? found : found.slice(-Math.max(8, Math.floor((innerHeight - SIZE.frame) / SIZE.row)));
  // Lanes keep the order of the machine file, and stay while any kept message uses them.
  const talking = new Set(found.flatMap(({ from, to }) => [from, to]));
  const recent = talking.size > 10 ? new Set(shown.flatMap(({ from, to }) => [from, to])) : talking;
  const lanes = ["operator", ...Object.keys(store.definition?.components ?? {})].filter((name) => recent.has(name));
  const lane = Math.min(SIZE.widest, Math.max(SIZE.narrowest, (innerWidth - SIZE.margin - SIZE.time) / lanes.length));
  const x = (/** @type {string} */ name) => SIZE.time + (lanes.indexOf(name) + 0.5) * lane;
  const [width, height] = [SIZE.time + lanes.length * lane, SIZE.head + (shown.length + 0.6) * SIZE.row];

  const arrows = shown.map(({ time, from, to, kind, body, label }, at) => {
    const [y, tip] = [SIZE.head + (at + 1) * SIZE.row, Math.sign(x(to) - x(from)) * 7];
    const task = /** @type {{skill?: string} | undefined} */ (body.task);
    return s(
      "g.arrow",
      { class: kind === "failed" && "bad" },
      s("title", {}, `${from} to ${to}: ${kind} ${brief(body)}`),
      s("text.quiet", { x: 0, y: y + 3 }, clock(time)),
      s("path", { d: `M${x(from)} ${y}H${x(to)}m${-tip} -4l${tip} 4l${-tip} 4` }),
      s("text.middle", { x: (x(from) + x(to)) / 2, y: y - 5 }, `${label} ${task?.skill ?? ""}`),
    );
  });
  const longest = Math.max(...lanes.map((name) => name.length));
  const lifelines = lanes.map((name) =>
    s("g.lane", {}, s("text.middle", { x: x(name), y: 16, "font-size": Math.min(14, (lane * 1.45) / longest) }, name), s("path", { d: `M${x(name)} ${SIZE.head - 4}V${height}` })));
  const toggle = (/** @type {string} */ label, /** @type {boolean} */ on, /** @type {() => unknown} */ onclick) =>
    h("button", { "aria-pressed": String(on), onclick }, label);
  const tools = [
    filter(choice.filter, (text) => (choice.filter = text)),
    toggle("Progress", choice.progress, () => (choice.progress = !choice.progress)),
    toggle("Pause", choice.paused != null, () => (choice.paused = choice.paused ? null : [...store.messages])),
  ];
  const viewBox = `0 0 ${width} ${height}`;
  const chart = s("svg.chart", { width, viewBox, role: "img", "aria-label": "Sequence chart" }, lifelines, arrows);
  return panel("Messages", tools, shown.length > 0 ? h("div.scroll", {}, chart) : h("p.empty", {}, "No messages since this page was opened."));
}
