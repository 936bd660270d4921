// Builds elements and brings the document in line with them. Text only ever becomes a text node.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | Leaf[] | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes */

export const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = /** @type {const} */ (["onclick", "onsubmit", "onchange", "oninput", "onkeydown"]);

/**
 * An HTML element. `key` tells it from its siblings between two renderings.
 * @param {string} tag A name, and any classes after dots.
 * @param {Attributes} [attributes]
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag.split(".")[0]), tag, attributes, children);
}

/**
 * As {@link h}, for SVG.
 * @param {string} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 */
export function s(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(SVG, tag.split(".")[0]), tag, attributes, children);
}

/**
 * @template {Element} T
 * @param {T} element
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, tag, attributes, children) {
  const classes = [...tag.split(".").slice(1), attributes.class].filter(Boolean).join(" ");
  /** @type {Attributes} */
  const all = { ...attributes, class: classes || null };
  for (const [name, value] of Object.entries(all)) {
    if (typeof value === "function") {
      Object.assign(element, { [name]: value });
    } else if (value != null && value !== false) {
      element.setAttribute(name === "key" ? "data-key" : name, value === true ? "" : String(value));
    }
  }
  element.append(...nodes(children));
  return element;
}

/** @param {Child[]} children */
function nodes(children) {
  const leaves = children.flat(2).filter((child) => child != null && child !== false && child !== "");
  return leaves.map((child) => (child instanceof Node ? child : document.createTextNode(String(child))));
}

/**
 * Makes the children of `parent` like these, keeping the elements that are there where it can, and
 * with them the focus and whatever has been typed. The inside of a `data-own` element is left alone.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, children) {
  /** @param {Node} node */
  const identity = (node) =>
    node instanceof Element ? `${node.nodeName} ${node.getAttribute("data-key") ?? node.classList[0]}` : "";
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const node of parent.childNodes) {
    const alike = spare.get(identity(node));
    if (alike) alike.push(node);
    else spare.set(identity(node), [node]);
  }
  const wanted = nodes(children).map((fresh) => {
    const old = spare.get(identity(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const unused of [...spare.values()].flat()) unused.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * @param {Node} old
 * @param {Node} fresh
 */
function update(old, fresh) {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) Reflect.set(old, name, Reflect.get(fresh, name));
  if (!old.hasAttribute("data-own")) patch(old, [...fresh.childNodes]);
  return old;
}

/**
 * What the input or list of an event holds.
 * @param {Event} event
 */
export function valueOf(event) {
  return /** @type {HTMLInputElement} */ (event.target).value;
}
