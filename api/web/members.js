// Showing members, and editing those of a zone or an alias by picking registered endpoints.
import {all, get} from "./api.js";
import {badge, bar, button, code, endpoint, faint, fill, h, name, short, some, table} from "./dom.js";
import {labelOf} from "./registry.js";
import {ask, mentions, paged, searchBox, slice} from "./widgets.js";

const ROWS = 5;

/** @param {Member} member */
function describe({role, alias, nqn, vendor_type: vendor, protocol, ...rest}) {
  if (vendor) return [badge("vendor"), faint("type ", vendor)];
  const fields = Object.entries(protocol === "udp" ? {...rest, protocol} : rest).map(pair => pair.join(" "));
  return [badge(role || "alias"), code(alias || nqn || ""), " ", faint(fields.join(", "))];
}

/** @param {Member[]} members */
export const memberList = members => (members.length ? some(members.map(describe), 6) : faint("no members"));

/** @param {Member} member */
const keyOf = member => JSON.stringify(Object.entries(member).sort());

/** @param {string} role @param {Entry} entry @param {(member: Member) => void} add */
function choice(role, entry, add) {
  const port = role === "subsystem" ? {port: Number(entry.trsvcid)} : {};
  return [
    [code(entry.nqn), h("br"), faint(name(labelOf(entry)), " ", endpoint(entry))],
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
  const search = searchBox("Search, or type a whole NQN", () => list.restart());
  search.addEventListener("keydown", event => event.key === "Enter" && event.preventDefault());

  /** @param {string | null} cursor @returns {Promise<List<Child[]>>} */
  async function load(cursor) {
    const role = kind.value,
      text = search.value.trim();
    if (role === "alias") {
      const names = (await all("v1/zoning/aliases"))
        .map(alias => alias.name)
        .filter(alias => mentions(text, alias));
      return slice(
        names.map(alias => [code(alias), button("Add", () => add({alias}), {"aria-label": `Add ${alias}`})]),
        cursor,
        ROWS,
      );
    }
    /** @type {List<Entry>} */
    const {items, next} = await get(`v1/${role}s`, {limit: ROWS, cursor, search: text});
    if (!items.length && text.startsWith("nqn.")) {
      return {
        items: [
          [
            [code(text), h("br"), faint("has not registered")],
            button(`Add this ${role}`, () => add({role, nqn: text})),
          ],
        ],
        next,
      };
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
        : ["Added ", name(member.alias || member.nqn || ""), "."],
    );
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
