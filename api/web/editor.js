// What can be done to one ZoneGroup.
import {cached, find, get, may, path, send} from "./api.js";
import {address, h, name} from "./dom.js";
import {listGroups} from "./groups.js";
import {isMine, lockHeaders, releaseLock} from "./locks.js";
import {editMembers} from "./members.js";
import {review} from "./preview.js";
import {action, ask, askText} from "./widgets.js";

/** @param {Summary} group */
const etagOf = group => `"${group.key}-${group.generation}"`;

/** Handlers look their subject up when they run, because a row that looks the same is not rebuilt. */
export class Editor {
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
    /** @type {() => Promise<Difference>} */
    this.difference = cached(() => get(`${this.active}/diff`, {originator: this.originator, to: "config"}));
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

  /** Whether it is active, and an activation would change that. */
  get pending() {
    return Boolean(this.group && this.group.active && this.group.differs_from_active);
  }

  get zones() {
    return this.group ? this.group.zones : [];
  }

  /** @param {string} method @param {string} route @param {unknown} [body] @returns {Call} */
  call(method, route, body) {
    return {method, route, query: {originator: this.originator}, headers: lockHeaders(this), body};
  }

  /** @param {string} method @param {string} tail of the configured copy's path @param {unknown} [body] */
  edit(method, tail, body) {
    const call = this.call(method, this.config + tail, body);
    return send(method, call.route, call);
  }

  /** @param {string} text @param {() => Promise<unknown>} work @param {Record<string, string | boolean>} attributes */
  button(text, work, attributes = {}) {
    return may("zoning") && action(text, work, {disabled: !this.editing, ...attributes});
  }

  /** @param {string | null} title null for a new zone */
  editZone(title) {
    return editMembers("zone", this.zones.find(zone => zone.name === title) || null, async zone => {
      if (!title && this.zones.some(other => other.name === zone.name))
        throw new Error("There is a zone of this name already.");
      await this.edit("PUT", path`/zones/${zone.name}`, zone);
    });
  }

  /** @param {"Rename" | "Clone"} verb @param {string} title */
  copyZone(verb, title) {
    return askText([`${verb} the zone `, name(title)], null, title, verb, text =>
      this.edit("POST", path`/zones/${title}/${verb.toLowerCase()}`, {name: text}),
    );
  }

  /** @param {string} title */
  deleteZone(title) {
    return ask(
      "Delete the zone",
      h("p", {}, "Hosts keep what ", name(title), " gives them until the next activation."),
      "Delete",
      () => this.edit("DELETE", path`/zones/${title}`),
      "narrow",
    );
  }

  deleteGroup() {
    return ask(
      "Delete the ZoneGroup",
      h("p", {}, "This deletes all of its zones."),
      "Delete",
      async () => {
        await this.edit("DELETE", "");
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

  /** Without the lock, it only shows the preview. */
  activate() {
    const call = this.call("POST", `${this.config}/activate`);
    const title = [this.editing ? "Activate " : "If it were activated: ", name(this.name)];
    return review(this.editing ? "Activate" : "", title, () => call);
  }

  deactivate() {
    return review("Deactivate", ["Deactivate ", name(this.name)], () => this.call("DELETE", this.active));
  }

  discard() {
    const title = ["Discard the pending changes of ", name(this.name)];
    return review("Discard", title, () => this.call("POST", `${this.config}/discard`));
  }

  undo() {
    const title = ["Undo the last activation of ", name(this.name)];
    return review("Undo", title, () => this.call("POST", `${this.active}/rollback`, {configured: true}));
  }

  /** @param {number} generation */
  rollBack(generation) {
    const forGood = h("input", {type: "checkbox", checked: true});
    return review(
      "Roll back",
      ["Roll ", name(this.name), ` back to generation ${generation}`],
      () => this.call("POST", `${this.active}/rollback`, {generation, configured: forGood.checked || undefined}),
      h("label", {}, forGood, " Also the configured copy and its aliases, so that it stays rolled back"),
    );
  }
}
