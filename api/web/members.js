// Showing members, and editing those of a zone or an alias by picking registered endpoints.
import {all, get} from "./api.js";
import {badge, bar, button, endpoint, faint, fill, h, link, name, short, some, table} from "./dom.js";
import {applyNames, matcher, named, resolve} from "./names.js";
import {paged, searchBox, slice} from "./widgets.js";

const ROWS = 6;
const ADDRESS = /^(\d+\.){3}\d+$|^[\da-f]*:[\da-f]*:[\da-f:.]*$/i;

/** @param {Member} member @param {boolean} linked */
export function describe({role, alias, nqn, vendor_type: vendor, protocol, ...rest}, linked = false) {
  if (vendor) return [badge("vendor"), faint("type ", vendor)];
  const fields = Object.entries(protocol === "udp" ? {...rest, protocol} : rest).map(pair => pair.join(" "));
  const label = alias ? name(alias) : nqn && named(nqn);
  return [
    badge(role || "alias"),
    linked && label ? link(label, role || "alias", {name: alias, nqn}) : label,
    " ",
    faint(fields.join(", ")),
  ];
}

/** @param {Member[]} members */
export const memberList = (members, most = 6) =>
  members.length ? some(members.map(member => describe(member, true)), most) : faint("no members");

/** @param {Member} member */
const keyOf = member => JSON.stringify(Object.entries(member).sort());

/** @param {string} role @param {Entry} entry @param {(member: Member) => void} add */
function choice(role, entry, add) {
  const port = role === "subsystem" ? {port: Number(entry.trsvcid)} : {};
  return [
    [named(entry.nqn), h("br"), faint(entry.trtype, " ", endpoint(entry))],
    bar(
      button("Add", () => add({role, nqn: entry.nqn}), {"aria-label": `Add ${entry.nqn}`}),
      entry.trtype === "tcp" &&
        button(
          "This address only",
          () => add({role, nqn: entry.nqn, ip: entry.traddr, protocol: "tcp", ...port}),
          {"aria-label": `Add ${entry.nqn} at ${endpoint(entry)}`},
        ),
    ),
  ];
}

/**
 * The row for just what was typed, which need not have registered, nor be on this page of the list.
 * @param {string} role @param {string} text @param {Entry[]} listed @param {(member: Member) => void} add
 * @returns {Promise<Child[][]>}
 */
async function typed(role, text, listed, add) {
  if (ADDRESS.test(text))
    return [[`Any ${role} at ${text}`, button("Add this address", () => add({role, ip: text, protocol: "tcp"}))]];
  const nqn = await resolve(text);
  if (!nqn.startsWith("nqn.") || listed.some(entry => entry.nqn === nqn)) return [];
  const {items} = await get(`v1/${role}s`, {nqn, limit: ROWS});
  const unknown = [named(nqn), h("br"), faint(`has not registered as a ${role}`)];
  return items.length
    ? items.map((/** @type {Entry} */ entry) => choice(role, entry, add))
    : [[unknown, button(`Add this ${role}`, () => add({role, nqn}))]];
}

/** @param {boolean} withAliases @param {(member: Member) => void} add */
function picker(withAliases, add) {
  const kind = h(
    "select",
    {"aria-label": "Kind of member", change: () => list.restart()},
    h("option", {value: "host"}, "Hosts"),
    h("option", {value: "subsystem"}, "Subsystems"),
    withAliases && h("option", {value: "alias"}, "Aliases"),
  );
  const search = searchBox("Search, or type a whole name or NQN", () => list.restart(), null);
  search.addEventListener("keydown", event => event.key === "Enter" && event.preventDefault());

  /** @param {string | null} cursor @returns {Promise<List<Child[]>>} */
  async function load(cursor) {
    const role = kind.value,
      text = search.value.trim();
    if (role === "alias") {
      const names = (await all("v1/zoning/aliases"))
        .map(alias => alias.name)
        .filter(await matcher(text));
      return slice(
        names.map(alias => [name(alias), button("Add", () => add({alias}), {"aria-label": `Add ${alias}`})]),
        cursor,
        ROWS,
      );
    }
    /** @type {List<Entry>} */
    const {items, next} = await get(`v1/${role}s`, {search: text, limit: ROWS, cursor});
    const first = cursor ? [] : await typed(role, text, items, add);
    return {items: [...first, ...items.map(entry => choice(role, entry, add))], next};
  }
  const list = paged(load, rows => table(["To add", ""], rows, "Nothing matches. An address can be added too."), null);
  return h("div", {}, bar(kind, search), list.element);
}

/**
 * @param {"zone" | "alias"} kind
 * @param {Named | null} original null for a new one
 */
export function memberForm(kind, original) {
  const members = new Map((original ? original.members : []).map(member => [keyOf(member), member]));
  const title = h("input", {
    class: "wide",
    required: true,
    maxlength: "123",
    value: original ? original.name : "",
    readonly: original !== null,
  });
  const enforced = h("input", {type: "checkbox", checked: Boolean(original && original.fabric_enforced)});
  const filter = searchBox("Filter the members", () => list.restart(), null);
  filter.addEventListener("keydown", event => event.key === "Enter" && event.preventDefault());
  function edited() {
    title.dispatchEvent(new Event("change", {bubbles: true}));
    list.refresh();
  }
  /** @type {Paged} */
  const list = paged(
    async cursor => slice([...members].filter(await matcher(filter.value)), cursor, 100),
    items =>
      table(
        ["Members", ""],
        items.map(([key, member]) => [
          describe(member),
          button("Remove", () => members.delete(key) && edited()),
        ]),
        members.size ? "No member matches." : "No members yet. Pick some from the list.",
      ),
    null,
  );
  const count = h("span", {class: "faint", role: "status"});
  /** @param {Member} member */
  function add(member) {
    fill(
      count,
      members.has(keyOf(member))
        ? "That is a member already."
        : ["Added ", describe(member)],
    );
    applyNames(count);
    members.set(keyOf(member), member);
    edited();
  }
  return {
    element: [
      bar(
        h("label", {}, "Name ", title),
        kind === "zone" && h("label", {}, enforced, short(" Fabric Enforced")),
      ),
      h("div", {class: "halves"}, h("div", {}, bar(filter), list.element), picker(kind === "zone", add)),
      count,
    ],
    /** @returns {Named} */
    value: () => ({
      ...original,
      name: title.value.trim(),
      members: [...members.values()],
      ...(kind === "zone" && {fabric_enforced: enforced.checked}),
    }),
  };
}
