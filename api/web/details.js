// One host or subsystem: its name, who sees what and why, and where it is used.
import {get, may, path, send} from "./api.js";
import {address, badge, bar, card, code, endpoint, faint, h, link, note, short, some, table} from "./dom.js";
import {hostLink, named, namesOf, prose, resolve, subsystemLink} from "./names.js";
import {review} from "./preview.js";
import {flags} from "./registry.js";
import {usesOf, zoneLink} from "./uses.js";
import {action, askText, paged, region} from "./widgets.js";

const ROWS = 50;

/** @param {string} nqn */
async function rename(nqn) {
  const item = (await namesOf([nqn])).get(nqn);
  const given = item && item.source === "admin" ? item.name : "";
  await askText("Name it", ["Shown and accepted in place of ", code(nqn), "."], given, "Save", async text => {
    if (text) await send("PUT", path`v1/names/${nqn}`, {body: {name: text}});
    else if (given) await send("DELETE", path`v1/names/${nqn}`);
  });
}

/** @param {"host" | "subsystem"} role @param {string} nqn @param {Child} after @param {Child} status */
function heading(role, nqn, after, status) {
  return [
    h("h1", {}, faint(role === "host" ? "Host " : "Subsystem "), named(nqn), after),
    bar(
      code(nqn),
      status,
      may("zoning") && action("Set the name", () => rename(nqn)),
      link("Its timeline", "timeline", {[role]: nqn}),
      link("Its changes in the audit log", "audit", {[role]: nqn}),
    ),
  ];
}

/** @param {Reason[]} hints */
const hintNotes = hints => hints.map(hint => note(prose(hint.detail), "warn"));
/** @param {ZoneName[]} zones */
const through = zones => (zones.length ? some(zones.map(zoneLink), 5) : faint("no zone is needed"));
/** @param {{known: boolean, connected: boolean}} host */
const presence = ({known, connected}) =>
  connected ? badge("connected", "good") : badge(known ? "not connected" : "never seen", "warn");

/** @param {View["items"]} items */
function ports(items) {
  return table(
    ["Subsystem", "Transport", "Address", "Through"],
    items.map(port => [
      subsystemLink(port.nqn),
      port.trtype,
      [short(code(endpoint(port))), " ", flags(port)],
      through(port.zones),
    ]),
    "This host sees no subsystem.",
  );
}

/** @param {View} view */
function verdict({subsystem, items, hints}) {
  if (!subsystem) return null;
  if (subsystem.visible) return [note(["The host sees ", named(subsystem.nqn), "."], "good"), ports(items)];
  return [
    note(["The host does not see ", named(subsystem.nqn), "."], "warn"),
    some([...subsystem.reasons, ...hints].map(it => prose(it.detail)), 20),
  ];
}

/** @type {Page} */
export function hostPage(parameters, live) {
  const [host, ip, subsystem] = ["nqn", "ip", "subsystem"].map(key => parameters.get(key) || "");
  const label = "A subsystem's name or NQN";
  const wanted = h("input", {class: "wide", value: subsystem, required: true, "aria-label": label, placeholder: label});
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    location.hash = address("host", {nqn: host, ip, subsystem: wanted.value.trim()});
  }
  const head = region(async () => {
    /** @type {View} */
    const view = await get("v1/view", {host, ip, limit: 1});
    const addresses = [...new Set(view.addresses.map(it => it.ip))];
    const status = [
      presence(view),
      ip ? link("All its addresses", "host", {nqn: host}) : addresses.map(it => link(it, "host", {nqn: host, ip: it})),
    ];
    return [
      heading("host", host, ip && faint(" at ", ip), status),
      bar(view.zones.length ? ["Active zones:", view.zones.slice(0, 20).map(zoneLink)] : "It is in no active zone."),
      !subsystem && hintNotes(view.hints),
    ];
  });
  const explain = async () => verdict(await get("v1/view", {host, ip, subsystem: await resolve(subsystem)}));
  return [
    live(head),
    card(
      "Why does it see a subsystem, or not?",
      h("form", {submit}, bar(wanted, h("button", {}, "Explain"))),
      subsystem && live(region(explain)),
    ),
    card("What it sees", live(paged(cursor => get("v1/view", {host, ip, limit: ROWS, cursor}), ports))),
    card("Where it is used", live(usesOf({nqn: host}))),
  ];
}

/** @param {Entry} port @param {string} verb @param {string} method @param {string} tail */
function portAction(port, verb, method, tail = "") {
  const call = () => ({method, route: `v1/subsystems/${port.id}${tail}`});
  return action(verb, () => review(verb, [`${verb} the port ${endpoint(port)} of `, named(port.nqn)], call), {
    "aria-label": `${verb} ${endpoint(port)}`,
    "data-id": String(port.id),
  });
}

/** @param {Entry[]} items */
function ownPorts(items) {
  return table(
    ["Transport", "Address", "Source", ""],
    items.map(port => [
      port.trtype,
      short(code(endpoint(port))),
      [badge(port.source), port.owner && [named(port.owner), " "], flags(port)],
      may("admin") &&
        bar(port.approvable && portAction(port, "Approve", "POST", "/approve"), portAction(port, "Remove", "DELETE")),
    ]),
    "No port of it is registered.",
  );
}

/** @type {Page} */
export function subsystemPage(parameters, live) {
  const nqn = parameters.get("nqn") || "";
  /** @type {Reason[]} */
  let hints = [];
  const seers = paged(
    async cursor => {
      const page = await get("v1/who-sees", {subsystem: nqn, limit: ROWS, cursor});
      hints = page.hints;
      return page;
    },
    (/** @type {Seer[]} */ items) => [
      table(
        ["Host", "Address", "State", "Paths", "Through"],
        items.map(host => [
          host.nqn ? hostLink(host.nqn, host.ip) : "any host",
          short(code(host.ip || "any")),
          host.nqn && presence(host),
          host.paths,
          through(host.zones),
        ]),
        "No host sees it.",
      ),
      hintNotes(hints),
    ],
    "hosts",
  );
  return [
    live(region(async () => heading("subsystem", nqn, null, null))),
    card("Its ports", live(paged(cursor => get("v1/subsystems", {nqn, limit: ROWS, cursor}), ownPorts))),
    card("Who sees it", live(seers)),
    card("Where it is used", live(usesOf({nqn}))),
  ];
}
