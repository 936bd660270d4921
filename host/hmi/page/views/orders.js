// Orders: placing one from a skill's declared arguments, and following, changing or cancelling it.

import { h, valueOf } from "../dom.js";
import { brief, span } from "../format.js";
import { command, placeOrder } from "../link.js";
import { store } from "../store.js";
import { actionForm, button, chooser, labelled, panel, row, table, tag } from "../widgets.js";

/** @import { Order, Status } from "../types.js" */

const MOST_ROWS = 100;
const choice = { component: "", skill: "", priority: 0, changing: "" };

/** @param {Status} status */
export function ordersView({ totals }) {
  const rows = latest(MOST_ROWS).map((order) => {
    const isOpen = order.ended == null;
    return row(
      order.id,
      h("span", { title: order.id }, order.number),
      `${order.component} ${order.skill} ${brief(order.args)}`,
      state(order),
      order.reason ?? brief(isOpen ? order.progress : order.outcome),
      h("span.quiet", {}, order.by),
      took(order),
      isOpen && h(
        "div.fields",
        {},
        button("Change", "operate", () => (choice.changing = order.id)),
        button("Cancel", "operate", () => command("cancel-order", { id: order.id })),
      ),
    );
  });
  const counts = h("span.quiet", {}, `${totals.orders_done} done, ${totals.orders_not_done} not done`);
  const columns = ["No.", "Order", "State", "Detail", "By", "Took", ""];
  return h("div.stack", {}, changeForm() ?? orderForm(true), panel("Orders", counts, table(columns, rows, "No orders yet.")));
}

export function recentOrders() {
  const rows = latest(6).map((order) =>
    row(order.id, order.number, h("span", { title: order.reason }, `${order.skill} ${brief(order.args)}`), state(order), took(order)));
  return panel("Latest orders", h("a.quiet", { href: "#orders" }, "All"), table(["No.", "Order", "State", "Took"], rows, "No orders yet."));
}

export function orderForm(withPriority = false) {
  // What nothing links to is the head of the machine, and the likeliest to be ordered.
  const components = Object.entries(store.definition?.components ?? {});
  const linked = new Set(components.flatMap(([, component]) => Object.values(component.links).flat()));
  const able = components.map(([name]) => name).filter((name) => store.skills[name]?.length);
  able.sort((a, b) => Number(linked.has(a)) - Number(linked.has(b)));
  const component = able.includes(choice.component) ? choice.component : able[0];
  if (!component) return panel("New order", null, h("p.empty", {}, "No component of this machine takes orders."));
  const skills = store.skills[component];
  const skill = skills.find(({ name }) => name === choice.skill) ?? skills[0];
  const place = (/** @type {object} */ args) =>
    placeOrder({ component, skill: skill.name, args, priority: withPriority ? choice.priority : 0 });
  const oninput = (/** @type {Event} */ event) => (choice.priority = Math.trunc(Number(valueOf(event))));
  return panel(
    "New order",
    null,
    h(
      "div.fields",
      {},
      chooser("Component", able, component, (name) => (choice.component = name)),
      chooser("Skill", skills.map(({ name }) => name), skill.name, (name) => (choice.skill = name)),
      withPriority && labelled("Priority", h("input", { type: "number", value: choice.priority, oninput })),
    ),
    skill.doc && h("p.quiet", {}, skill.doc.split("\n\n")[0]),
    actionForm(`${component} ${skill.name}`, skill, place, { label: "Place order" }),
  );
}

function changeForm() {
  const order = store.orders.get(choice.changing);
  const skill = order?.ended === null && store.skills[order.component]?.find(({ name }) => name === order.skill);
  if (!order || !skill) return null;
  const close = () => (choice.changing = "");
  const change = (/** @type {object} */ args) => command("change-order", { id: order.id, args }).then(close);
  return panel(
    `Change order ${order.number}`,
    h("button", { onclick: close }, "Close"),
    actionForm(order.id, skill, change, { label: "Change order", values: order.args }),
  );
}

/**
 * The newest orders, the open ones first.
 * @param {number} count
 */
function latest(count) {
  const isOpen = (/** @type {Order} */ order) => Number(order.ended == null);
  return [...store.orders.values()].sort((a, b) => isOpen(b) - isOpen(a) || b.number - a.number).slice(0, count);
}

/** @param {Order} order */
function state({ state }) {
  return tag(state, { failed: "bad", infeasible: "warn", running: "busy" }[state]);
}

/** @param {Order} order */
function took({ placed, ended }) {
  return ended != null && h("time", {}, span(ended - placed));
}
