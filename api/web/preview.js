// A change that can alter a page is first shown as a dry run. The request is then bound to that preview.
import {send} from "./api.js";
import {editTable, effectTable, totals} from "./changes.js";
import {bar, code, fill, h, note, some} from "./dom.js";
import {applyNames, prose} from "./names.js";
import {ask, failure} from "./widgets.js";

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

/** @param {Preview} preview @param {boolean} acting */
function present(preview, acting) {
  const {edits = [], settings = {}, warnings} = preview;
  const harm = harmOf(preview);
  return [
    h("p", {}, totals(preview), preview.truncated && " The list is cut short."),
    warnings.length > 0 && h("div", {class: "note warn"}, some(warnings.map(prose), 5)),
    Object.entries(settings).map(([key, [was, is]]) =>
      h("p", {}, code(key), ": ", h("del", {}, JSON.stringify(was)), " ", h("ins", {}, JSON.stringify(is))),
    ),
    edits.length > 0 && editTable({...preview, edits}, ""),
    effectTable(preview.hosts),
    acting && preview.needs_review && consent("I have read the warnings.", "warn"),
    acting && harm && consent(`Go on, though ${harm}.`, "bad"),
  ];
}

/**
 * @param {string} verb "" only shows the preview
 * @param {Child} title
 * @param {() => Call} call asked anew whenever one of the choices changes
 * @param {Child} choices
 */
export async function review(verb, title, call, choices = null) {
  const shown = h("div");
  const comment = h("input", {class: "wide", maxlength: "500", placeholder: "Why, for the audit log"});
  /** @type {{request: Call, preview: Preview} | null} */
  let current = null;
  let latest = 0;

  async function load() {
    const mine = ++latest;
    const request = call();
    current = null;
    const answer = await send(request.method, request.route, {...request, query: {...request.query, dry_run: true}});
    const preview = await answer.json();
    const content = h("div", {}, present(preview, verb !== ""));
    await applyNames(content);
    if (mine !== latest) return;
    fill(shown, content);
    current = {request, preview};
  }
  const reload = () => load().catch(error => fill(shown, failure(error)));

  async function act() {
    if (!current) throw new Error("There is no preview to go by.");
    const {request, preview} = current;
    const query = {...request.query, preview: preview.id, comment: comment.value.trim(), force: preview.needs_force};
    await send(request.method, request.route, {...request, query}).catch(async error => {
      if (![409, 412].includes(error.status)) throw error;
      await reload();
      throw error.status === 412
        ? new Error("Nothing was changed, because the effect is no longer what you saw. This is the new one.")
        : error;
    });
  }

  await (choices ? reload() : load());
  await ask(
    title,
    [h("div", {change: reload}, choices), shown, verb && bar(h("label", {class: "all"}, "Comment ", comment))],
    verb,
    act,
  );
}
