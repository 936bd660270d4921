// The alarms, until each is both over and acknowledged.

import { h } from "../dom.js";
import { clock } from "../format.js";
import { command } from "../link.js";
import { button, componentLink, panel, row, table, tag } from "../widgets.js";

/** @import { Status } from "../types.js" */

/** @param {Status} status */
export function alarmsView({ alarms, components }) {
  const rows = alarms.toReversed().map(({ id, source, text, raised, active, acknowledged }) =>
    row(
      id,
      h("time", {}, clock(raised)),
      active ? tag(acknowledged ? "acknowledged" : "active", acknowledged ? "warn" : "bad") : tag("over"),
      h("span.whole", {}, Object.hasOwn(components, source) ? componentLink(source) : source),
      text,
      !acknowledged && button("Acknowledge", "operate", () => command("acknowledge", { alarm: id }), { name: `Acknowledge ${id}` }),
    ));
  const disabled = alarms.every((alarm) => alarm.acknowledged);
  const all = button("Acknowledge all", "operate", () => command("acknowledge"), { disabled });
  return panel("Alarms", all, table(["Raised", "State", "Source", "Alarm", ""], rows, "No alarms."));
}
