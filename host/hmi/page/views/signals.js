// Every signal with its trend, and forces.

import { h, s } from "../dom.js";
import { brief, signalValue } from "../format.js";
import { command } from "../link.js";
import { may, store } from "../store.js";
import { button, chooser, filter, form, matches, panel, row, table, tag } from "../widgets.js";

/** @import { Sample } from "../store.js" */
/** @import { Signal, Status } from "../types.js" */

/** @type {Record<string, number>} In milliseconds. */
const WINDOWS = { "10 s": 1e4, "1 min": 6e4, "10 min": 6e5 };
const MOST_ROWS = 120;
const TREND = { width: 600, height: 24 };
const choice = { filter: "", window: "10 s" };

/** @param {Status} status */
export function signalsView({ forces }) {
  const found = [...store.signals].filter(([, { address, names }]) => matches([address, ...names].join(" "), choice.filter));
  const title = (/** @type {Signal} */ signal) => signal.names[0] ?? signal.address;
  found.sort(([, a], [, b]) => title(a).localeCompare(title(b), "en", { numeric: true }));
  const rows = found.slice(0, MOST_ROWS).map(([key, signal]) =>
    row(
      key,
      h("span.whole", { title: signal.names.join(", ") }, title(signal)),
      h("span.whole.quiet", {}, `${signal.direction === "input" ? "in" : "out"} ${signal.address}`),
      reading(signal),
      trend(store.trends.get(key) ?? [], typeof signal.value === "boolean"),
      forceControl(signal),
    ));
  const tools = [
    filter(choice.filter, (text) => (choice.filter = text)),
    chooser("Trend", Object.keys(WINDOWS), choice.window, (window) => (choice.window = window)),
    button("Release all forces", "engineer", () => command("unforce"), { disabled: Object.keys(forces).length === 0 }),
  ];
  return panel(
    "Signals",
    tools,
    table(["Signal", "Address", "Value", `The last ${choice.window}`, "Force"], rows, "No signals."),
    found.length > MOST_ROWS && h("p.quiet", {}, `The filter finds ${found.length - MOST_ROWS} more.`),
  );
}

/** @param {Signal} signal */
export function reading({ value, quality, forced }) {
  if (quality !== "good") return tag("bad", "bad");
  return tag(signalValue(value) + (forced ? ", forced" : ""), forced ? "warn" : value === true ? "busy" : "");
}

/**
 * A force takes a value and then a second action, so that one stray touch moves nothing.
 * @param {Signal} signal
 */
export function forceControl({ address, value, forced, names }) {
  if (forced) return button("Release", "engineer", () => command("unforce", { signal: address }), { name: `Release ${address}` });
  if (typeof value === "string" || names.some((name) => name.startsWith("safety."))) return null;
  const points = Object.values(store.definition?.devices ?? {}).flatMap((device) => device.outputs[address] ?? device.inputs[address] ?? []);
  const isBit = points[0]?.kind === "bool";
  const common = { name: "value", required: true, "aria-label": `Value for ${address}` };
  const entry = isBit
    ? h("select", common, ["", "on", "off"].map((word) => h("option", { value: word }, word || "to…")))
    : h("input", { ...common, type: "number", step: "any", placeholder: "to…" });
  /** @param {FormData} data */
  const force = (data) => command("force", { signal: address, value: isBit ? data.get("value") === "on" : Number(data.get("value")) });
  return form(address, force, entry, h("button", { disabled: !may("engineer"), "aria-label": `Force ${address}` }, "Force"));
}

/**
 * A step line that breaks where the value is not known.
 * @param {Sample[]} samples
 * @param {boolean} isBit
 */
function trend(samples, isBit) {
  const [now, window] = [performance.now(), WINDOWS[choice.window]];
  const shown = samples.slice(Math.max(0, samples.findLastIndex(({ at }) => at <= now - window)));
  const values = shown.flatMap(({ value }) => value ?? []);
  const [low, high] = isBit ? [0, 1] : [Math.min(...values), Math.max(...values)];
  const x = (/** @type {number} */ at) => (Math.max(0, 1 - (now - at) / window) * TREND.width).toFixed(1);
  const steps = shown.map(({ at, value }, index) => {
    if (value == null) return "";
    const y = (2 + (high > low ? (high - value) / (high - low) : 0.5) * (TREND.height - 4)).toFixed(1);
    return `${shown[index - 1]?.value == null ? "M" : "L"}${x(at)} ${y}H${x(shown[index + 1]?.at ?? now)}`;
  });
  return h(
    "div.trend",
    {},
    s("svg", { viewBox: `0 0 ${TREND.width} ${TREND.height}`, preserveAspectRatio: "none", "aria-hidden": "true" }, s("path", { d: steps.join("") })),
    !isBit && high > low && h("small", {}, `${brief(low)} to ${brief(high)}`),
  );
}
