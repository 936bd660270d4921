// Finds a place for each picture that the machine file gives none, and for each name.

/** @import { Layout } from "../types.js" */

/** @typedef {{name: string, width: number, height: number, layout: Layout | null, peers: string[]}} Part */
/** @typedef {{left: number, top: number, right: number, bottom: number}} Box */

const GAP = { x: 44, y: 36 };
/** Width over height of the room that a machine is drawn in. */
const ASPECT = 1.7;

/**
 * Gives every part a layout. Those without one go below the rest: as a tree along their links if that
 * has a useful shape, and otherwise in rows.
 * @param {Part[]} parts
 * @returns {{layouts: Map<string, Layout>, links: [string, string][]}} `links` are the branches of the tree.
 */
export function arrange(parts) {
  const loose = parts.filter((part) => !part.layout);
  /** @type {Map<string, Layout>} */
  const layouts = new Map(parts.flatMap(({ name, layout }) => (layout ? [[name, layout]] : [])));
  const fixed = around(parts.flatMap((part) => (part.layout ? [boxOf(part, part.layout)] : [])));
  const tree = asTree(loose);
  const isUseful = tree.width < tree.height * ASPECT * 3 && tree.height < tree.width * 1.2;
  const [left, top] = layouts.size > 0 ? [fixed.left, fixed.bottom + GAP.y] : [0, 0];
  for (const [part, [x, y]] of isUseful ? tree.centres : inRows([...tree.centres.keys()], fixed.right - fixed.left)) {
    layouts.set(part.name, { x: left + x, y: top + y, rotate: 0, scale: 1 });
  }
  return { layouts, links: isUseful ? tree.links : [] };
}

/** @param {Part[]} parts */
function asTree(parts) {
  const left = new Map(parts.map((part) => [part.name, part]));
  const linked = new Set(parts.flatMap((part) => part.peers));
  /** @type {Map<Part, number[]>} */
  const centres = new Map();
  /** @type {[string, string][]} */
  const links = [];
  let [width, height] = [0, 0];
  /**
   * Places a part and all behind it, and returns the height that they take.
   * @type {(part: Part, x: number, y: number) => number}
   */
  const place = (part, x, y) => {
    const children = [...new Set(part.peers)].flatMap((peer) => left.get(peer) ?? []);
    children.sort((a, b) => Math.sign(b.peers.length) - Math.sign(a.peers.length));
    for (const { name } of children) left.delete(name);
    const first = centres.size;
    centres.set(part, []);
    let below = 0;
    for (const child of children) {
      links.push([part.name, child.name]);
      below += place(child, x + part.width + GAP.x, y + below);
    }
    const taken = Math.max(below, part.height + GAP.y);
    for (const centre of [...centres.values()].slice(first + 1)) centre[1] += (taken - below) / 2;
    centres.set(part, [x + part.width / 2, y + (taken - GAP.y) / 2]);
    width = Math.max(width, x + part.width);
    return taken;
  };
  for (const part of [...parts.filter(({ name }) => !linked.has(name)), ...parts]) {
    if (left.delete(part.name)) height += place(part, 0, height);
  }
  return { centres, links, width, height };
}

/**
 * @param {Part[]} parts
 * @param {number} room A width that is there anyway.
 */
function inRows(parts, room) {
  const area = parts.reduce((sum, part) => sum + (part.width + GAP.x) * (part.height + GAP.y), 0);
  const width = Math.max(room, Math.sqrt(area * ASPECT) * 1.15);
  /** @type {Map<Part, number[]>} */
  const centres = new Map();
  let [x, y, tallest] = [0, 0, 0];
  for (const part of parts) {
    if (x > 0 && x + part.width > width) [x, y, tallest] = [0, y + tallest + GAP.y, 0];
    centres.set(part, [x + part.width / 2, y + part.height / 2]);
    [x, tallest] = [x + part.width + GAP.x, Math.max(tallest, part.height)];
  }
  return centres;
}

/**
 * The upright box around a placed picture.
 * @param {{width: number, height: number}} part
 * @param {Layout} layout
 * @returns {Box}
 */
export function boxOf({ width, height }, { x, y, rotate, scale }) {
  const [cos, sin] = [Math.cos, Math.sin].map((ratio) => Math.abs(ratio((rotate * Math.PI) / 180)));
  const [across, down] = [((width * cos + height * sin) * scale) / 2, ((width * sin + height * cos) * scale) / 2];
  return { left: x - across, top: y - down, right: x + across, bottom: y + down };
}

/**
 * @param {Box[]} boxes
 * @returns {Box}
 */
export function around(boxes) {
  if (boxes.length === 0) return { left: 0, top: 0, right: 0, bottom: 0 };
  const [left, top] = [Math.min(...boxes.map((box) => box.left)), Math.min(...boxes.map((box) => box.top))];
  return { left, top, right: Math.max(...boxes.map((box) => box.right)), bottom: Math.max(...boxes.map((box) => box.bottom)) };
}

/**
 * The first free place for a name: below its picture, above or beside it, and beside first if it is
 * tall. Where there is none, the name goes over the foot of the picture and is `crowded`.
 * @param {Box} box
 * @param {number} width
 * @param {number} height
 * @param {Box[]} taken
 */
export function placeLabel(box, width, height, taken) {
  const [x, y, gap] = [(box.left + box.right - width) / 2, (box.top + box.bottom - height) / 2, height / 5];
  const isTall = box.bottom - box.top > 2 * (box.right - box.left);
  const corners = [
    ...(isTall ? [[box.right + gap, (box.top + y) / 2]] : []),
    [x, box.bottom + gap],
    [x, box.top - gap - height],
    [box.right + gap, y],
    [box.left - gap - width, y],
    [box.left, box.bottom + gap],
    [box.right - width, box.bottom + gap],
    [box.left, box.top - gap - height],
    [box.right - width, box.top - gap - height],
    [x, box.bottom - height],
  ];
  const places = corners.map(([left, top]) => ({ left, top, right: left + width, bottom: top + height }));
  const overlap = (/** @type {Box} */ a, /** @type {Box} */ b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const free = places.find((place) => !taken.some((other) => overlap(place, other)));
  return { ...(free ?? places[places.length - 1]), crowded: !free };
}
