// The aliases, and one alias with its uses and its history.
import {all, find, get, may, path, send} from "./api.js";
import {recordTable} from "./audit.js";
import {bar, card, faint, h, name, note, table} from "./dom.js";
import {editMembers, memberList} from "./members.js";
import {matcher} from "./names.js";
import {aliasLink, usesOf} from "./uses.js";
import {action, ask, paged, region, searchBox, slice} from "./widgets.js";

const ROWS = 25;

/** @param {string} alias */
const route = alias => path`v1/zoning/aliases/${alias}`;

/**
 * An alias is locked only with a ZoneGroup that uses it, so its version guards against another's edit.
 * @param {string} alias
 */
async function edit(alias) {
  const response = await send("GET", route(alias));
  const headers = {"If-Match": response.headers.get("ETag") || ""};
  await editMembers("alias", await response.json(), body => send("PUT", route(alias), {body, headers}));
}

function create() {
  return editMembers("alias", null, body =>
    send("PUT", route(body.name), {body, headers: {"If-None-Match": "*"}}),
  );
}

/** @param {string} alias */
function remove(alias) {
  return ask(
    "Delete the alias",
    h("p", {}, name(alias)),
    "Delete",
    () => send("DELETE", route(alias)),
    "narrow",
  );
}

/** @param {string} alias */
const commands = alias =>
  may("zoning") &&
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
      bar(search, may("zoning") && action("New alias", create)),
      h("p", {class: "faint"}, "A changed alias reaches hosts when the ZoneGroups that use it are activated again."),
      live(list),
    ),
  ];
}

/** @type {Page} */
export function aliasPage(parameters, live) {
  const alias = parameters.get("name") || "";
  const members = region(async () => {
    const found = await find(route(alias));
    return found ? [memberList(found.members, 20), commands(alias)] : note("There is no such alias.", "warn");
  });
  const history = paged(
    cursor => get(`${route(alias)}/history`, {limit: ROWS, cursor}),
    items => recordTable(items, "The audit log has no change to it."),
    "changes",
  );
  return [
    h("h1", {}, faint("Alias "), name(alias)),
    card("Members", live(members)),
    card("Where it is used", live(usesOf({alias}))),
    card("History", live(history)),
  ];
}
