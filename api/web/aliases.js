import {all, mayZone, path, send} from "./api.js";
import {bar, button, card, fill, h, name, table} from "./dom.js";
import {editMembers, memberList} from "./members.js";
import {ask, failure, mentions, paged, searchBox, slice} from "./widgets.js";

const ROWS = 25;

/** @param {string} alias */
const route = alias => path`v1/zoning/aliases/${alias}`;

/**
 * An alias has no lock, so its version guards against another's edit.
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

/** @type {Page} */
export function aliasesPage(_, live) {
  const trouble = h("div");
  /** @param {string} text @param {() => Promise<unknown>} action */
  const act = (text, action) =>
    mayZone() &&
    button(text, () =>
      action()
        .then(
          () => fill(trouble, null),
          error => fill(trouble, failure(error)),
        )
        .then(list.refresh),
    );
  const search = searchBox("Filter by name or member", () => list.restart());
  /** @type {Paged} */
  const list = paged(
    async cursor =>
      slice(
        (await all("v1/zoning/aliases")).filter(alias => mentions(search.value, alias)),
        cursor,
        ROWS,
      ),
    (/** @type {Named[]} */ items) =>
      table(
        ["Alias", "Members", ""],
        items.map(alias => [
          name(alias.name),
          memberList(alias.members),
          bar(
            act("Edit", () => edit(alias.name)),
            act("Delete", () => remove(alias.name)),
          ),
        ]),
        search.value ? "Nothing matches." : "There is no alias yet.",
      ),
  );
  return [
    h("h1", {}, "Aliases"),
    card(
      "",
      bar(search, act("New alias", create)),
      trouble,
      h(
        "p",
        {class: "faint"},
        "A changed alias reaches hosts when the ZoneGroups that use it are activated again.",
      ),
      live(list),
    ),
  ];
}
