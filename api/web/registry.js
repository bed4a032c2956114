// The lists of registered hosts and subsystems.
import {get, may} from "./api.js";
import {badge, bar, card, code, endpoint, h, link, name, short, table, time, timeHeading} from "./dom.js";
import {nameOnly, prose} from "./names.js";
import {addPort, drain, drainList} from "./ports.js";
import {action, filterBox, paged, searchBox} from "./widgets.js";

const ROWS = 50;

/** @param {Entry} entry */
export const labelOf = entry => entry.symbolic_name || (entry.source === "cdc" ? "" : entry.entity_name);
/** @param {Entry} entry */
export const flags = entry => [
  entry.ncc && badge("not connected", "warn"),
  entry.enforcement && badge(entry.enforcement, entry.enforcement === "enforced" ? "good" : "warn"),
  entry.enforcement_detail && h("div", {class: "faint"}, prose(entry.enforcement_detail)),
  entry.drained && badge("drained", "warn"),
  entry.held && badge("waits for approval", "warn"),
  entry.warning && h("div", {class: "faint"}, prose(entry.warning)),
];

/** @param {"host" | "subsystem"} page @param {Entry} entry */
const identity = (page, entry) => [nameOnly(entry.nqn, labelOf(entry)), link(code(entry.nqn), page, {nqn: entry.nqn})];

/** @param {Entry} host */
const hostRow = host => [
  ...identity("host", host),
  short(code(host.traddr)),
  name(host.entity_version),
  [badge(host.source === "host" ? "registered" : host.source), flags(host)],
  host.connected_since ? ["connected since ", time(host.connected_since)] : host.last_seen && time(host.last_seen),
];

/** @param {Entry} port */
const portRow = port => [
  ...identity("subsystem", port),
  port.trtype,
  short(code(endpoint(port))),
  [badge(port.source), flags(port)],
];

/** @type {Page} */
export function hostsPage(_, live) {
  const search = searchBox("Search by NQN, address or name", () => list.restart());
  const unzoned = filterBox("unzoned", () => list.restart());
  /** @type {Paged} */
  const list = paged(
    cursor => get("v1/hosts", {search: search.value.trim(), limit: ROWS, cursor, unzoned: unzoned.checked}),
    items =>
      table(
        ["Name", "NQN", "Address", "Software", "Source", timeHeading("Last seen")],
        items.map(hostRow),
        search.value || unzoned.checked ? "Nothing matches." : "No host has connected or registered yet.",
      ),
  );
  return [h("h1", {}, "Hosts"), card("", bar(search, h("label", {}, unzoned, " In no active zone")), live(list))];
}

/** @type {Page} */
export function subsystemsPage(_, live) {
  const search = searchBox("Search by NQN, address or name", () => list.restart());
  const flagged = filterBox("flagged", () => list.restart());
  /** @type {Paged} */
  const list = paged(
    cursor => get("v1/subsystems", {search: search.value.trim(), limit: ROWS, cursor, flagged: flagged.checked}),
    items =>
      table(
        ["Name", "NQN", "Transport", "Address", "Source"],
        items.map(portRow),
        search.value || flagged.checked
          ? "Nothing matches."
          : "No subsystem is registered yet. Add a port or a DDC.",
      ),
  );
  const commands = [action("Add a port", () => addPort("")), action("Drain an address", () => drain(""))];
  return [
    h("h1", {}, "Subsystems"),
    card("", bar(search, h("label", {}, flagged, " With a warning"), may("editor") && commands), live(list)),
    card("Drains", live(drainList())),
  ];
}
