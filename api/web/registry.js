// The registered hosts and subsystems, and what one host sees.
import {get} from "./api.js";
import {
  address,
  badge,
  bar,
  card,
  code,
  endpoint,
  faint,
  h,
  link,
  name,
  note,
  short,
  some,
  table,
} from "./dom.js";
import {paged, region, searchBox} from "./widgets.js";

const ROWS = 50;

/** @param {string} nqn @param {string | null} ip */
export const hostLink = (nqn, ip) => link(code(nqn), "host", {nqn, ip});
/**
 * The address by which zones know a host.
 * @param {Entry} entry
 */
export const ipOf = entry => (entry.trtype === "fc" ? null : entry.traddr);
/** @param {Entry} entry */
export const labelOf = entry => entry.symbolic_name || (entry.source === "cdc" ? "" : entry.entity_name);
/** @param {Entry} entry */
const lost = entry => entry.ncc && badge("not connected", "warn");
/** @param {ZoneName} zone */
const zoneLink = ({zone, group, originator}) =>
  link([name(group), " / ", name(zone)], "group", {name: group, originator, zone});

/**
 * @param {string} title @param {string[]} headings @param {(entry: Entry) => Child[]} row
 * @param {string} empty @returns {Page}
 */
function listPage(title, headings, row, empty) {
  return (_, live) => {
    const search = searchBox("Search by NQN, address or name", () => list.restart());
    const list = paged(
      cursor => get(`v1/${title.toLowerCase()}`, {limit: ROWS, cursor, search: search.value.trim()}),
      (/** @type {Entry[]} */ items) =>
        table(headings, items.map(row), search.value ? "Nothing matches." : empty),
    );
    return [h("h1", {}, title), card("", bar(search), live(list))];
  };
}

export const hostsPage = listPage(
  "Hosts",
  ["NQN", "Name", "Address", "Software", "Source"],
  host => [
    hostLink(host.nqn, ipOf(host)),
    name(labelOf(host)),
    short(code(host.traddr)),
    name(host.entity_version),
    [badge(host.source === "host" ? "registered" : host.source), lost(host)],
  ],
  "No host has connected or registered yet.",
);

export const subsystemsPage = listPage(
  "Subsystems",
  ["NQN", "Name", "Transport", "Address", "Source"],
  port => [
    code(port.nqn),
    name(labelOf(port)),
    port.trtype,
    short(code(endpoint(port))),
    [badge(port.source), lost(port)],
  ],
  "No subsystem is registered yet. Add a DDC to pull from with cdcctl ddc add.",
);

/** @param {View} view */
function verdict({subsystem, items}) {
  if (!subsystem) return null;
  if (!subsystem.visible) {
    return [
      note(["The host does not see ", code(subsystem.nqn), "."], "warn"),
      some(
        subsystem.reasons.map(it => name(it.detail)),
        20,
      ),
    ];
  }
  return [note(["The host sees ", code(subsystem.nqn), "."], "good"), ports(items)];
}

/** @param {View["items"]} items */
function ports(items) {
  return table(
    ["Subsystem", "Name", "Address", "Through"],
    items.map(port => [
      code(port.nqn),
      name(labelOf(port)),
      [short(code(endpoint(port))), " ", lost(port)],
      port.zones.length ? some(port.zones.map(zoneLink), 5) : faint("zoning is off"),
    ]),
    "This host sees no subsystem.",
  );
}

/** @type {Page} */
export function hostPage(parameters, live) {
  const [host, ip, subsystem] = ["nqn", "ip", "subsystem"].map(key => parameters.get(key) || "");
  const wanted = h("input", {
    class: "wide",
    value: subsystem,
    required: true,
    "aria-label": "A subsystem's NQN",
    placeholder: "A subsystem's NQN",
  });
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    location.hash = address("host", {nqn: host, ip, subsystem: wanted.value.trim()});
  }
  const zones = region(async () => {
    /** @type {View} */
    const view = await get("v1/view", {host, ip, limit: 1});
    return view.zones.length ? some(view.zones.map(zoneLink), 20) : faint("The host is in no active zone.");
  });
  return [
    h("h1", {}, name(host), ip && faint(" at ", ip)),
    card(
      "Why does it see a subsystem, or not?",
      h("form", {submit}, bar(wanted, h("button", {}, "Explain"))),
      subsystem && live(region(async () => verdict(await get("v1/view", {host, ip, subsystem})))),
    ),
    card("What it sees", live(paged(cursor => get("v1/view", {host, ip, limit: ROWS, cursor}), ports))),
    card("Its zones", live(zones)),
  ];
}
