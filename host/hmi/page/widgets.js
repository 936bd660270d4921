// The pieces that several views are made of.

import { h, valueOf } from "./dom.js";
import { brief } from "./format.js";
import { may } from "./store.js";

/** @import { Child } from "./dom.js" */
/** @import { Action, Field, Role } from "./types.js" */

/** Numbers from 0 to 1 under these keys of a status are drawn as bars. */
const SHARES = ["belief", "probability", "share"];
const MOST_ROWS = 50;

/**
 * @param {string} title
 * @param {Child} tools
 * @param {...Child} content
 */
export function panel(title, tools, ...content) {
  return h("section.panel", { key: title, "aria-label": title }, h("header", {}, h("h2", {}, title), tools), ...content);
}

/**
 * A button that gives a command. It works only while the page is live, and for this role.
 * @param {string} label
 * @param {Role} role
 * @param {() => unknown} onclick
 * @param {{title?: string, disabled?: boolean, pressed?: boolean, name?: string}} [options]
 */
export function button(label, role, onclick, { title, disabled, pressed, name } = {}) {
  const aria = { "aria-label": name, "aria-pressed": pressed?.toString() };
  return h("button", { type: "button", onclick, title, disabled: disabled || !may(role), ...aria }, label);
}

/**
 * @param {string} text
 * @param {string} [level] `warn` or `bad` for what is abnormal.
 */
export function tag(text, level = "") {
  return h("span.tag", { class: level }, text);
}

/**
 * @param {string[]} columns
 * @param {Element[]} rows
 * @param {string} empty What to say if there is no row.
 */
export function table(columns, rows, empty) {
  if (rows.length === 0) return h("p.empty", {}, empty);
  const head = h("thead", {}, h("tr", {}, columns.map((column) => h("th", { scope: "col" }, column))));
  return h("div.scroll", {}, h("table", {}, head, h("tbody", {}, rows)));
}

/**
 * @param {string | number} key
 * @param {...Child} cells
 */
export function row(key, ...cells) {
  return h("tr", { key }, cells.map((cell) => h("td", {}, cell)));
}

/**
 * @param {string} label
 * @param {string[]} options
 * @param {string | undefined} chosen
 * @param {(option: string) => void} choose
 */
export function chooser(label, options, chosen, choose) {
  const items = options.map((option) => h("option", { key: option, value: option, selected: option === chosen }, option));
  return labelled(label, h("select", { onchange: (event) => choose(valueOf(event)) }, items));
}

/**
 * @param {string} text
 * @param {(text: string) => void} set
 */
export function filter(text, set) {
  const oninput = (/** @type {Event} */ event) => set(valueOf(event));
  return h("input", { type: "search", placeholder: "Filter", "aria-label": "Filter", value: text, oninput });
}

/**
 * @param {string} text
 * @param {string} wanted
 */
export function matches(text, wanted) {
  return text.toLowerCase().includes(wanted.trim().toLowerCase());
}

/**
 * @param {string} label
 * @param {Element} control
 */
export function labelled(label, control, title = "") {
  return h("label", { key: label, title: title || null }, h("span", {}, label), control);
}

/** @param {string} name */
export function componentLink(name) {
  return h("a", { href: `#machine/${encodeURIComponent(name)}` }, name);
}

/**
 * A form that hands its entries to `submit` and stays on the page.
 * @param {string} key
 * @param {(data: FormData) => unknown} submit
 * @param {...Child} content
 */
export function form(key, submit, ...content) {
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    submit(new FormData(/** @type {HTMLFormElement} */ (event.target)));
  };
  return h("form.fields", { key, onsubmit }, ...content);
}

/**
 * A form made from the declared arguments of a skill or a command.
 * @param {string} key A form with another key starts empty.
 * @param {Action} action
 * @param {(args: Record<string, unknown>) => unknown} submit
 * @param {{label?: string, disabled?: boolean, values?: Record<string, unknown>}} [options]
 */
export function actionForm(key, action, submit, { label = action.name, disabled = false, values = {} } = {}) {
  /** @param {FormData} data */
  const read = (data) => {
    const given = action.args.map((field) => /** @type {const} */ ([field, String(data.get(field.name) ?? "")]));
    return Object.fromEntries(given.filter(([, text]) => text !== "").map(([field, text]) => [field.name, typed(field, text)]));
  };
  const inputs = action.args.map((field) => {
    const name = field.unit ? `${field.name} (${field.unit})` : field.name;
    return labelled(name, input(field, values[field.name] ?? field.default), field.doc);
  });
  const go = h("button", { title: action.doc || null, disabled: disabled || !may("operate") }, label);
  return form(key, (data) => submit(read(data)), inputs, go);
}

/**
 * @param {Field} field
 * @param {unknown} initial
 */
function input(field, initial) {
  const value = initial == null ? "" : typeof initial === "object" ? JSON.stringify(initial) : String(initial);
  const common = { name: field.name, required: !field.optional && field.default == null };
  const options = field.type === "bool" ? ["true", "false"] : field.of;
  if (options) {
    const items = [...(field.optional ? [""] : []), ...options];
    return h("select", common, items.map((option) => h("option", { value: option, selected: option === value }, option)));
  }
  if (field.type === "integer" || field.type === "real") {
    const step = field.type === "real" ? "any" : 1;
    return h("input", { ...common, type: "number", step, min: field.min, max: field.max, value });
  }
  const placeholder = { text: "", duration: "such as 2s" }[field.type] ?? "JSON";
  return h("input", { ...common, type: "text", placeholder, value });
}

/**
 * What is not JSON goes as text, and the machine says what is wrong with it.
 * @param {Field} field
 * @param {string} text
 * @returns {unknown}
 */
function typed(field, text) {
  if (["text", "choice", "duration"].includes(field.type)) return text;
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/**
 * Any JSON, laid out: an object as a list of terms, and a list of objects as a table.
 * @param {unknown} value
 * @returns {Child}
 */
export function laidOut(value, key = "") {
  const isRecord = (/** @type {unknown} */ item) => typeof item === "object" && item != null && !Array.isArray(item);
  if (typeof value === "number" && SHARES.includes(key) && value >= 0 && value <= 1) {
    return h("span.share", {}, h("progress", { value }), `${(value * 100).toFixed(1)}%`);
  }
  if (Array.isArray(value) && value.length > 0 && value.every(isRecord)) {
    // Keys come in the order of the alphabet. What names a row belongs first, and long text last.
    const width = (/** @type {string} */ column) =>
      ["id", "name"].includes(column) ? -1 : Number(value.some((item) => brief(item[column]).length > 20));
    const columns = [...new Set(value.flatMap(Object.keys))].sort((a, b) => width(a) - width(b));
    const cell = (/** @type {unknown} */ item, /** @type {string} */ column) =>
      typeof item === "number" ? laidOut(item, column) : brief(item);
    const rows = value.slice(0, MOST_ROWS).map((item, at) => row(at, ...columns.map((column) => cell(item[column], column))));
    return table(columns, rows, "");
  }
  if (!isRecord(value) || key) return brief(value) || "–";
  const terms = Object.entries(/** @type {object} */ (value)).map(([name, item]) => {
    const wide = Array.isArray(item) && item.some(isRecord);
    return h("div", { key: name, class: wide && "wide" }, h("dt", {}, name), h("dd", {}, laidOut(item, name)));
  });
  return h("dl", {}, terms);
}
