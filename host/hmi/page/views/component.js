// One component: what it shows, what it can be told, where it runs, and its package.

import { h } from "../dom.js";
import { brief, condition, shorten } from "../format.js";
import { command, get, swapFile } from "../link.js";
import { may, signalKey, store } from "../store.js";
import { actionForm, button, form, labelled, laidOut, panel, row, table, tag } from "../widgets.js";
import { forceControl, reading } from "./signals.js";

/** @import { ComponentStatus, Definition, Status } from "../types.js" */

/** @type {{of: string, packages: {use: string, title: string, digest: string}[]}} What would fit the component. */
let offers = { of: "", packages: [] };

/**
 * Null if there is no such component.
 * @param {string} name
 * @param {Status} status
 * @param {Definition} definition
 */
export function componentPanel(name, status, definition) {
  if (!Object.hasOwn(status.components, name) || !Object.hasOwn(definition.components, name)) return null;
  const [now, config] = [status.components[name], definition.components[name]];
  const commands = definition.packages[config.package]?.description.commands ?? [];
  const { word, level } = condition(name, status);
  const alarms = status.alarms.filter((alarm) => alarm.source === name && alarm.active);
  const controls = commands.map((action) => {
    const tell = (/** @type {object} */ args) => command("tell", { component: name, command: action.name, args });
    return actionForm(`${name} ${action.name}`, action, tell, { disabled: action.jog && status.state !== "manual" });
  });
  const signals = Object.entries(config.signals).flatMap(([label, { direction, point }]) => {
    const signal = store.signals.get(signalKey(direction, point));
    return signal ? [row(`${name} ${label}`, label, reading(signal), forceControl(signal))] : [];
  });
  const settings = Object.entries(config.given ?? {}).filter(([, value]) => typeof value !== "object");
  const others = config.nodes.filter((node) => node !== now.node && status.nodes[node]?.up);
  const toggle = () => command("enable", { component: name, enabled: !now.enabled });
  return [
    panel(
      name,
      [tag(word, level), h("a.close", { href: "#machine" }, "Close")],
      h("p.quiet", {}, `On ${now.node ?? "no node"}. ${shorten(brief(Object.fromEntries(settings)), 120)}`),
      [now.fault, ...alarms.map((alarm) => alarm.text)].map((text) => text && h("p.notice.bad", {}, text)),
      controls.length > 0 && h("div.row", { key: "commands" }, controls),
      commands.some((action) => action.jog) && status.state !== "manual" && h("p.quiet", {}, "Jogging takes manual mode."),
      h(
        "div.row",
        {},
        button(now.enabled ? "Disable" : "Enable", "operate", toggle),
        now.fault && button("Reset", "operate", () => command("reset", { component: name })),
        others.map((node) => button(`Move to ${node}`, "engineer", () => command("move", { component: name, node }))),
      ),
    ),
    now.status != null && panel("Status", null, laidOut(now.status)),
    signals.length > 0 && panel("Signals", null, table(["Signal", "Value", "Force"], signals, "")),
    packagePanel(name, now, status),
  ];
}

/**
 * @param {string} name
 * @param {ComponentStatus} now
 * @param {Status} status
 */
function packagePanel(name, now, status) {
  const of = `${name} ${status.revision}`;
  if (offers.of !== of && may("view")) {
    const asked = (offers = { of, packages: [] });
    get(`catalog?fits=${encodeURIComponent(name)}`).then((packages) => (asked.packages = packages), () => (asked.of = ""));
  }
  const { shadow, previous } = now;
  const rollBack = () => command("rollback", { component: name });
  const afresh = button("Roll back when idle", "engineer", () => command("rollback", { component: name, when_idle: true }), {
    title: "Starts the old package afresh if it cannot read the state",
  });
  const options = offers.packages.filter(({ digest }) => digest !== now.digest);
  /** @param {FormData} data */
  const swap = (data) => {
    const [file, how] = [data.get("file"), data.get("how")];
    const body = { component: name, when_idle: how === "when idle", shadow: how === "in shadow" };
    return file instanceof File && file.name ? swapFile(file, body) : command("swap", { ...body, use: data.get("use") });
  };
  return panel(
    "Package",
    h("span.quiet", {}, `${now.package} ${now.version}`),
    shadow && h("p", {}, `${shadow.package} runs in shadow${shadow.probation ? " during the probation" : ""}: `,
      `${shadow.differed} of ${shadow.steps} steps differed.`),
    shadow?.differences.map((text) => h("p.quiet", {}, text)),
    shadow && !shadow.probation
      ? h("div.row", {}, button("End the shadow run", "engineer", rollBack))
      : previous && h("div.row", {}, button(`Roll back to ${previous}`, "engineer", rollBack), !shadow && afresh),
    form(
      `swap ${name}`,
      swap,
      options.length > 0 &&
        labelled("Swap for", h("select", { name: "use" }, options.map(({ use, title }) => h("option", { value: use }, title)))),
      labelled("How", h("select", { name: "how" }, ["now", "when idle", "in shadow"].map((how) => h("option", {}, how)))),
      labelled(options.length > 0 ? "Or a file" : "File", h("input", { type: "file", name: "file", accept: ".wasm", required: options.length === 0 })),
      h("button", { disabled: !may("engineer") }, "Swap"),
    ),
  );
}
