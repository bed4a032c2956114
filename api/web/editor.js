// What can be done to one ZoneGroup.
import {cached, find, get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {address, h, name} from "./dom.js";
import {form} from "./forms.js";
import {listGroups} from "./groups.js";
import {isMine, lockCall, lockHeaders, releaseLock, takeLock} from "./locks.js";
import {memberForm} from "./members.js";
import {action} from "./widgets.js";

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
    /** Its changes become reviews, which need no lock. */
    this.asks = false;
    /** @type {() => Promise<Difference>} */
    this.difference = cached(() => get(`${this.active}/diff`, {originator: this.originator, to: "config"}));
  }

  /** The zones are read again only when they have changed: a group can be many megabytes. */
  async load() {
    const originator = (this.originator = this.originator || (await get("v1/cluster")).nqn);
    const [groups, lock, history, settings] = await Promise.all([
      listGroups(originator),
      find(path`v1/zoning/locks/${this.name}`, {originator}),
      get(`${this.active}/history`, {originator}),
      get("v1/settings"),
    ]);
    const summary = groups.find(group => group.name === this.name);
    if (!summary) this.group = null;
    else if (this.group && etagOf(this.group) === etagOf(summary))
      this.group = {...summary, zones: this.group.zones};
    else this.group = await get("active" in summary ? this.config : this.active, {originator});
    this.asks = may("editor") && (!may("zoning") || Boolean(settings.require_review));
    this.lock = lock;
    this.history = history.items;
  }

  get locked() {
    return isMine(this, this.lock);
  }

  get editing() {
    return this.locked || this.asks;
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

  /** @param {string} text @param {() => Promise<unknown>} work @param {Record<string, string | boolean>} attributes */
  button(text, work, attributes = {}) {
    return may("editor") && action(text, () => this.load().then(work), {disabled: !this.editing, ...attributes});
  }

  /**
   * A dialog that is bound to the lock that this tab holds now, whatever becomes of it.
   * @param {Omit<Change, "call">} options
   * @param {() => Call} call
   */
  change(options, call) {
    let lock = this.asks && !this.locked ? {} : lockHeaders(this);
    return change({
      ...options,
      relock: () => takeLock(this).then(() => (lock = lockHeaders(this))),
      call: () => {
        const {query, headers, ...rest} = call();
        return {...rest, query: {...query, originator: this.originator}, headers: {...headers, ...lock}};
      },
    });
  }

  /**
   * The same for an edit of a zone, which is also bound to the version that is on the screen.
   * @param {Omit<Change, "call">} options
   * @param {() => [string, string, unknown?]} edit its method, the end of its path, and its body
   */
  edit(options, edit) {
    const headers = {"If-Match": this.group ? etagOf(this.group) : "*"};
    const activate = h("input", {type: "checkbox", checked: this.asks && this.group !== null && !this.pending});
    const choice = this.asks && h("label", {class: "field"}, activate, " Activate it too, in the same review");
    return this.change({shows: "harm", ...options, form: [options.form, choice]}, () => {
      const [method, tail, body] = edit();
      return {method, route: this.config + tail, body, headers, query: {activate: activate.checked}};
    });
  }

  /** @param {string | null} title null for a new zone */
  editZone(title) {
    const zones = this.zones;
    const original = zones.find(zone => zone.name === title) || null;
    if (title && !original) throw new Error("That zone is gone.");
    const {element, value} = memberForm("zone", original);
    return this.edit({title: title ? "Edit zone" : "New zone", verb: "Save", form: element}, () => {
      const zone = value();
      if (!title && zones.some(other => other.name === zone.name))
        throw new Error("There is a zone of this name already.");
      return ["PUT", path`/zones/${zone.name}`, zone];
    });
  }

  /** @param {"Rename" | "Clone"} verb @param {string} title */
  copyZone(verb, title) {
    const {element, values} = form({name: {label: "Name", value: title, required: true}});
    const options = {title: [`${verb} the zone `, name(title)], verb, form: element, style: "narrow"};
    return this.edit(options, () => ["POST", path`/zones/${title}/${verb.toLowerCase()}`, values()]);
  }

  /** @param {string} title */
  deleteZone(title) {
    const help = h("p", {}, "Hosts keep what ", name(title), " gives them until the next activation.");
    const options = {title: "Delete the zone", verb: "Delete", form: help, style: "narrow"};
    return this.edit(options, () => ["DELETE", path`/zones/${title}`]);
  }

  deleteGroup() {
    const headers = {"If-Match": this.group ? etagOf(this.group) : "*"};
    const done = async () => {
      if (this.locked) await releaseLock(this).catch(() => null);
      location.hash = address("zoning");
    };
    const help = h("p", {}, "This deletes all of its zones.");
    return this.change(
      {title: "Delete the ZoneGroup", verb: "Delete", form: help, shows: "harm", style: "narrow", done},
      () => ({method: "DELETE", route: this.config, headers}),
    );
  }

  breakLock() {
    const call = lockCall("DELETE", this);
    return change({
      title: "Break the lock",
      verb: "Break",
      form: h("p", {}, "Its holder can no longer save. The audit log records who broke it."),
      shows: "nothing",
      style: "narrow",
      call: () => ({...call, query: {...call.query, force: true}, headers: {}}),
    });
  }

  /** Without the lock, it only shows the preview. */
  activate() {
    const title = [this.editing ? "Activate " : "If it were activated: ", name(this.name)];
    const call = {method: "POST", route: `${this.config}/activate`};
    return this.change({title, verb: this.editing ? "Activate" : ""}, () => call);
  }

  deactivate() {
    const title = ["Deactivate ", name(this.name)];
    return this.change({title, verb: "Deactivate"}, () => ({method: "DELETE", route: this.active}));
  }

  discard() {
    const title = ["Discard the pending changes of ", name(this.name)];
    return this.change({title, verb: "Discard"}, () => ({method: "POST", route: `${this.config}/discard`}));
  }

  /** @param {string} what */
  undo(what) {
    const call = {method: "POST", route: `${this.active}/rollback`, body: {configured: true}};
    return this.change({title: [`${what} of `, name(this.name)], verb: "Undo"}, () => call);
  }

  /** @param {number} generation */
  rollBack(generation) {
    const label = "Also the configured copy and its aliases, so that it stays rolled back";
    const {element, values} = form({configured: {label, value: true}});
    const title = ["Roll ", name(this.name), ` back to generation ${generation}`];
    return this.change({title, verb: "Roll back", form: element}, () => ({
      method: "POST",
      route: `${this.active}/rollback`,
      body: {generation, ...values()},
    }));
  }
}
