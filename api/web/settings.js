// The cluster's settings, each with the control that fits its kind. What they mean is the server's to say.
import {get, getVersion, may} from "./api.js";
import {change} from "./dialog.js";
import {bar, card, code, faint, h, some, table} from "./dom.js";
import {form, formList, wholeNumber} from "./forms.js";
import {matcher, prose, resolve} from "./names.js";
import {action, region, searchBox} from "./widgets.js";

/** @type {Record<string, number>} */
const UNITS = {s: 1, m: 60, min: 60, h: 3600, d: 86400};

/** @typedef {{element: Child, labels?: Record<string, string>, value: () => unknown}} Control */

/** @param {string} text with spaces, commas or line breaks between them, or a JSON array */
const wordsOf = text => text.replace(/^\s*\[\s*"|"\s*]\s*$/g, "").split(/[\s,"]+/).filter(Boolean);

/** @param {Definition} setting @param {number} now @returns {Control} */
function numberControl({name, min, max}, now) {
  const isTime = name.endsWith("_seconds");
  const {element, values} = form({value: {label: "Value", value: String(now), required: true}});
  function value() {
    const [, digits, unit] = (isTime && /^(\d+) ?(s|min|m|h|d)$/.exec(values().value)) || [];
    return unit ? Number(digits) * UNITS[unit] : wholeNumber(values().value, "Value");
  }
  const help = faint("From ", min, " to ", max, isTime ? " seconds; 90s, 5m, 2h and 7d work too." : ".");
  return {element: [element, help], value};
}

/** @param {Definition} setting @param {string[]} now @returns {Control} */
function listControl({kind}, now) {
  const text = h("textarea", {rows: "6", spellcheck: "false"}, now.join("\n"));
  const lines = () => text.value.split("\n").flatMap(line => (kind === "nqns" ? line.split(",") : wordsOf(line)));
  const items = () => lines().map(it => it.trim()).filter(Boolean);
  return {
    element: h("label", {class: "field"}, faint(kind === "nqns" ? "An NQN or a name a line" : "A subnet a line"), text),
    value: () => (kind === "nqns" ? Promise.all(items().map(resolve)) : items()),
  };
}

/** @param {Definition} setting @param {any[]} now @returns {Control} */
function groupsControl({choices}, now) {
  /** @param {string} label @param {string[]} [patterns] */
  const limit = (label, patterns = []) => ({label, value: patterns.join(", "), hint: "all; or patterns, with commas"});
  const {element, labels, values} = formList(
    now,
    it => ({
      group: {label: "Group", value: it.group, required: true, hint: "its DN, or its name in RADIUS"},
      role: {label: "Role", value: it.role, choices},
      zonegroups: limit("Only these ZoneGroups", it.zonegroups),
      subsystems: limit("Only these subsystems", it.subsystems),
    }),
    "group",
  );
  /** @param {string} text */
  const patterns = text => (text ? text.split(",").map(it => it.trim()) : undefined);
  const value = () =>
    values().map(it => ({...it, zonegroups: patterns(it.zonegroups), subsystems: patterns(it.subsystems)}));
  return {element, labels, value};
}

/** @param {Definition} _ @param {any[]} now @returns {Control} */
function fabricsControl(_, now) {
  const {element, labels, values} = formList(
    now,
    it => ({
      name: {label: "Name", value: it.name, required: true},
      subnets: {label: "Subnets", value: (it.subnets || []).join(", "), required: true, hint: "192.0.2.0/24"},
    }),
    "fabric",
  );
  return {element, labels, value: () => values().map(it => ({...it, subnets: wordsOf(it.subnets)}))};
}

/** @type {Record<Definition["kind"], (setting: Definition, now: any) => Control>} */
const CONTROLS = {
  flag: (_, now) => ({element: h("p", {}, `This turns it ${now ? "off" : "on"}.`), value: () => !now}),
  word({choices}, now) {
    const {element, values} = form({value: {label: "Value", value: now, choices}});
    return {element, value: () => values().value};
  },
  number: numberControl,
  nqns: listControl,
  subnets: listControl,
  groups: groupsControl,
  fabrics: fabricsControl,
};

/** @param {unknown} value @returns {Child} */
function spell(value) {
  if (typeof value === "boolean") return value ? "on" : "off";
  if (Array.isArray(value)) return value.length ? some(value.map(spell), 5) : "none";
  if (value && typeof value === "object") return prose(Object.values(value).flat().join(" · "));
  return typeof value === "number" ? value : prose(String(value));
}

/** @param {Definition} setting @param {boolean} reset */
async function edit(setting, reset) {
  const {name, kind, meaning} = setting;
  const {value: settings, headers} = await getVersion("v1/settings");
  /** @type {Control} */
  const control = reset ? {element: null, value: () => null} : CONTROLS[kind](setting, settings[name]);
  await change({
    title: reset ? `Set ${name} to its default` : `Change ${name}`,
    verb: "Change",
    role: "admin",
    form: [h("p", {}, meaning, ". ", faint("By default: ", spell(setting.default))), control.element],
    labels: {...control.labels, [name]: Array.isArray(settings[name]) ? "Item" : "Value"},
    call: async () => ({method: "PATCH", route: "v1/settings", body: {[name]: await control.value()}, headers}),
  });
}

/** @param {Definition} setting @param {unknown} value */
function row(setting, value) {
  const {name} = setting;
  const differs = JSON.stringify(value) !== JSON.stringify(setting.default);
  return [
    [code(name), h("div", {class: "faint"}, setting.meaning)],
    spell(value),
    faint(spell(setting.default)),
    may("editor") &&
      bar(
        action("Change", () => edit(setting, false), {"aria-label": `Change ${name}`}),
        differs && action("Reset", () => edit(setting, true), {"aria-label": `Reset ${name}`}),
      ),
  ];
}

/** @type {Page} */
export function settingsPage(_, live) {
  const search = searchBox("Filter the settings", () => list.refresh());
  /** @type {Region} */
  const list = region(async () => {
    /** @type {[Record<string, unknown>, List<Definition>, (value: unknown) => boolean]} */
    const [values, {items}, wanted] = await Promise.all([
      get("v1/settings"),
      get("v1/settings/definitions"),
      matcher(search.value),
    ]);
    const rows = items.filter(it => wanted([it.name, it.meaning, values[it.name]])).map(it => row(it, values[it.name]));
    return table(["Setting", "Value", "Default", ""], rows, "Nothing matches.");
  });
  return [h("h1", {}, "Settings"), card("", bar(search), live(list))];
}
