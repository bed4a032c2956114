// Showing members, and editing those of a zone or an alias by picking registered endpoints.
import {all} from "./api.js";
import {badge, bar, button, endpoint, faint, fill, h, link, name, short, some, table} from "./dom.js";
import {applyNames, matcher, named, resolve, searchEntries} from "./names.js";
import {ask, paged, searchBox, slice} from "./widgets.js";

const ROWS = 6;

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

/** @param {boolean} withAliases @param {(member: Member) => void} add */
function picker(withAliases, add) {
  const kind = h(
    "select",
    {"aria-label": "Kind of member", change: () => list.restart()},
    h("option", {value: "host"}, "Hosts"),
    h("option", {value: "subsystem"}, "Subsystems"),
    withAliases && h("option", {value: "alias"}, "Aliases"),
  );
  const search = searchBox("Search, or type a whole name or NQN", () => list.restart());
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
    const {items, next} = await searchEntries(role === "host" ? "hosts" : "subsystems", text, {limit: ROWS, cursor});
    const nqn = items.length ? "" : await resolve(text);
    if (nqn.startsWith("nqn.")) {
      const unknown = [named(nqn), h("br"), faint(`has not registered as a ${role}`)];
      return {items: [[unknown, button(`Add this ${role}`, () => add({role, nqn}))]], next};
    }
    return {items: items.map(entry => choice(role, entry, add)), next};
  }
  const list = paged(load, rows => table(["Registered", ""], rows, "Nothing matches."));
  return h("div", {}, bar(kind, search), list.element);
}

/**
 * @param {"zone" | "alias"} kind
 * @param {Named | null} original null for a new one
 * @param {(edited: Named) => Promise<unknown>} save
 */
export function editMembers(kind, original, save) {
  const members = new Map((original ? original.members : []).map(member => [keyOf(member), member]));
  const title = h("input", {
    class: "wide",
    required: true,
    maxlength: "123",
    value: original ? original.name : "",
    readonly: original !== null,
  });
  const enforced = h("input", {type: "checkbox", checked: Boolean(original && original.fabric_enforced)});
  /** @type {Paged} */
  const list = paged(
    async cursor => slice([...members], cursor, 100),
    items =>
      table(
        ["Members", ""],
        items.map(([key, member]) => [
          describe(member),
          button("Remove", () => members.delete(key) && list.refresh()),
        ]),
        "No members yet. Pick some from the list.",
      ),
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
    list.refresh();
  }
  return ask(
    `${original ? "Edit" : "New"} ${kind}`,
    [
      bar(
        h("label", {}, "Name ", title),
        kind === "zone" && h("label", {}, enforced, short(" Fabric Enforced")),
      ),
      h("div", {class: "halves"}, list.element, picker(kind === "zone", add)),
      count,
    ],
    "Save",
    () =>
      save({
        ...original,
        name: title.value.trim(),
        members: [...members.values()],
        ...(kind === "zone" && {fabric_enforced: enforced.checked}),
      }),
  );
}
