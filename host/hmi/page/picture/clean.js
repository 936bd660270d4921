// Copies what is harmless out of a vendor's SVG. Nothing of the original document enters the page:
// no script, style sheet, link, handler, foreign object or address of anything outside the picture.

import { SVG } from "../dom.js";

const ELEMENTS = new Set(
  "svg g rect circle ellipse line polyline polygon path text tspan defs clipPath linearGradient radialGradient stop".split(" "),
);
const LOOKS = new Set(
  `fill fill-opacity fill-rule stroke stroke-width stroke-opacity stroke-linecap stroke-linejoin stroke-dasharray
  stroke-dashoffset stroke-miterlimit opacity color font-family font-size font-weight font-style letter-spacing
  text-anchor dominant-baseline paint-order clip-path clip-rule stop-color stop-opacity`.split(/\s+/),
);
const SHAPES = new Set(
  `x y dx dy x1 y1 x2 y2 cx cy r rx ry fx fy width height d points transform offset pathLength gradientUnits
  gradientTransform clipPathUnits viewBox preserveAspectRatio data-show data-text data-x data-y data-rotate
  data-origin data-opacity data-each data-fill`.split(/\s+/),
);
const MOST_ELEMENTS = 5000;
const DEEPEST = 32;

/** @typedef {{content: SVGElement, box: [number, number, number, number]}} Picture `box` is its viewBox. */

/**
 * @param {string} source
 * @param {string} prefix Put before each id, so that pictures cannot refer to each other.
 * @returns {Picture | null} Null if it is no SVG with a viewBox.
 */
export function clean(source, prefix) {
  if (source.includes("<!ENTITY")) return null;
  const parsed = new DOMParser().parseFromString(source, "image/svg+xml");
  const root = parsed.documentElement;
  const [x, y, width, height] = (root.getAttribute("viewBox") ?? "").trim().split(/[\s,]+/).map(Number);
  const isBox = [x, y, width, height].every((number) => Math.abs(number) < 1e6) && width > 0 && height > 0;
  if (root.localName !== "svg" || parsed.querySelector("parsererror") || !isBox) return null;
  let budget = MOST_ELEMENTS;

  /**
   * @param {Element} original
   * @param {string} name
   * @param {number} depth
   * @returns {SVGElement}
   */
  const copy = (original, name, depth) => {
    const element = /** @type {SVGElement} */ (document.createElementNS(SVG, name));
    copyAttributes(original, element, prefix);
    let [children, parent] = [[...original.childNodes], element];
    if (original.localName === "use") {
      // It is drawn out in place, where it counts against the budget.
      const id = (original.getAttribute("href") ?? original.getAttribute("xlink:href") ?? "").replace(/^#/, "");
      const [left, top] = ["x", "y"].map((key) => Number(original.getAttribute(key)) || 0);
      children = [parsed.getElementById(id) ?? []].flat();
      parent = element.appendChild(document.createElementNS(SVG, "g"));
      parent.setAttribute("transform", `translate(${left} ${top})`);
    }
    for (const child of children) {
      if (child instanceof Text && ["text", "tspan"].includes(name)) parent.append(child.data);
      if (!(child instanceof Element) || depth >= DEEPEST || budget <= 0) continue;
      const kind = child.localName === "use" ? "g" : child.localName;
      if (!ELEMENTS.has(kind)) continue;
      budget -= 1;
      parent.append(copy(child, kind, depth + 1));
    }
    return element;
  };
  return { content: copy(root, "g", 0), box: [x, y, width, height] };
}

/**
 * @param {Element} from
 * @param {Element} to
 * @param {string} prefix
 */
function copyAttributes(from, to, prefix) {
  const given = [...from.attributes].map(({ name, value }) => [name, value]);
  const styled = (from.getAttribute("style") ?? "").split(";").map((rule) => rule.split(":").map((part) => part.trim()));
  for (const [name, value = ""] of [...given, ...styled]) {
    const local = /^url\(#([\w-]+)\)$/.exec(value);
    if (name === "id") to.setAttribute(name, prefix + value);
    else if (SHAPES.has(name)) to.setAttribute(name, value);
    else if (LOOKS.has(name) && local) to.setAttribute(name, `url(#${prefix}${local[1]})`);
    else if (LOOKS.has(name) && /^([\w\s#.,%'"-]*|(rgb|hsl)a?\([\w\s.,%/]*\))$/.test(value)) to.setAttribute(name, value);
  }
}
