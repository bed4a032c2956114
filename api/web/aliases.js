// The aliases, and one alias with its uses and its history.
import {all, find, get, getVersion, may, path} from "./api.js";
import {recordTable} from "./audit.js";
import {change} from "./dialog.js";
import {bar, card, faint, h, name, note, table} from "./dom.js";
import {describe, memberForm, memberList} from "./members.js";
import {matcher} from "./names.js";
import {aliasLink, usesOf} from "./uses.js";
import {action, paged, searchBox, slice} from "./widgets.js";

const ROWS = 25;

/** @param {string} alias */
const route = alias => path`v1/zoning/aliases/${alias}`;

/**
 * An alias is locked only with a ZoneGroup that uses it, so its version guards against another's edit.
 * @param {string | null} alias null for a new one
 */
async function edit(alias) {
  const read = alias ? await getVersion(route(alias)) : {value: null, headers: {"If-None-Match": "*"}};
  const {element, value} = memberForm("alias", read.value);
  const call = () => ({method: "PUT", route: route(value().name), body: value(), headers: read.headers});
  await change({title: alias ? "Edit alias" : "New alias", verb: "Save", form: element, shows: "harm", call});
}

/** @param {string} alias */
async function remove(alias) {
  const {value, headers} = await getVersion(route(alias));
  await change({
    title: ["Delete the alias ", name(alias)],
    verb: "Delete",
    form: memberList(value.members),
    shows: "harm",
    style: "narrow",
    call: () => ({method: "DELETE", route: route(alias), headers}),
  });
}

/** @param {string} alias */
const commands = alias =>
  may("editor") &&
  bar(
    action("Edit", () => edit(alias), {"aria-label": `Edit ${alias}`}),
    action("Delete", () => remove(alias), {"aria-label": `Delete ${alias}`}),
  );

/** @type {Page} */
export function aliasesPage(_, live) {
  const search = searchBox("Filter by name or member", () => list.restart());
  /** @type {Paged} */
  const list = paged(
    async cursor => slice((await all("v1/zoning/aliases")).filter(await matcher(search.value)), cursor, ROWS),
    (/** @type {Named[]} */ items) =>
      table(
        ["Alias", "Members", ""],
        items.map(alias => [aliasLink(alias.name), memberList(alias.members), commands(alias.name)]),
        search.value ? "Nothing matches." : "There is no alias yet.",
      ),
  );
  return [
    h("h1", {}, "Aliases"),
    card(
      "",
      bar(search, may("editor") && action("New alias", () => edit(null))),
      h("p", {class: "faint"}, "A changed alias reaches hosts when the ZoneGroups that use it are activated again."),
      live(list),
    ),
  ];
}

/** @type {Page} */
export function aliasPage(parameters, live) {
  const alias = parameters.get("name") || "";
  const search = searchBox("Filter the members", () => members.restart());
  let exists = true;
  /** @type {Paged} */
  const members = paged(
    async cursor => {
      const [found, wanted] = await Promise.all([find(route(alias)), matcher(search.value)]);
      exists = found !== null;
      return slice(found ? found.members.filter(wanted) : [], cursor, ROWS);
    },
    (/** @type {Member[]} */ items) =>
      exists
        ? [commands(alias), table(["Member"], items.map(it => [describe(it, true)]), "No member matches.")]
        : note("There is no such alias.", "warn"),
    "members",
  );
  const history = paged(
    cursor => get(`${route(alias)}/history`, {limit: ROWS, cursor}),
    items => recordTable(items, "The audit log has no change to it."),
    "changes",
  );
  return [
    h("h1", {}, faint("Alias "), name(alias)),
    card("Members", bar(search), live(members)),
    card("Where it is used", live(usesOf({alias}))),
    card("History", live(history)),
  ];
}
