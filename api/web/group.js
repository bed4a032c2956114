// The page of one ZoneGroup: its lock, its pending changes, its zones and its generations.
import {may} from "./api.js";
import {editBadge, editTable} from "./changes.js";
import {badge, bar, card, faint, h, name, note, table, time} from "./dom.js";
import {Editor} from "./editor.js";
import {state} from "./groups.js";
import {historyTable} from "./history.js";
import {releaseLock, takeLock} from "./locks.js";
import {memberList} from "./members.js";
import {matcher, prose} from "./names.js";
import {action, paged, region, searchBox, slice} from "./widgets.js";

const ROWS = 20;

/** @param {Editor} editor */
function lockPanel(editor) {
  const {lock} = editor;
  if (editor.locked)
    return bar(badge("You hold the lock", "good"), action("Release the lock", () => releaseLock(editor)));
  if (!lock && editor.asks) return bar(faint("Your changes wait until another person approves them."));
  if (!lock) {
    return bar(
      may("zoning") && action("Take the lock", () => takeLock(editor), {class: "primary"}),
      faint(may("zoning") ? "Changes need the lock." : "This token can only look."),
    );
  }
  return note(
    [
      ["Locked by ", prose(lock.holder), " from ", name(lock.source), " until ", time(lock.expires), ". "],
      may("zoning") && action("Break the lock", () => editor.breakLock()),
    ],
    "warn",
  );
}

/** @param {Editor} editor @param {Group} group */
function commands(editor, group) {
  const primary = editor.editing && group.differs_from_active ? "primary" : "";
  const undo = group.active === false ? "Undo the deactivation" : "Undo the last activation";
  return bar(
    editor.configured && [
      action(editor.editing ? "Preview and activate" : "Preview", () => editor.activate(), {class: primary}),
      editor.button("New zone", () => editor.editZone(null)),
    ],
    editor.pending && editor.button("Discard the changes", () => editor.discard()),
    editor.history.length > (group.active === false ? 0 : 1) && editor.button(undo, () => editor.undo(undo)),
    group.active === false
      ? editor.button("Delete the ZoneGroup", () => editor.deleteGroup())
      : editor.button("Deactivate", () => editor.deactivate()),
  );
}

/** @param {Editor} editor */
function controls(editor) {
  const {group} = editor;
  const revivable = editor.history.length > 0 || editor.lock !== null;
  if (!group) return [note("There is no such ZoneGroup.", "warn"), revivable && lockPanel(editor)];
  return [
    bar(
      state(group),
      faint(
        group.zone_count,
        group.zone_count === 1 ? " zone" : " zones",
        !editor.configured && ", with no configured copy to edit",
      ),
    ),
    lockPanel(editor),
    commands(editor, group),
  ];
}

/** @param {Editor} editor */
async function pendingCard(editor) {
  return (
    editor.pending &&
    card(
      "Pending changes",
      h("p", {class: "faint"}, "What the next activation changes, with aliases resolved."),
      h("div", {class: "limited"}, editTable(await editor.difference(), "Only the order of the zones differs.")),
    )
  );
}

/** @param {Editor} editor @param {Named[]} zones @param {string} empty */
async function zoneTable(editor, zones, empty) {
  const edits = editor.pending ? await editor.difference().then(it => it.edits, () => []) : [];
  /** @param {Named} zone @param {string} verb @param {() => Promise<unknown>} work */
  const button = (zone, verb, work) => editor.button(verb, work, {"aria-label": `${verb} ${zone.name}`});
  return table(
    ["Zone", "Members", ""],
    zones.map(zone => [
      [
        name(zone.name),
        " ",
        zone.fabric_enforced && badge("Fabric Enforced"),
        edits.filter(edit => edit.name === zone.name).map(editBadge),
      ],
      memberList(zone.members),
      editor.configured &&
        bar(
          button(zone, "Edit", () => editor.editZone(zone.name)),
          button(zone, "Rename", () => editor.copyZone("Rename", zone.name)),
          button(zone, "Clone", () => editor.copyZone("Clone", zone.name)),
          button(zone, "Delete", () => editor.deleteZone(zone.name)),
        ),
    ]),
    empty,
  );
}

/** @type {Page} */
export function groupPage(parameters, live) {
  const editor = new Editor(parameters.get("name") || "", parameters.get("originator") || "");
  const search = searchBox("Filter by zone or member", () => zones.restart(), "zone");
  let loading = editor.load();
  const head = region(() => loading.then(() => controls(editor)));
  const pending = region(() => loading.then(() => pendingCard(editor), () => null));
  /** @type {Paged} */
  const zones = paged(
    async cursor => {
      const [wanted] = await Promise.all([matcher(search.value), loading]);
      return slice(editor.zones.filter(wanted), cursor, ROWS);
    },
    items => zoneTable(editor, items, search.value ? "Nothing matches." : "This ZoneGroup has no zones yet."),
  );
  const history = region(() => loading.then(() => historyTable(editor)));
  async function refresh() {
    // One after the other, so that an older answer never replaces a newer one.
    loading = loading.catch(() => {}).then(() => editor.load());
    await Promise.all([head, pending, zones, history].map(part => part.refresh()));
  }
  return [
    h("h1", {}, faint("ZoneGroup "), name(editor.name)),
    card("", live({element: head.element, refresh})),
    pending.element,
    card("Zones", bar(search), zones.element),
    card("Active generations", history.element),
  ];
}
