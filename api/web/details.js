// One host or subsystem: its name, who sees what and why, and where it is used.
import {get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {address, badge, bar, card, code, endpoint, faint, h, link, note, short, some, table} from "./dom.js";
import {form} from "./forms.js";
import {hostLink, named, namesOf, prose, resolve, subsystemLink} from "./names.js";
import {addPort, portCommands} from "./ports.js";
import {flags} from "./registry.js";
import {usesOf, zoneLink} from "./uses.js";
import {action, paged, region} from "./widgets.js";

const ROWS = 50;

/** @param {string} nqn */
async function rename(nqn) {
  const item = (await namesOf([nqn])).get(nqn);
  const given = item && item.source === "admin" ? item.name : "";
  const {element, values} = form({name: {label: "Name", value: given, required: !given}});
  const route = path`v1/names/${nqn}`;
  await change({
    title: "Name it",
    verb: "Save",
    form: [h("p", {class: "faint"}, "Shown and accepted in place of ", code(nqn), "."), element],
    shows: "harm",
    style: "narrow",
    call: () => (values().name ? {method: "PUT", route, body: values()} : {method: "DELETE", route}),
  });
}

/** @param {"host" | "subsystem"} role @param {string} old */
function replace(role, old) {
  const {element, labels, values} = form({new: {label: "New NQN", required: true}});
  const help = "It takes this one's place in every alias and zone, active ones too, and gets its name.";
  return change({
    title: ["Replace ", named(old)],
    verb: "Replace",
    form: [h("p", {class: "faint"}, help), element],
    labels,
    shows: "harm",
    call: async () => ({method: "POST", route: "v1/zoning/replace", body: {old, new: await resolve(values().new)}}),
    done: async () => (location.hash = address(role, {nqn: await resolve(values().new)})),
  });
}

/** @param {"host" | "subsystem"} role @param {string} nqn @param {Child} after @param {Child} status */
function heading(role, nqn, after, status) {
  return [
    h("h1", {}, faint(role === "host" ? "Host " : "Subsystem "), named(nqn), after),
    bar(
      code(nqn),
      status,
      may("editor") && [action("Set the name", () => rename(nqn)), action("Replace it", () => replace(role, nqn))],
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

/** @param {View["items"]} items @param {boolean} byAddress */
function ports(items, byAddress = false) {
  return table(
    ["Subsystem", "Transport", "Address", "Through", ...(byAddress ? ["Seen from"] : [])],
    items.map(port => [
      subsystemLink(port.nqn),
      port.trtype,
      [short(code(endpoint(port))), " ", flags(port)],
      through(port.zones),
      ...(byAddress ? [some((port.from || []).map(ip => short(code(ip))), 4)] : []),
    ]),
    "This host sees no subsystem.",
  );
}

/**
 * A page goes by the address that a host connects from. One that it has left says nothing of what it reads now.
 * @param {View} view
 */
export function addressesInUse({addresses}) {
  const connected = addresses.filter(it => it.connected);
  return (connected.length ? connected : addresses).map(it => it.ip);
}

/** @param {View} view @param {string} from */
function verdict({subsystem, items, hints}, from) {
  if (!subsystem) return null;
  const who = from ? `From ${from}, the host` : "The host";
  const why = some([...subsystem.reasons, ...hints].map(it => prose(it.detail)), 20);
  if (subsystem.visible) return [note([who, " sees ", named(subsystem.nqn), "."], "good"), ports(items), why];
  return [note([who, " does not see ", named(subsystem.nqn), "."], "warn"), why];
}

/**
 * One verdict for each address.
 * @param {string} host @param {string} ip @param {string} typed
 */
async function explain(host, ip, typed) {
  const subsystem = await resolve(typed);
  /** @type {View} */
  const view = await get("v1/view", {host, ip, subsystem});
  if (view.addresses.length < 2) return verdict(view, "");
  const used = addressesInUse(view);
  const views = await Promise.all(used.map(from => get("v1/view", {host, ip: from, subsystem})));
  const left = view.addresses.map(it => it.ip).filter(it => !used.includes(it));
  return [
    views.map((own, place) => verdict(own, used[place])),
    left.length > 0 &&
      bar(faint("It is not connected now from:"), left.map(it => link(it, "host", {nqn: host, ip: it, subsystem}))),
  ];
}

/** @param {string} host @param {string} ip */
function sight(host, ip) {
  /** @type {string[]} */
  let used = [];
  let several = false;
  /** @param {string | null} cursor */
  async function load(cursor) {
    /** @type {View} */
    const view = await get("v1/view", {host, ip, limit: ROWS, cursor});
    [used, several] = [addressesInUse(view), view.addresses.length > 1];
    const items = view.items.map(it => ({...it, from: (it.from || []).filter(from => used.includes(from))}));
    return {...view, items: items.filter(it => !several || it.from.length)};
  }
  return paged(load, items => ports(items, several), "paths");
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
  return [
    live(head),
    card(
      "Why does it see a subsystem, or not?",
      h("form", {submit}, bar(wanted, h("button", {}, "Explain"))),
      subsystem && live(region(() => explain(host, ip, subsystem))),
    ),
    card("What it sees", live(sight(host, ip))),
    card("Where it is used", live(usesOf({nqn: host}))),
  ];
}

/** @param {Entry[]} items */
function ownPorts(items) {
  return table(
    ["Transport", "Address", "Source", ""],
    items.map(port => [
      port.trtype,
      short(code(endpoint(port))),
      [badge(port.source), port.owner && [named(port.owner), " "], flags(port)],
      may("editor") && portCommands(port),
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
    card(
      "Its ports",
      live(paged(cursor => get("v1/subsystems", {nqn, limit: ROWS, cursor}), ownPorts)),
      may("editor") && bar(action("Add a port", () => addPort(nqn))),
    ),
    card("Who sees it", live(seers)),
    card("Where it is used", live(usesOf({nqn}))),
  ];
}
