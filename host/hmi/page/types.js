// The shapes of the API's JSON, as far as the page uses them. /api/openapi.json describes them in full.

/**
 * @typedef {"view" | "operate" | "engineer"} Role
 * @typedef {boolean | number | string | null} Value
 * @typedef {{name: string, role: Role, tokens: boolean, simulated: boolean, urls: Record<string, string>}} Session
 *
 * @typedef {object} Status
 * @property {string} machine
 * @property {string} node
 * @property {boolean} live
 * @property {"stopped" | "execute" | "held" | "manual"} state
 * @property {string | null} reason
 * @property {string | null} leader
 * @property {number} time
 * @property {number} revision
 * @property {boolean} insecure
 * @property {Record<string, NodeStatus>} nodes
 * @property {Record<string, ComponentStatus>} components
 * @property {Record<string, {node: string | null, ok: boolean, error: string | null}>} devices
 * @property {Record<string, boolean>} safety
 * @property {Record<string, Value>} forces
 * @property {Alarm[]} alarms
 * @property {Change | null} change
 * @property {Record<string, number>} totals
 */

/**
 * @typedef {{up: boolean, role: string, voter: boolean, drained: boolean, prepared: boolean}} NodeStatus
 * @typedef {{package: string, probation: boolean, steps: number, differed: number, differences: string[]}} Shadow
 *
 * @typedef {object} ComponentStatus
 * @property {string | null} node
 * @property {number} epoch
 * @property {string} package
 * @property {string} version
 * @property {string} digest
 * @property {boolean} available
 * @property {boolean} enabled
 * @property {boolean} busy
 * @property {boolean} held
 * @property {string | null} fault
 * @property {unknown} status
 * @property {Shadow | null} shadow
 * @property {string | null} previous
 */

/**
 * @typedef {{address: string, direction: string, value: Value, quality: string, forced: boolean, names: string[]}} Signal
 * @typedef {{id: string, source: string, text: string, raised: number, active: boolean, acknowledged: boolean}} Alarm
 * @typedef {{id: number, by: string, state: string, reason: string | null, differences: string[]}} Change
 *
 * @typedef {object} Order
 * @property {string} id
 * @property {string} component
 * @property {string} skill
 * @property {Record<string, unknown>} args
 * @property {string} state
 * @property {string} [reason]
 * @property {unknown} progress
 * @property {unknown} outcome
 * @property {string} by
 * @property {number} number
 * @property {number} placed
 * @property {number | null} ended
 */

/**
 * @typedef {{kind: "placed", component: string, node: string, from: string | null, reason: string, outage_micros: number}} Placed
 * @typedef {{kind: "message", from: string, to: string, message: Record<string, Record<string, unknown>>}} Message
 * @typedef {{seq: number | null, time: number}} When
 * @typedef {When & (Placed | Message
 *   | {kind: "state", state: string, reason: string | null}
 *   | {kind: "command", by: string, command: string, refused: string | null}
 *   | {kind: "leader", node: string}
 *   | {kind: "node", node: string, up: boolean}
 *   | {kind: "device", device: string, node: string}
 *   | {kind: "order", order: Order}
 *   | {kind: "alarm", alarm: Alarm}
 *   | {kind: "change", change: Change}
 *   | {kind: "shadow" | "log", component: string, text: string}
 *   | {kind: "signal", address: string, value: Value, quality: string}
 *   | {kind: "status", component: string, status: unknown})} Note
 */

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} type
 * @property {string} doc
 * @property {string | null} unit
 * @property {unknown} default
 * @property {boolean} optional
 * @property {number | null} [min]
 * @property {number | null} [max]
 * @property {string[]} [of]
 */

/**
 * @typedef {{name: string, doc: string, args: Field[], jog?: boolean}} Action A skill or a command.
 * @typedef {{name: string, version: string, doc: string, picture: string | null, commands: Action[]}} Description
 * @typedef {{x: number, y: number, rotate: number, scale: number}} Layout
 *
 * @typedef {object} Component
 * @property {string} package
 * @property {string[]} nodes
 * @property {unknown} given
 * @property {unknown} params
 * @property {Record<string, string[]>} links
 * @property {Record<string, {point: string, direction: string, flip: boolean}>} signals
 * @property {Layout | null} layout
 */

/**
 * @typedef {object} Definition
 * @property {Record<string, Component>} components
 * @property {Record<string, Component>} plant
 * @property {Record<string, {description: Description}>} packages
 * @property {Record<string, {inputs: Record<string, {kind: string}>, outputs: Record<string, {kind: string}>}>} devices
 */

/**
 * @typedef {object} Plant
 * @property {Record<string, {status: unknown, faults: {name: string, doc: string, active: boolean}[], commands: Action[]}>} models
 * @property {Record<string, boolean>} safety
 * @property {Record<string, {plugged: boolean}>} devices
 * @property {{time: number, source: string, text: string}[]} damage
 */

export {};
