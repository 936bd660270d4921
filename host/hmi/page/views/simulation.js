// Ways to upset a simulated machine, and what its plant makes of it.

import { h } from "../dom.js";
import { brief, clock, shorten } from "../format.js";
import { command } from "../link.js";
import { store } from "../store.js";
import { actionForm, button, filter, matches, panel, row, table, tag } from "../widgets.js";
import { disturbances } from "./nodes.js";

/** @import { Status } from "../types.js" */

const MOST_ROWS = 60;
let wanted = "";

/** @param {object} action */
function act(action) {
  return command("simulation/plant", action);
}

/** @param {Status} status */
export function simulationView(status) {
  const plant = store.plant;
  if (!plant) return panel("Simulation", null, h("p.empty", {}, "The plant does not answer."));
  const nodes = Object.entries(status.nodes).map(([name, { up }]) =>
    row(name, name, up ? tag("up") : tag("down", "bad"), h("div.row", {}, disturbances(name, up))));
  const safety = Object.entries(plant.safety).map(([input, safe]) => {
    const label = safe ? "Trip" : "Clear";
    const flip = () => act({ action: "safety", input, safe: !safe });
    return row(input, input, safe ? tag("safe") : tag("tripped", "bad"), button(label, "operate", flip, { name: `${label} ${input}` }));
  });
  const devices = Object.entries(plant.devices).map(([device, { plugged }]) => {
    const label = plugged ? "Unplug" : "Plug in";
    const flip = () => act({ action: "plug", device, plugged: !plugged });
    return row(device, device, plugged ? tag("plugged in") : tag("unplugged", "bad"), button(label, "operate", flip, { name: `${label} ${device}` }));
  });
  const models = Object.entries(plant.models).filter(([name]) => matches(name, wanted)).slice(0, MOST_ROWS);
  const rows = models.map(([model, { status: seen, faults, commands }]) => {
    const breakers = faults.map(({ name, doc, active }) => {
      const flip = () => act({ action: "fault", model, fault: name, active: !active });
      return button(name, "operate", flip, { title: doc, pressed: active, name: `${model} ${name}` });
    });
    const forms = commands.map((action) =>
      actionForm(action.name, action, (args) => act({ action: "command", model, command: action.name, args })));
    return row(model, h("span.whole", {}, model), h("div.row.faults", {}, breakers), h("div.row", {}, forms), h("div.quiet.seen", { title: brief(seen) }, shorten(brief(seen), 120)));
  });
  const damage = plant.damage.slice(-10).map(({ time, source, text }) => h("p.notice.bad", {}, `${clock(time)} ${source}: ${text}`));
  return h(
    "div.stack",
    {},
    damage.length > 0 && panel("Damage", null, damage),
    h(
      "div.cards",
      {},
      panel("Nodes", null, table(["Node", "State", ""], nodes, "")),
      panel("Safety inputs", null, table(["Input", "State", ""], safety, "This machine has none.")),
      panel("Field devices", null, table(["Device", "State", ""], devices, "This machine has none.")),
    ),
    panel("Models", filter(wanted, (text) => (wanted = text)), table(["Model", "Break", "Tend", "The plant sees"], rows, "No models.")),
  );
}
