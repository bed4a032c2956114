// What a change does, shown the same way in previews, differences and the audit log.
import {badge, endpoint, faint, h, name, short, some, table} from "./dom.js";
import {describe} from "./members.js";
import {named} from "./names.js";
import {paged, slice} from "./widgets.js";

const ROWS = 25;
const ACTIONS = {add: ["added", "good"], change: ["changed", "warn"], remove: ["removed", "bad"]};

/** @param {Edit} edit */
export const editBadge = edit => badge(ACTIONS[edit.action][0], ACTIONS[edit.action][1]);

/** @param {Edit} edit @param {number} most */
export function editLines({added, removed, fields}, most) {
  return some(
    [
      ...removed.map(member => h("del", {}, describe(member))),
      ...added.map(member => h("ins", {}, describe(member))),
      ...Object.entries(fields || {}).map(([key, [was, is]]) =>
        faint(`${key}: ${JSON.stringify(was || false)} → ${JSON.stringify(is || false)}`),
      ),
    ],
    most,
  );
}

/**
 * @param {{edits: Edit[], edit_count?: number}} change
 * @param {string} empty
 * @returns {Child}
 */
export function editTable({edits, edit_count: count = 0}, empty) {
  const mixed = edits.some(edit => edit.active) && edits.some(edit => edit.active === false);
  /** @param {Edit} edit */
  const copy = edit => mixed && edit.kind === "zone" && faint(edit.active ? " (active)" : " (configured)");
  return [
    table(
      ["Zone or alias", "Members"],
      edits.map(edit => [[editBadge(edit), faint(edit.kind, " "), name(edit.name), copy(edit)], editLines(edit, 8)]),
      empty,
    ),
    count > edits.length && h("p", {class: "faint"}, "These are ", edits.length, " of ", count, " edits."),
  ];
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => string} keyOf
 */
function grouped(items, keyOf) {
  /** @type {Map<string, T[]>} */
  const groups = new Map();
  for (const item of items) {
    const group = groups.get(keyOf(item)) || [];
    group.push(item);
    groups.set(keyOf(item), group);
  }
  return [...groups.values()];
}

/** @param {Path[]} paths @param {string[]} last the subsystems to which no path is left */
function pathList(paths, last = []) {
  return some(
    grouped(paths, port => port.nqn).map(ports => [
      named(ports[0].nqn),
      " ",
      last.includes(ports[0].nqn) && badge("loses a last path", "bad"),
      h("div", {class: "faint"}, ports.map(port => [short(port.trtype, " ", endpoint(port)), " "])),
    ]),
    6,
  );
}

/** @param {HostEffect[]} addresses of one NQN */
function hostLine(addresses) {
  return [
    addresses[0].nqn ? named(addresses[0].nqn) : "any host",
    " ",
    faint(addresses.flatMap(host => host.ip || []).join(", ")),
    " ",
    addresses.some(host => host.connected) && badge("connected"),
  ];
}

/**
 * Hosts that fare alike share a row, and those that are harmed come first.
 * @param {HostEffect[]} hosts
 */
export function effectTable(hosts) {
  /** @param {HostEffect} host */
  const harm = host => Math.sign(host.loses_last_path_to.length) + Math.sign(host.lost.length);
  const rows = grouped(hosts, host => JSON.stringify([host.gained, host.lost, host.loses_last_path_to]));
  rows.sort((a, b) => harm(b[0]) - harm(a[0]));
  return paged(
    async cursor => slice(rows, cursor, ROWS),
    items =>
      table(
        ["Hosts", "Gain", "Lose"],
        items.map(alike => [
          some(grouped(alike, host => host.nqn || "").map(hostLine), 6),
          pathList(alike[0].gained),
          pathList(alike[0].lost, alike[0].loses_last_path_to),
        ]),
        "No host gains or loses a path.",
      ),
    null,
  ).element;
}

/** @param {AuditPath[]} paths @returns {HostEffect[]} */
export function effectsOf(paths) {
  return grouped(paths, path => `${path.host}\n${path.ip}`).map(own => {
    /** @param {string} wanted */
    const ports = wanted =>
      own
        .filter(path => path.change === wanted)
        .map(({subsystem, trtype, traddr, trsvcid}) => ({nqn: subsystem, trtype, traddr, trsvcid}));
    const [{host, ip}] = own;
    return {nqn: host, ip, connected: false, gained: ports("gained"), lost: ports("lost"), loses_last_path_to: []};
  });
}

/** @param {{paths_gained?: number, paths_lost?: number}} change */
export const totals = ({paths_gained: gained = 0, paths_lost: lost = 0}) => [
  "Paths gained: ",
  h("strong", {}, gained),
  ". Paths lost: ",
  h("strong", {}, lost),
  ".",
];
