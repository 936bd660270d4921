// Moves a picture by the `data-` attributes that its vendor put in it. docs/operator-page.md lists them.

import { SVG } from "../dom.js";
import { brief } from "../format.js";

/** In milliseconds: the time constant with which a part follows its value. */
const EASING = 110;
const MOST_ITEMS = 200;
/** Workpieces are no alarms, so their colours are quieter than the names say. */
const COLOURS = new Map(
  Object.entries({ red: "#b5655d", blue: "#5d7fb5", green: "#6a9a72", yellow: "#c9b65f", orange: "#c98f5f" }),
);

/** @typedef {(key: string) => unknown} Scope */
/** @typedef {(scope: Scope, elapsed: number) => boolean} Binding Returns whether anything is still moving. */

/**
 * What a dotted path leads to. `.` is the value itself.
 * @param {unknown} value
 * @param {string} path
 * @returns {unknown}
 */
export function lookUp(value, path) {
  const step = (/** @type {unknown} */ inner, /** @type {string} */ key) =>
    inner != null && typeof inner === "object" && Object.hasOwn(inner, key) ? Reflect.get(inner, key) : undefined;
  return path.split(".").filter(Boolean).reduce(step, value);
}

/**
 * Ties an element and all inside it to values.
 * @param {SVGElement} element
 * @returns {Binding}
 */
export function bind(element, depth = 0) {
  const { show, text, fill, each } = element.dataset;
  if (each) return repeat(element, each, depth);
  const children = /** @type {SVGElement[]} */ ([...element.children]);
  const inner = [motion(element), ...children.map((child) => bind(child, depth))].filter((binding) => binding !== still);
  if (!show && !text && !fill && inner.length === 0) return still;
  const ownFill = element.getAttribute("fill");
  return (scope, elapsed) => {
    if (show) set(element, "display", holds(show, scope) ? null : "none");
    if (text) {
      const words = brief(scope(text));
      if (element.textContent !== words) element.textContent = words;
    }
    if (fill) {
      const name = brief(scope(fill));
      const isColour = /^(#[0-9a-f]{3,8}|[a-z]+)$/i.test(name) && CSS.supports("color", name);
      set(element, "fill", COLOURS.get(name) ?? (isColour ? name : ownFill));
    }
    return inner.map((binding) => binding(scope, elapsed)).includes(true);
  };
}

/** @type {Binding} */
const still = () => false;

/**
 * @param {Element} element
 * @param {string} name
 * @param {string | null} value
 */
function set(element, name, value) {
  if (value == null) element.removeAttribute(name);
  else if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

/**
 * @param {string} test `KEY`, `!KEY`, `KEY=VALUE` or `!KEY=VALUE`.
 * @param {Scope} scope
 */
function holds(test, scope) {
  const [, not, key, wanted] = /^(!?)([^=]*)(?:=(.*))?$/s.exec(test) ?? [];
  const value = scope(key);
  const is = wanted == null ? (Array.isArray(value) ? value.length > 0 : Boolean(value)) : brief(value) === wanted;
  return is !== Boolean(not);
}

/**
 * @param {SVGElement} element
 * @returns {Binding}
 */
function motion(element) {
  const { x, y, rotate, opacity, origin = "" } = element.dataset;
  if (!x && !y && !rotate && !opacity) return still;
  const followers = [follower(x), follower(y), follower(rotate, 360), follower(opacity)];
  const [pivotX = 0, pivotY = 0] = origin.trim().split(/[\s,]+/).map((number) => Number(number) || 0);
  const own = element.getAttribute("transform") ?? "";
  return (scope, elapsed) => {
    const states = followers.map((follow) => follow(scope, elapsed));
    const [left, top, angle, alpha] = states.map(({ value }) => Number(value.toFixed(3)));
    if (x || y || rotate) set(element, "transform", `${own} translate(${left} ${top}) rotate(${angle} ${pivotX} ${pivotY})`);
    if (opacity) set(element, "opacity", String(alpha));
    return states.some(({ moving }) => moving);
  };
}

/**
 * Follows `KEY*FACTOR` smoothly. With a period, it takes the short way round.
 * @param {string | undefined} term
 */
function follower(term, period = 0) {
  const [key, factor = "1"] = (term ?? "").split("*").map((part) => part.trim());
  let value = NaN;
  return (/** @type {Scope} */ scope, /** @type {number} */ elapsed) => {
    const product = key ? Number(scope(key)) * Number(factor) : 0;
    const target = Number.isFinite(product) ? product : 0;
    let gap = target - value;
    if (period && Math.abs(gap) > period / 2) gap -= Math.round(gap / period) * period;
    const moving = Math.abs(gap) > 0.02;
    value = moving ? target - gap * Math.exp(-elapsed / EASING) : target;
    return { value, moving };
  };
}

/**
 * Draws an element once for each item of a list.
 * @param {SVGElement} template
 * @param {string} key
 * @param {number} depth How many lists it is inside of.
 * @returns {Binding}
 */
function repeat(template, key, depth) {
  const holder = document.createElementNS(SVG, "g");
  template.replaceWith(holder);
  template.removeAttribute("data-each");
  if (depth > 1) return still;
  /** @type {Map<unknown, {element: SVGElement, binding: Binding}>} */
  let drawn = new Map();
  return (scope, elapsed) => {
    const list = scope(key);
    const before = drawn;
    drawn = new Map();
    let moving = false;
    for (const [at, item] of (Array.isArray(list) ? list.slice(0, MOST_ITEMS) : []).entries()) {
      const id = JSON.stringify(lookUp(item, "id") ?? [at]);
      if (drawn.has(id)) continue;
      const element = before.get(id)?.element ?? holder.appendChild(/** @type {SVGElement} */ (template.cloneNode(true)));
      const binding = before.get(id)?.binding ?? bind(element, depth + 1);
      drawn.set(id, { element, binding });
      moving = binding((path) => (path.startsWith("signals.") ? scope(path) : lookUp(item, path)), elapsed) || moving;
    }
    for (const [id, { element }] of before) if (!drawn.has(id)) element.remove();
    return moving;
  };
}
