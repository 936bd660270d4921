// The nodes, what runs on each, and how long each takeover took.

import { h } from "../dom.js";
import { clock, condition, sentence, span } from "../format.js";
import { command } from "../link.js";
import { store } from "../store.js";
import { button, panel, row, table, tag } from "../widgets.js";

/** @import { Status } from "../types.js" */

/** In milliseconds: how long a component shows the outage with which it arrived. */
const NEWS = 8000;
/** Components that a node's card shows in the overview. */
const MOST_CHIPS = 12;

/** @param {Status} status */
export function nodesView(status) {
  const homeless = Object.keys(status.components).filter((name) => !status.components[name].node);
  return h(
    "div.stack",
    {},
    nodeCards(status, true),
    homeless.length > 0 && panel("On no node", null, h("div.row", {}, homeless.map((name) => chip(name, status)))),
    takeovers(50) ?? panel("Failovers, moves and swaps", null, h("p.empty", {}, "None so far.")),
  );
}

/**
 * @param {Status} status
 * @param {boolean} full Whether to show every component, and the controls for an engineer.
 */
export function nodeCards(status, full) {
  const cards = Object.entries(status.nodes).map(([name, node]) => {
    const components = Object.keys(status.components).filter((component) => status.components[component].node === name);
    const shown = full ? components : components.slice(0, MOST_CHIPS);
    const devices = Object.entries(status.devices).filter(([, device]) => device.node === name);
    const drain = () => command("drain", { node: name, undo: node.drained });
    const card = panel(
      name,
      [
        !node.up && tag("down", "bad"),
        node.drained && tag("drained", "warn"),
        node.up && !node.prepared && tag("preparing"),
        status.leader === name && tag("leader"),
        h("span.quiet", {}, node.role),
      ],
      h(
        "div.chips",
        {},
        shown.map((component) => chip(component, status)),
        shown.length < components.length && h("a.quiet", { href: "#nodes" }, `${components.length - shown.length} more`),
        devices.map(([device, { ok, error }]) =>
          h("span.chip.device", { class: !ok && "bad", title: error }, ok ? device : `${device}: no answer`)),
      ),
      full && h("div.row", {}, button(node.drained ? "Undrain" : "Drain", "engineer", drain, { disabled: !node.up }), disturbances(name, node.up)),
    );
    card.classList.toggle("down", !node.up);
    card.classList.toggle("full", components.length > 6);
    return card;
  });
  return h("div.cards", { class: full ? "" : "compact" }, cards);
}

/**
 * The buttons that kill, freeze and revive a node of a simulated machine.
 * @param {string} node
 * @param {boolean} up
 */
export function disturbances(node, up) {
  if (!store.session?.simulated) return null;
  return (up ? ["Kill", "Freeze"] : ["Revive"]).map((label) =>
    button(label, "engineer", () => command("simulation/node", { node, action: label.toLowerCase() }), { name: `${label} ${node}` }));
}

/**
 * @param {string} name
 * @param {Status} status
 */
function chip(name, status) {
  const { word, level } = condition(name, status);
  const placed = store.placed.get(name);
  const news = placed && placed.reason !== "first-start" && performance.now() - placed.at < NEWS;
  return h(
    "a.chip",
    { key: name, href: `#machine/${encodeURIComponent(name)}`, title: word, class: level || (news ? "news" : word) },
    level ? `${name}: ${word}` : name,
    news && h("small", {}, placed.outage ? `${placed.reason} ${span(placed.outage)}` : placed.reason),
  );
}

/**
 * The latest failovers, moves and swaps; null if there has been none.
 * @param {number} count
 */
export function takeovers(count) {
  const notes = store.history.filter((note) => note.kind === "placed" && note.reason !== "first-start");
  const rows = notes.slice(-count).reverse().map((note) => row(note.seq ?? 0, h("time", {}, clock(note.time)), sentence(note)));
  return rows.length > 0 ? panel("Failovers, moves and swaps", null, table(["Time", "What, and its outage"], rows, "")) : null;
}
