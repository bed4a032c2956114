// The ZoneGroups of both databases.
import {all, get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {address, badge, bar, card, faint, h, link, name, table} from "./dom.js";
import {form} from "./forms.js";
import {matcher, named} from "./names.js";
import {action, paged, searchBox, slice} from "./widgets.js";

const ROWS = 50;

/** @param {Summary} group from ZoneDBConfig, or else from ZoneDBActive */
export function state(group) {
  if (group.active === false) return badge("not active");
  return [
    badge("active", "good"),
    group.differs_from_active && badge("has changes that are not active", "warn"),
  ];
}

/**
 * Each group once: its configured copy if it has one.
 * @param {string} originator
 * @returns {Promise<Summary[]>}
 */
export async function listGroups(originator = "") {
  const lists = await Promise.all(
    ["active", "config"].map(database => all(`v1/zoning/${database}`, {originator})),
  );
  return [...new Map(lists.flat().map(group => [`${group.originator}\n${group.name}`, group])).values()];
}

function create() {
  const {element, values} = form({name: {label: "Name", required: true}});
  return change({
    title: "New ZoneGroup",
    verb: "Create",
    form: element,
    shows: "harm",
    style: "narrow",
    call: () => ({
      method: "PUT",
      route: path`v1/zoning/config/${values().name}`,
      body: {zones: []},
      headers: {"If-None-Match": "*"},
    }),
    done: () => (location.hash = address("group", values())),
  });
}

/** @type {Page} */
export function groupsPage(_, live) {
  let own = "";
  const search = searchBox("Filter by name or originator", () => list.restart());
  /** @param {string | null} cursor */
  async function load(cursor) {
    if (!own) await get("v1/cluster").then(cluster => (own = cluster.nqn));
    const wanted = await matcher(search.value);
    const groups = (await listGroups()).filter(group => wanted([group.name, group.originator]));
    return slice(
      groups.sort((a, b) => a.name.localeCompare(b.name)),
      cursor,
      ROWS,
    );
  }
  const list = paged(load, items =>
    table(
      ["ZoneGroup", "State", "Zones", "Originator"],
      items.map(group => [
        link(name(group.name), "group", {name: group.name, originator: group.originator}),
        [state(group), group.locked && badge("locked", "warn")],
        group.zone_count,
        group.originator === own ? faint("this CDC") : named(group.originator),
      ]),
      search.value
        ? "Nothing matches."
        : "There is no ZoneGroup yet. While zoning is on, a host sees only what an active zone gives it.",
    ),
  );
  return [
    h("h1", {}, "Zoning"),
    card("", bar(search, may("editor") && action("New ZoneGroup", create)), live(list)),
  ];
}
