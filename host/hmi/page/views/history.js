// What has happened, newest first.

import { h } from "../dom.js";
import { clock, sentence } from "../format.js";
import { store } from "../store.js";
import { filter, matches, panel, row, table } from "../widgets.js";

const MOST_ROWS = 200;
let wanted = "";

export function historyView() {
  const found = store.history.filter((note) => !wanted || matches(`${note.kind} ${sentence(note)}`, wanted));
  const rows = found.slice(-MOST_ROWS).reverse().map((note) =>
    row(note.seq ?? 0, h("time", {}, clock(note.time)), h("span.whole.quiet", {}, note.kind), sentence(note)));
  return panel("History", filter(wanted, (text) => (wanted = text)), table(["Machine time", "Kind", "What"], rows, "Nothing."));
}
