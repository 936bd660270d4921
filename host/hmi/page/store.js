// What the page knows of the machine. The link fills it.

/** @import { Action, Definition, Message, Note, Order, Plant, Role, Session, Signal, Status, Value, When } from "./types.js" */

/** Two missed snapshots and a margin, in milliseconds. */
const FRESH_FOR = 1000;
/** How far the two clocks may part between two snapshots, in milliseconds. */
const DRIFT = 0.5;
const KEPT = { history: 2000, messages: 400, orders: 500, samples: 2000 };

/** @typedef {{at: number, value: number | null}} Sample `at` is on the browser's clock; null is unknown. */

export const store = {
  /** @type {Session | null} */ session: null,
  /** @type {Status | null} */ status: null,
  /** @type {Definition | null} */ definition: null,
  /** @type {Plant | null} */ plant: null,
  /** @type {Record<string, Action[]>} */ skills: {},
  /** @type {Map<string, Signal>} By {@link signalKey}. */ signals: new Map(),
  /** @type {Map<string, Sample[]>} By {@link signalKey}. */ trends: new Map(),
  /** @type {Map<string, Order>} */ orders: new Map(),
  /** @type {Note[]} */ history: [],
  /** @type {(When & Message)[]} */ messages: [],
  /** @type {Map<string, {at: number, reason: string, outage: number}>} Each component's last change of instance. */
  placed: new Map(),
  /** When a node in touch with a majority was last heard, on the browser's clock. */
  heard: -Infinity,
  /** The browser's clock less machine time, in milliseconds, by the snapshot that came quickest. */
  offset: Infinity,
  /** Whether the stream that it was heard on is still open. */
  connected: false,
  /** Why the machine does not let this page in, if it does not. */
  refusal: "",
  /** @type {{text: string, bad: boolean, at: number} | null} What came of the last command. */
  outcome: null,
};

/** Whether what is in the store may be shown as the present. */
export function isLive() {
  return store.connected && performance.now() - store.heard < FRESH_FOR;
}

/**
 * Whether a command that takes this role can be given now.
 * @param {Role} role
 */
export function may(role) {
  const roles = ["view", "operate", "engineer"];
  return isLive() && roles.indexOf(store.session?.role ?? "view") >= roles.indexOf(role);
}

/**
 * One address can be both an output and an input.
 * @param {string} direction
 * @param {string} address
 */
export function signalKey(direction, address) {
  return `${direction} ${address}`;
}

/**
 * A snapshot that was held up on its way counts as being as old as it is.
 * @param {{status: Status, signals: Signal[]}} snapshot
 * @param {number} arrived
 */
export function takeSnapshot({ status, signals }, arrived) {
  store.status = status;
  store.connected = status.live;
  store.offset = status.live ? Math.min(store.offset + DRIFT, arrived - status.time / 1000) : Infinity;
  if (status.live) store.heard = status.time / 1000 + store.offset;
  store.signals = new Map(signals.map((signal) => [signalKey(signal.direction, signal.address), signal]));
  for (const [key, { quality, value }] of store.signals) {
    sample(key, status.live && quality === "good" ? value : null, store.heard);
  }
}

/** Nothing is known from the last snapshot on. */
export function loseTouch() {
  [store.connected, store.offset] = [false, Infinity];
  for (const key of store.trends.keys()) sample(key, null, store.heard);
}

/** @param {Note} note Something that has happened just now. */
export function takeNote(note) {
  if (note.seq != null) keep(store.history, note, KEPT.history);
  if (note.kind === "message") keep(store.messages, note, KEPT.messages);
  if (note.kind === "order") takeOrder(note.order);
  if (note.kind === "placed") {
    store.placed.set(note.component, { at: performance.now(), reason: note.reason, outage: note.outage_micros });
  }
  if (note.kind === "change" && note.change.state === "refused") {
    store.outcome = { text: `Nothing was changed: ${note.change.reason}`, bad: true, at: performance.now() };
  }
  if (note.kind === "status") {
    const component = store.status?.components[note.component];
    if (component) component.status = note.status;
  }
  if (note.kind === "signal") {
    const key = [signalKey("output", note.address), signalKey("input", note.address)].find((key) => store.signals.has(key));
    const signal = key && store.signals.get(key);
    // What a component asks of an output is not always what is driven: the next snapshot knows.
    if (signal && !signal.forced && (signal.direction === "input" || store.status?.state === "execute")) {
      Object.assign(signal, { value: note.value, quality: note.quality });
      sample(key, note.quality === "good" ? note.value : null, Math.min(note.time / 1000 + store.offset, performance.now()));
    }
  }
}

/** @param {Order} order */
export function takeOrder(order) {
  store.orders.set(order.id, order);
  for (const [id, old] of store.orders) {
    if (store.orders.size <= KEPT.orders) break;
    if (old.ended != null) store.orders.delete(id);
  }
}

/**
 * @param {string} key
 * @param {Value} reading
 * @param {number} at
 */
function sample(key, reading, at) {
  const value = reading == null || typeof reading === "string" ? null : Number(reading);
  const samples = store.trends.get(key) ?? [];
  const last = samples.at(-1);
  if (last?.value !== value) keep(samples, { at: Math.max(at, last?.at ?? 0), value }, KEPT.samples);
  store.trends.set(key, samples);
}

/**
 * @template T
 * @param {T[]} list
 * @param {T} item
 * @param {number} most
 */
function keep(list, item, most) {
  if (list.push(item) > most) list.shift();
}
