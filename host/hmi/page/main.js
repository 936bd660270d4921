// The frame of the page: the header, the notices, and the view that the address names.
//
// The page knows no machine. All that it shows comes from the API, and from what packages say of themselves.

import { h, patch } from "./dom.js";
import { command, connect, stop, useToken } from "./link.js";
import { drawStage } from "./picture/stage.js";
import { isLive, store } from "./store.js";
import { alarmsView } from "./views/alarms.js";
import { historyView } from "./views/history.js";
import { machineView } from "./views/machine.js";
import { messagesView } from "./views/messages.js";
import { nodesView } from "./views/nodes.js";
import { ordersView } from "./views/orders.js";
import { signalsView } from "./views/signals.js";
import { simulationView } from "./views/simulation.js";
import { button, form, labelled, panel } from "./widgets.js";

/** @import { Definition, Status } from "./types.js" */

/** @type {Map<string, (status: Status, definition: Definition, selected: string) => Element>} */
const VIEWS = new Map([
  ["machine", machineView],
  ["nodes", nodesView],
  ["orders", ordersView],
  ["alarms", alarmsView],
  ["signals", signalsView],
  ["messages", messagesView],
  ["history", historyView],
  ["simulation", simulationView],
]);
/** In milliseconds. Text is redrawn no more often than this; the picture moves with every frame. */
const REDRAW = 200;
const OUTCOME_SHOWN = { good: 4000, bad: 15000 };

let [drawnAt, frameWanted] = [-Infinity, false];

function route() {
  const [view, selected = ""] = location.hash.slice(1).split("/");
  try {
    return { view: VIEWS.has(view) ? view : "machine", selected: decodeURIComponent(selected) };
  } catch {
    return { view: "machine", selected: "" };
  }
}

function wantFrame() {
  if (!frameWanted) requestAnimationFrame(frame);
  frameWanted = true;
}

function frame() {
  frameWanted = false;
  if (performance.now() - drawnAt >= REDRAW) {
    drawnAt = performance.now();
    patch(document.body, page());
  }
  const host = document.querySelector(".stage");
  if (host && store.status && store.definition && drawStage(host, store.definition, store.status, route().selected)) wantFrame();
}

function page() {
  const { status, definition } = store;
  if (store.refusal) return [signIn()];
  if (!status || !definition) return [h("p.empty", {}, "Connecting…")];
  const { view, selected } = route();
  document.title = `${status.machine}: ${isLive() ? status.state : "out of touch"}`;
  return [
    h("div.top", {}, header(status), tabs(status, view), h("div.notices", { role: "alert" }, notices(status))),
    h("main", { key: view, class: !isLive() && "stale" }, VIEWS.get(view)?.(status, definition, selected)),
    h("div.outcome", { role: "status" }, outcome()),
  ];
}

/** @param {Status} status */
function header({ machine, state, node }) {
  const session = store.session;
  const shown = isLive() ? state : "unknown";
  return h(
    "header.bar",
    {},
    h("h1", {}, machine),
    h("strong.state", { class: shown }, shown),
    h("span.quiet.via", {}, isLive() && `live from ${node}`, session?.simulated && isLive() && ", simulated"),
    session?.tokens && h("button", { key: "out", onclick: () => useToken(null), title: session.role }, `Sign out ${session.name}`),
    h(
      "div.row",
      {},
      button("Start", "operate", () => command("start"), { disabled: state === "execute" }),
      button("Manual", "operate", () => command("start", { manual: true }), { disabled: state === "manual" }),
      h("button.stop", { onclick: stop, disabled: session?.role === "view" }, "Stop"),
    ),
  );
}

/**
 * @param {Status} status
 * @param {string} current
 */
function tabs({ alarms }, current) {
  const level = alarms.some((alarm) => alarm.active && !alarm.acknowledged) ? "bad" : "warn";
  const links = [...VIEWS.keys()].filter((view) => view !== "simulation" || store.session?.simulated).map((view) =>
    h(
      "a",
      { key: view, href: `#${view}`, "aria-current": view === current && "page" },
      view[0].toUpperCase() + view.slice(1),
      view === "alarms" && alarms.length > 0 && h("span.tag", { class: level }, alarms.length),
    ));
  return h("nav", {}, links);
}

/** @param {Status} status */
function notices({ state, reason, safety, forces, insecure, change, alarms }) {
  /** @type {(key: string, level: string, ...content: import("./dom.js").Child[]) => Element} */
  const notice = (key, level, ...content) => h("p.notice", { key, class: level }, ...content);
  if (!isLive()) {
    const age = Number.isFinite(store.heard) ? ` They are ${Math.ceil((performance.now() - store.heard) / 1000)} s old.` : "";
    return notice("stale", "bad", `Out of touch with the machine: the values below are not live.${age} Trying every node.`);
  }
  const unsafe = Object.keys(safety).filter((input) => !safety[input]);
  const alarm = alarms.findLast(({ active, acknowledged }) => active && !acknowledged);
  const abandon = button("Give it up", "engineer", () => command("abandon"));
  const isUnderWay = change && ["preparing", "waiting"].includes(change.state);
  const all = [
    state === "held" && notice("held", "bad", `Held: ${reason}. Nothing moves until it is started.`),
    unsafe.length > 0 && notice("unsafe", "bad", `Unsafe: ${unsafe.join(", ")}.`),
    alarm && state !== "held" && notice("alarm", "bad", h("a", { href: "#alarms" }, alarm.text.includes(alarm.source.split(".").at(-1) ?? "") ? alarm.text : `${alarm.source}: ${alarm.text}`)),
    Object.keys(forces).length > 0 && notice("forces", "warn", h("a", { href: "#signals" }, `Forced: ${Object.keys(forces).join(", ")}`)),
    isUnderWay && notice("change", "news", `Change ${change.id}, by ${change.by}, is ${change.state}. `, abandon),
    insecure && notice("insecure", "warn", "Insecure: anyone on the network can read and command this machine."),
  ];
  // The line is always there, so that no button moves from under a finger when an alarm comes.
  return all.some(Boolean) ? all : notice("calm", "calm", alarms.some(({ active }) => active) ? "No new alarm." : "No active alarm.");
}

function outcome() {
  const { text = "", bad = false, at = -Infinity } = store.outcome ?? {};
  if (performance.now() - at > OUTCOME_SHOWN[bad ? "bad" : "good"]) return null;
  return h("p.notice", { class: bad && "bad", onclick: () => (store.outcome = null) }, text.replaceAll("`", ""));
}

function signIn() {
  const entry = h("input", { type: "password", name: "token", required: true, autocomplete: "current-password", pattern: "\\s*[!-~]+\\s*" });
  const content = panel(
    "Sign in",
    null,
    h("p", {}, store.refusal.replaceAll("`", "")),
    form("token", (data) => useToken(String(data.get("token")).trim()), labelled("Token", entry), h("button", {}, "Sign in")),
  );
  return h("main.narrow", {}, content);
}

for (const event of ["hashchange", "click", "input", "change", "visibilitychange"]) {
  addEventListener(event, () => {
    drawnAt = -Infinity;
    wantFrame();
  });
}
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && route().selected) location.hash = "machine";
});
// Values go stale by the clock, with no event to say so.
setInterval(wantFrame, REDRAW / 2);
void connect(wantFrame);
