// Where an NQN or an alias is used.
import {get} from "./api.js";
import {badge, faint, link, name, table} from "./dom.js";
import {paged} from "./widgets.js";

const ROWS = 50;

/** @param {ZoneName} zone */
export const zoneLink = ({zone, group, originator}) =>
  link([name(group), " / ", name(zone)], "group", {name: group, originator, zone});
/** @param {string} alias */
export const aliasLink = alias => link(name(alias), "alias", {name: alias});

/** @param {Use} use */
function place(use) {
  const {kind, group = "", originator = ""} = use;
  if (kind === "zone") return zoneLink({zone: use.name, group, originator});
  if (kind === "zonegroup") return link(name(use.name), "group", {name: use.name, originator});
  if (kind === "setting") return link(use.name, "settings", {});
  return kind === "alias" ? aliasLink(use.name) : "It has keys.";
}

/**
 * A zone's two copies share a row.
 * @param {Use[]} uses
 */
function rows(uses) {
  /** @param {Use} use */
  const keyOf = use => JSON.stringify({...use, active: null});
  return [...new Map(uses.map(use => [keyOf(use), use]))].map(([key, use]) => [
    use.kind,
    [place(use), use.alias && [faint(" through "), aliasLink(use.alias)]],
    uses
      .filter(other => other.kind === "zone" && keyOf(other) === key)
      .map(other => (other.active ? badge("active", "good") : badge("configured"))),
  ]);
}

/** @param {{nqn?: string, alias?: string}} query */
export const usesOf = query =>
  paged(
    cursor => get("v1/where-used", {...query, limit: ROWS, cursor}),
    (/** @type {Use[]} */ items) => table(["Kind", "Where", ""], rows(items), "Nothing uses it."),
    "uses",
  );
