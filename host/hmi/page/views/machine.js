// The overview: the picture, the nodes, and either the orders or one component.

import { h } from "../dom.js";
import { componentPanel } from "./component.js";
import { nodeCards, takeovers } from "./nodes.js";
import { orderForm, recentOrders } from "./orders.js";

/** @import { Definition, Status } from "../types.js" */

/**
 * @param {Status} status
 * @param {Definition} definition
 * @param {string} selected
 */
export function machineView(status, definition, selected) {
  const side = componentPanel(selected, status, definition) ?? [orderForm(), recentOrders()];
  return h(
    "div.overview",
    {},
    h("div.stack", {}, h("section.stage.panel", { "data-own": true }), nodeCards(status, false), takeovers(4)),
    h("aside.stack", {}, side),
  );
}
