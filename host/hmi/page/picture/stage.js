// The live machine: every component's own picture, in its place.

import { s } from "../dom.js";
import { condition } from "../format.js";
import { signalKey, store } from "../store.js";
import { bind, lookUp } from "./animate.js";
import { clean } from "./clean.js";
import { around, arrange, boxOf, placeLabel } from "./layout.js";

/** @import { Component, Definition, Status } from "../types.js" */
/** @import { Binding } from "./animate.js" */
/** @import { Picture } from "./clean.js" */
/** @import { Box } from "./layout.js" */

/** A small machine is drawn no larger than if it were this wide. */
const NARROWEST = 560;

/** @typedef {{name: string, component: Component, element: SVGElement, label: Element, binding: Binding}} Actor */

/** @type {{definition: Definition, svg: SVGElement, actors: Actor[]} | null} */
let stage = null;
let lastFrame = 0;

/**
 * Draws the machine as it is now into `host`. Returns whether anything is still moving.
 * @param {Element} host
 * @param {Definition} definition
 * @param {Status} status
 * @param {string} selected
 */
export function drawStage(host, definition, status, selected) {
  if (stage?.definition !== definition) stage = build(definition);
  if (host.firstChild !== stage.svg) host.replaceChildren(stage.svg);
  const now = performance.now();
  const elapsed = matchMedia("(prefers-reduced-motion)").matches ? Infinity : Math.min(now - lastFrame, 100);
  lastFrame = now;
  let moving = false;
  for (const { name, component, element, label, binding } of stage.actors) {
    const { word, level } = condition(name, status);
    const classes = `part ${level} ${name === selected ? "selected" : ""}`;
    if (element.getAttribute("class") !== classes) element.setAttribute("class", classes);
    // Colour alone must not carry the news.
    const text = level ? `${name}: ${word}` : name;
    if (label.textContent !== text) label.textContent = text;
    const published = (status.components[name] ?? store.plant?.models[name])?.status;
    const scope = (/** @type {string} */ key) =>
      key.startsWith("signals.") ? signal(component, key.slice("signals.".length)) : lookUp(published, key);
    moving = binding(scope, elapsed) || moving;
  }
  return moving;
}

/**
 * @param {Component} component
 * @param {string} name
 */
function signal(component, name) {
  const binding = component.signals[name];
  const found = binding && store.signals.get(signalKey(binding.direction, binding.point));
  if (found?.quality !== "good") return undefined;
  return binding.flip ? !found.value : found.value;
}

/** @returns {Picture} */
function plainBox() {
  return { content: s("g", {}, s("rect.plain", { x: 1, y: 1, width: 88, height: 38, rx: 4 })), box: [0, 0, 90, 40] };
}

/** @param {Definition} definition */
function build(definition) {
  const pictureOf = (/** @type {Component} */ component) => definition.packages[component.package]?.description.picture;
  const scenery = Object.entries(store.session?.simulated ? definition.plant : {}).filter(([, part]) => part.layout && pictureOf(part));
  const parts = [...scenery, ...Object.entries(definition.components)].map(([name, component], at) => {
    const picture = clean(pictureOf(component) ?? "", `picture-${at}-`) ?? plainBox();
    const [, , width, height] = picture.box;
    return { name, component, picture, width, height, layout: component.layout, peers: Object.values(component.links).flat() };
  });
  const { layouts, links } = arrange(parts);
  const placed = parts.map((part) => {
    const layout = layouts.get(part.name) ?? { x: 0, y: 0, rotate: 0, scale: 1 };
    return { ...part, layout, box: boxOf(part, layout) };
  });
  const taken = placed.map(({ box }) => box);
  const whole = around(taken);
  const size = Math.max(NARROWEST, whole.right - whole.left, (whole.bottom - whole.top) * 1.7) / 68;

  const actors = placed.map(({ name, component, picture, width, height, layout, box }) => {
    const place = placeLabel(box, name.length * size * 0.58, size * 1.2, taken);
    if (!place.crowded) taken.push(place);
    const middle = { x: (place.left + place.right) / 2, y: place.top + size * 0.9 };
    const label = s("text.name", { ...middle, "font-size": size, class: place.crowded && "crowded" }, name);
    const frame = { x: -width / 2, y: -height / 2, width, height };
    const body = s(
      "g",
      { transform: `translate(${layout.x} ${layout.y}) rotate(${layout.rotate}) scale(${layout.scale})` },
      s("svg", { ...frame, viewBox: picture.box.join(" ") }, picture.content),
      s("rect.frame", { ...frame, rx: 3 }),
    );
    const href = name in definition.components && `#machine/${encodeURIComponent(name)}`;
    const element = s("a", { href, "aria-label": name, "data-part": name }, body, label);
    return { name, component, element, label, binding: bind(picture.content) };
  });

  // Where most names have no room, the few that do would seem to stand for their neighbours too.
  if (actors.filter(({ label }) => label.matches(".crowded")).length > actors.length / 2) {
    for (const { label } of actors) label.classList.add("crowded");
  }

  const boxes = new Map(placed.map(({ name, box }) => [name, box]));
  const lines = links.map(([from, to]) => s("path.link", { d: elbow(boxes.get(from) ?? whole, boxes.get(to) ?? whole) }));
  const { left, top, right, bottom } = around(taken);
  const margin = Math.max(size, (NARROWEST - (right - left)) / 2);
  const viewBox = [left - margin, top - size, right - left + 2 * margin, bottom - top + 2 * size].join(" ");
  const svg = s("svg", { viewBox, role: "group", "aria-label": "The machine" }, lines, actors.map(({ element }) => element));
  return { definition, svg, actors };
}

/**
 * @param {Box} from
 * @param {Box} to
 */
function elbow(from, to) {
  const [start, end] = [from, to].map((box) => (box.top + box.bottom) / 2);
  return `M${from.right + 4} ${start}H${(from.right + to.left) / 2}V${end}H${to.left - 4}`;
}
