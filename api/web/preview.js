// Activating, deactivating and rolling back: always the dry run first, and then that same request.
import {send} from "./api.js";
import {badge, code, endpoint, faint, h, name, note, some, table} from "./dom.js";
import {ask, paged, slice} from "./widgets.js";

const ROWS = 50;

/** @param {Path[]} paths */
const pathList = paths =>
  some(
    paths.map(port => [code(port.nqn), " ", faint(endpoint(port))]),
    8,
  );

/**
 * Those that are harmed come first.
 * @param {Preview} preview
 */
function hostTable({hosts}) {
  /** @param {Preview["hosts"][0]} host */
  const harm = host =>
    (host.connected && host.loses_last_path_to.length ? 2 : 0) + (host.lost.length ? 1 : 0);
  hosts.sort((a, b) => harm(b) - harm(a));
  return paged(
    async cursor => slice(hosts, cursor, ROWS),
    items =>
      table(
        ["Host", "Gains", "Loses"],
        items.map(host => [
          [code(host.nqn || "any host"), " ", faint(host.ip), " ", host.connected && badge("connected")],
          pathList(host.gained),
          [pathList(host.lost), host.loses_last_path_to.length > 0 && badge("loses a last path", "bad")],
        ]),
        "No host gains or loses a path.",
      ),
  ).element;
}

/**
 * @param {string} verb @param {string} title @param {string} method @param {string} route
 * @param {{query: Query, body?: unknown, headers: Record<string, string>}} options
 */
export async function review(verb, title, method, route, options) {
  /** @type {Preview} */
  const preview = await (
    await send(method, route, {...options, query: {...options.query, dry_run: true}})
  ).json();
  const force = h("input", {type: "checkbox", required: true});
  await ask(
    title,
    [
      h(
        "p",
        {},
        "Paths gained: ",
        h("strong", {}, preview.paths_gained),
        ". Paths lost: ",
        h("strong", {}, preview.paths_lost),
        ".",
        preview.truncated && " The list is cut short.",
      ),
      hostTable(preview),
      preview.warnings.length > 0 && h("div", {class: "note warn"}, some(preview.warnings.map(name), 5)),
      preview.needs_force &&
        note(
          h("label", {}, force, " Go on, though a connected host loses its last path to a subsystem."),
          "bad",
        ),
    ],
    verb,
    () => send(method, route, {...options, query: {...options.query, force: force.checked}}),
  );
}
