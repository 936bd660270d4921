// Keeps the store filled from whichever node is in touch with a majority, and sends commands to it.

import { isLive, loseTouch, store, takeNote, takeOrder, takeSnapshot } from "./store.js";

/** @import { Note, Order, Status } from "./types.js" */

/** In milliseconds. Longer than the pause after which a thawed node drops the commands that waited for it. */
const SILENCE = 1500;
/** In milliseconds: how long a large definition may take to arrive. */
const LOADING = 15000;
/** How often what has no events of its own is asked for again, in snapshots. */
const EVERY = { skills: 20, plant: 2 };

/** The node in use. Losing it ends every request to it. */
let link = { url: location.origin, lost: new AbortController() };
/** Counts through the nodes, from the one that served the page. */
let turn = 0;
let changed = () => {};

class Refused extends Error {
  /** @param {{kind: string, error: string}} problem */
  constructor(problem) {
    super(problem.error);
    this.kind = problem.kind;
  }
}

/**
 * @param {string} path
 * @param {BodyInit} [body]
 */
async function request(path, body, { url, lost } = link) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`${url}/api/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { "imc-user": "page", ...(token ? { authorization: `Bearer ${token}` } : {}) },
    body,
    signal: lost.signal,
  });
  if (!response.ok) throw new Refused(await response.json());
  return response;
}

/** @param {string} path */
export async function get(path) {
  return (await request(path)).json();
}

/** @param {number} milliseconds */
function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

function urls() {
  return [...new Set([location.origin, ...Object.values(store.session?.urls ?? {})])];
}

/**
 * Follows the machine for as long as the page is open.
 * @param {() => void} onChange
 */
export async function connect(onChange) {
  changed = onChange;
  for (let failures = 0; ; ) {
    const all = urls();
    link = { url: all[turn++ % all.length], lost: new AbortController() };
    const heard = store.heard;
    await follow(link).catch((error) => {
      if (error instanceof Refused && error.kind === "unauthorized") store.refusal = error.message;
    });
    link.lost.abort();
    loseTouch();
    changed();
    failures = store.heard > heard ? 0 : failures + 1;
    if (failures >= all.length) await sleep(500);
  }
}

/** @param {typeof link} to */
async function follow(to) {
  let watchdog = 0;
  const allow = (/** @type {number} */ milliseconds) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => to.lost.abort(), milliseconds);
  };
  allow(2 * SILENCE);
  /** @type {Note[]} */
  const past = [];
  let [snapshots, shape, onTime] = [0, "", 0];
  for await (const { name, data } of events(await request("events?after=0&detail=true&snapshots=true"))) {
    allow(SILENCE);
    if (name === "" && snapshots === 0) past.push(data);
    else if (name === "") takeNote(data);
    changed();
    if (name !== "snapshot") continue;
    /** @type {Status} */
    const status = data.status;
    const arrived = performance.now();
    if (store.status && (store.status.machine !== status.machine || (snapshots === 0 && !status.live))) return;
    if (snapshots === 0 || status.revision !== store.status?.revision) {
      allow(LOADING);
      await (snapshots === 0 ? begin(past) : define());
      onTime = performance.now();
    }
    takeSnapshot(data, arrived);
    // An election passes. A node that stays cut off, or a stream that stays behind, is no better than none.
    if (isLive()) onTime = performance.now();
    else if (performance.now() - onTime > SILENCE) return;
    const next = JSON.stringify([status.revision, Object.values(status.components).map((it) => it.available)]);
    if (next !== shape || snapshots % EVERY.skills === 0) get("skills").then((skills) => (store.skills = skills), () => {});
    if (snapshots % EVERY.plant === 0) void lookAtPlant();
    [snapshots, shape] = [snapshots + 1, next];
  }
}

/**
 * Takes over from another node. The stream waits meanwhile, so what it then tells is no older than this.
 * @param {Note[]} past
 */
async function begin(past) {
  /** @type {[Order[], void]} */
  const [orders] = await Promise.all([get("orders"), define()]);
  const known = store.history.at(-1)?.seq ?? Infinity;
  store.history = past.filter((note) => (note.seq ?? 0) <= known);
  past.slice(store.history.length).forEach(takeNote);
  store.orders.clear();
  orders.forEach(takeOrder);
  store.refusal = "";
}

async function define() {
  const [running, session] = await Promise.all([get("definition"), get("session")]);
  [store.definition, store.session] = [running.definition, session];
}

async function lookAtPlant() {
  if (store.session?.simulated) store.plant = await get("simulation").catch(() => null);
}

/**
 * The server-sent events of a response. `EventSource` cannot send a token.
 * @param {Response} response
 */
async function* events(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const lines of blocks.map((block) => block.split("\n"))) {
      /** @param {string} name */
      const field = (name) => lines.find((line) => line.startsWith(name))?.slice(name.length).trim() ?? "";
      yield { name: field("event:"), data: JSON.parse(field("data:")) };
    }
  }
}

/**
 * Shows what came of a command.
 * @param {() => Promise<Response>} send
 */
async function report(send) {
  try {
    const { text } = await (await send()).json();
    store.outcome = { text, bad: false, at: performance.now() };
  } catch (error) {
    const text = error instanceof Refused ? error.message : "The node was lost. The history shows whether this took effect.";
    store.outcome = { text, bad: true, at: performance.now() };
  }
  await lookAtPlant();
  changed();
}

/**
 * Gives a command, once.
 * @param {string} verb
 * @param {object} [body]
 */
export function command(verb, body = {}) {
  return report(() => request(verb, JSON.stringify(body)));
}

/** Stops the machine through any node that will, even when the page is out of touch. */
export function stop() {
  const everywhere = () => urls().map((url) => request("stop", "{}", { url, lost: new AbortController() }));
  return report(() => (isLive() ? request("stop", "{}") : Promise.reject()).catch((error) => {
    if (error instanceof Refused && error.kind === "forbidden") throw error;
    return Promise.any(everywhere());
  }));
}

/**
 * Places an order. It has its id from here, so it can be sent again if its node is lost.
 * @param {object} order
 */
export function placeOrder(order) {
  const id = [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  return report(async () => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await request("order", JSON.stringify({ ...order, id }));
      } catch (error) {
        const passing = !(error instanceof Refused) || ["unavailable", "no-majority"].includes(error.kind);
        if (!passing || attempt === 5) throw error;
        await sleep(500);
      }
    }
  });
}

/**
 * Swaps in a package from the operator's own computer.
 * @param {File} file
 * @param {object} swap
 */
export function swapFile(file, swap) {
  return report(async () => {
    const { digest } = await (await request("packages", file)).json();
    return request("swap", JSON.stringify({ ...swap, use: file.name, digest }));
  });
}

/** @param {string | null} token None to sign out. */
export function useToken(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  turn = 0;
  link.lost.abort();
}
