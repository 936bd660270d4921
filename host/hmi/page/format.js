// Values and happenings in words.

/** @import { ComponentStatus, Note, Placed, Status, Value } from "./types.js" */

/** @type {Record<string, string>} */
const PLACINGS = {
  failover: "failed over to",
  move: "moved to",
  swap: "was swapped on",
  restart: "resumed on",
  reconfigure: "was reconfigured on",
};

/** @param {number} micros Machine time, which is shown as hours, minutes and seconds. */
export function clock(micros) {
  return `${Math.floor(micros / 3.6e9)}:${new Date(micros / 1000).toISOString().slice(14, 23)}`;
}

/** @param {number} micros */
export function span(micros) {
  return micros < 1e6 ? `${(micros / 1e3).toFixed(micros < 1e4 ? 1 : 0)} ms` : `${(micros / 1e6).toFixed(1)} s`;
}

/** @param {Value | undefined} value */
export function signalValue(value) {
  if (typeof value === "boolean") return value ? "on" : "off";
  return typeof value === "string" ? `${value.length / 2} bytes` : brief(value) || "–";
}

/**
 * Any JSON on one line.
 * @param {unknown} value
 * @returns {string}
 */
export function brief(value, nested = false) {
  if (value == null) return "";
  if (typeof value === "number") return String(Number.isInteger(value) ? value : Number(value.toPrecision(4)));
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return value.map((item) => brief(item, true)).join(nested ? "," : ", ");
  const parts = Object.entries(value).map(([key, item]) => [key, brief(item, true)]);
  const text = parts.filter(([, item]) => item).map((part) => part.join("=")).join(" ");
  return nested && text ? `(${text})` : text;
}

/**
 * @param {string} text
 * @param {number} longest
 */
export function shorten(text, longest) {
  return text.length > longest ? `${text.slice(0, longest)}…` : text;
}

/**
 * A component's state in a word, and how abnormal that is.
 * @param {string} name
 * @param {Status} status
 * @returns {{word: string, level: "" | "warn" | "bad"}}
 */
export function condition(name, status) {
  /** @type {ComponentStatus | undefined} */
  const component = status.components[name];
  if (!component) return { word: "", level: "" };
  if (component.fault) return { word: "faulted", level: "bad" };
  if (!component.available) return { word: "unavailable", level: "bad" };
  if (status.alarms.some((alarm) => alarm.source === name && alarm.active)) return { word: "alarm", level: "bad" };
  if (!component.enabled) return { word: "disabled", level: "warn" };
  if (component.held) return { word: "held", level: "warn" };
  return { word: component.busy ? "busy" : "idle", level: "" };
}

/** @param {Placed} placed */
function placing({ component, node, reason, outage_micros }) {
  const did = PLACINGS[reason];
  if (!did) return `${component} started on ${node}`;
  return `${component} ${did} ${node}${outage_micros ? ` in ${span(outage_micros)}` : ""}`;
}

/**
 * An entry of the history as a sentence.
 * @param {Note} note
 */
export function sentence(note) {
  /** @param {string | null | undefined} reason */
  const because = (reason) => (reason ? `: ${reason}` : "");
  switch (note.kind) {
    case "state":
      return `The machine is in ${note.state}${because(note.reason)}`;
    case "command":
      return `${note.by}: ${note.command}${note.refused ? ` was refused: ${note.refused}` : ""}`;
    case "leader":
      return `${note.node} leads`;
    case "node":
      return `${note.node} is ${note.up ? "up" : "down"}`;
    case "placed":
      return placing(note);
    case "device":
      return `${note.node} owns ${note.device}`;
    case "order":
      return `Order ${note.order.number} (${note.order.skill} ${brief(note.order.args)}) is ${note.order.state}${because(note.order.reason)}`;
    case "alarm":
      if (!note.alarm.active) return `Alarm ${note.alarm.id} is over`;
      return `Alarm ${note.alarm.id}${note.alarm.acknowledged ? " is acknowledged" : because(note.alarm.text)}`;
    case "change":
      return `Change ${note.change.id} (${note.change.differences.join("; ")}) is ${note.change.state}${because(note.change.reason)}`;
    case "shadow":
      return `${note.component}: ${note.text}`;
    default:
      return brief(note);
  }
}
