// One ZoneGroup: its lock, its zones, and its generations.
import {find, get, mayZone, path, send} from "./api.js";
import {address, badge, bar, button, card, faint, fill, h, name, note, table, time} from "./dom.js";
import {listGroups, state} from "./groups.js";
import {isMine, lockHeaders, releaseLock, takeLock} from "./locks.js";
import {editMembers, memberList} from "./members.js";
import {review} from "./preview.js";
import {ask, failure, mentions, paged, region, searchBox, slice} from "./widgets.js";

const ROWS = 20;

/** @param {Summary} group */
const etagOf = group => `"${group.key}-${group.generation}"`;

/** Handlers look their subject up when they run, because a row that looks the same is not rebuilt. */
class Editor {
  /** @param {string} title @param {string} originator */
  constructor(title, originator) {
    this.name = title;
    this.originator = originator;
    this.config = path`v1/zoning/config/${title}`;
    this.active = path`v1/zoning/active/${title}`;
    /** @type {Group | null} */
    this.group = null;
    /** @type {GroupLock | null} */
    this.lock = null;
    /** @type {Generation[]} */
    this.history = [];
    this.trouble = h("div");
    this.refresh = async () => {};
  }

  /** The zones are read again only when they have changed: a group can be many megabytes. */
  async load() {
    const originator = (this.originator = this.originator || (await get("v1/cluster")).nqn);
    const [groups, lock, history] = await Promise.all([
      listGroups(originator),
      find(path`v1/zoning/locks/${this.name}`, {originator}),
      get(`${this.active}/history`, {originator}),
    ]);
    const summary = groups.find(group => group.name === this.name);
    if (!summary) this.group = null;
    else if (this.group && etagOf(this.group) === etagOf(summary))
      this.group = {...summary, zones: this.group.zones};
    else this.group = await get("active" in summary ? this.config : this.active, {originator});
    this.lock = lock;
    this.history = history.items;
  }

  get editing() {
    return isMine(this, this.lock);
  }

  get configured() {
    return this.group !== null && "active" in this.group;
  }

  get zones() {
    return this.group ? this.group.zones : [];
  }

  /** @param {unknown} [body] */
  options(body) {
    return {query: {originator: this.originator}, headers: lockHeaders(this), body};
  }

  /** @param {string} text @param {() => Promise<unknown>} action @param {boolean} enabled @param {string} style */
  button(text, action, enabled = this.editing, style = "") {
    return (
      mayZone() &&
      button(
        text,
        () => {
          fill(this.trouble, null);
          return action()
            .catch(error => fill(this.trouble, failure(error)))
            .then(this.refresh);
        },
        {disabled: !enabled, class: style},
      )
    );
  }

  /** @param {string | null} title null for a new zone */
  editZone(title) {
    return editMembers("zone", this.zones.find(zone => zone.name === title) || null, async zone => {
      if (!title && this.zones.some(other => other.name === zone.name))
        throw new Error("There is a zone of this name already.");
      await send("PUT", this.config + path`/zones/${zone.name}`, this.options(zone));
    });
  }

  /** @param {string} title */
  deleteZone(title) {
    return ask(
      "Delete the zone",
      h("p", {}, "Hosts keep what ", name(title), " gives them until the next activation."),
      "Delete",
      () => send("DELETE", this.config + path`/zones/${title}`, this.options()),
      "narrow",
    );
  }

  deleteGroup() {
    return ask(
      "Delete the ZoneGroup",
      h("p", {}, "This deletes all of its zones."),
      "Delete",
      async () => {
        await send("DELETE", this.config, this.options());
        await releaseLock(this);
        location.hash = address("zoning");
      },
      "narrow",
    );
  }

  breakLock() {
    return ask(
      "Break the lock",
      h("p", {}, "Its holder can no longer save. The audit log records who broke it."),
      "Break",
      () => releaseLock(this, true),
      "narrow",
    );
  }

  activate() {
    const options = this.options();
    if (this.group) options.headers["If-Match"] = etagOf(this.group);
    return review("Activate", `Activate ${this.name}`, "POST", `${this.config}/activate`, options);
  }

  /** @param {number} generation */
  rollBack(generation) {
    return review(
      "Roll back",
      `Roll ${this.name} back to generation ${generation}`,
      "POST",
      `${this.active}/rollback`,
      this.options({generation}),
    );
  }
}

/** @param {Editor} editor */
function lockPanel(editor) {
  const {lock} = editor;
  if (editor.editing)
    return bar(
      badge("You hold the lock", "good"),
      editor.button("Release the lock", () => releaseLock(editor)),
    );
  if (!lock) {
    return bar(
      editor.button("Take the lock", () => takeLock(editor), true, "primary"),
      faint(mayZone() ? "Changes need the lock." : "This token can only look."),
    );
  }
  return note(
    [
      "Locked by ",
      name(lock.holder),
      " from ",
      name(lock.source),
      " until ",
      time(lock.expires),
      ". ",
      editor.button("Break the lock", () => editor.breakLock(), true),
    ],
    "warn",
  );
}

/** @param {Editor} editor */
function controls(editor) {
  const {group} = editor;
  if (!group)
    return [
      note("There is no such ZoneGroup.", "warn"),
      (editor.history.length > 0 || editor.lock) && lockPanel(editor),
    ];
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
    bar(
      editor.configured &&
        editor.button(
          "Preview and activate",
          () => editor.activate(),
          editor.editing,
          editor.editing && group.differs_from_active ? "primary" : "",
        ),
      editor.configured && editor.button("New zone", () => editor.editZone(null)),
      group.active !== false &&
        editor.button("Deactivate", () =>
          review("Deactivate", `Deactivate ${editor.name}`, "DELETE", editor.active, editor.options()),
        ),
      group.active === false && editor.button("Delete the ZoneGroup", () => editor.deleteGroup()),
    ),
  ];
}

/** @type {Page} */
export function groupPage(parameters, live) {
  const editor = new Editor(parameters.get("name") || "", parameters.get("originator") || "");
  const search = searchBox("Filter by zone or member", () => zones.restart());
  search.value = parameters.get("zone") || "";
  let loading = editor.load();
  const head = region(() => loading.then(() => controls(editor)));
  const zones = paged(
    cursor =>
      loading.then(() =>
        slice(
          editor.zones.filter(zone => mentions(search.value, zone)),
          cursor,
          ROWS,
        ),
      ),
    items =>
      table(
        ["Zone", "Members", ""],
        items.map(zone => [
          [name(zone.name), " ", zone.fabric_enforced && badge("Fabric Enforced")],
          memberList(zone.members),
          editor.configured &&
            bar(
              editor.button("Edit", () => editor.editZone(zone.name)),
              editor.button("Delete", () => editor.deleteZone(zone.name)),
            ),
        ]),
        search.value ? "Nothing matches." : "This ZoneGroup has no zones yet.",
      ),
  );
  const history = region(() =>
    loading.then(() =>
      table(
        ["Generation", "Activated", "By", ""],
        editor.history.map(it => [
          it.generation,
          time(it.time),
          name(it.actor),
          editor.button(`Roll back to ${it.generation}`, () => editor.rollBack(it.generation)),
        ]),
        "It has never been active.",
      ),
    ),
  );
  editor.refresh = async () => {
    // One after the other, so that an older answer never replaces a newer one.
    loading = loading.catch(() => {}).then(() => editor.load());
    await Promise.all([head, zones, history].map(part => part.refresh()));
  };
  return [
    h("h1", {}, "ZoneGroup ", name(editor.name)),
    card("", live({element: head.element, refresh: editor.refresh}), editor.trouble),
    card("Zones", bar(search), zones.element),
    card("Active generations", history.element),
  ];
}
