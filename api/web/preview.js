// A preview, with the ticks that it asks for.
import {editTable, effectTable, totals} from "./changes.js";
import {code, h, note, some} from "./dom.js";
import {prose} from "./names.js";

/** @param {string} text @param {string} tone */
const consent = (text, tone) => note(h("label", {}, h("input", {type: "checkbox", required: true}), " ", text), tone);

/**
 * A last path is asked about even where the guard would let it go.
 * @param {Preview} preview
 */
function harmOf({hosts, closes = [], needs_force: guarded}) {
  const harmed = hosts.filter(host => host.loses_last_path_to.length);
  if (harmed.some(host => host.connected)) return "a connected host loses its last path to a subsystem";
  if (harmed.length) return "a host loses its last path to a subsystem";
  if (closes.length) return "a subsystem that allows any host is closed to those that are not zoned";
  return guarded ? "the guard objects to this change" : "";
}

/**
 * Whether a person should see it, even where the change is a plain edit.
 * @param {Preview} preview
 */
export const isNotable = preview =>
  Boolean(preview.paths_gained || preview.paths_lost || preview.needs_force || preview.warnings.length);

/** @param {Record<string, [unknown, unknown]>} values @param {string} of */
const valueLines = (values, of = "") =>
  Object.entries(values).map(([key, [was, is]]) =>
    h("p", {}, of, code(key), ": ", h("del", {}, JSON.stringify(was)), " ", h("ins", {}, JSON.stringify(is))),
  );

/** @param {Preview} preview @param {boolean} acting */
export function present(preview, acting) {
  const {edits = [], settings = {}, ddcs = {}, warnings} = preview;
  const harm = harmOf(preview);
  return [
    h("p", {}, totals(preview), preview.truncated && " The list is cut short."),
    warnings.length > 0 && h("div", {class: "note warn"}, some(warnings.map(prose), 5)),
    valueLines(settings),
    Object.entries(ddcs).map(([ddc, options]) => valueLines(options, `The DDC at ${ddc}, `)),
    edits.length > 0 && editTable({...preview, edits}, ""),
    effectTable(preview.hosts),
    acting && preview.needs_review && consent("I have read the warnings.", "warn"),
    acting && harm && consent(`Go on, though ${harm}.`, "bad"),
  ];
}
