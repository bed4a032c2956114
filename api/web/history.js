// A ZoneGroup's active generations, and the difference between any two.
import {get} from "./api.js";
import {editTable} from "./changes.js";
import {badge, bar, button, faint, h, link, name, table, time} from "./dom.js";
import {ask, region} from "./widgets.js";

/** @typedef {import("./editor.js").Editor} Editor */

/** @param {Editor} editor @param {string} from @param {string} to */
function compare(editor, from, to) {
  /** @param {string} label @param {string} chosen */
  const choice = (label, chosen) =>
    h(
      "select",
      {"aria-label": label, change: () => difference.refresh()},
      editor.configured && h("option", {value: "config", selected: chosen === "config"}, "The configured copy"),
      editor.history
        .map(it => String(it.generation))
        .map(value => h("option", {value, selected: value === chosen}, `Generation ${value}`)),
    );
  const sides = [choice("From", from), choice("To", to)];
  /** @type {Region} */
  const difference = region(async () => {
    const query = {originator: editor.originator, from: sides[0].value, to: sides[1].value};
    return editTable(await get(`${editor.active}/diff`, query), "They are the same.");
  });
  return ask(["Compare versions of ", name(editor.name)], [bar(sides[0], "to", sides[1]), difference.element]);
}

/** @param {Editor} editor */
export function historyTable(editor) {
  const newest = [...editor.history].sort((a, b) => b.generation - a.generation);
  const isActive = editor.group !== null && editor.group.active !== false;
  /** @param {number} place the first generation is compared with the configured copy */
  const changes = place => {
    const [own, before] = newest.slice(place, place + 2).map(it => String(it.generation));
    return before ? compare(editor, before, own) : compare(editor, own, "config");
  };
  return table(
    ["Generation", "Activated", "By", "Comment", ""],
    newest.map((it, place) => [
      [it.generation, " ", place === 0 && isActive && badge("active", "good")],
      it.audit ? link(time(it.time), "record", {id: it.audit}) : time(it.time),
      name(it.actor),
      [name(it.comment || ""), it.rolled_back_to ? faint(" Back to generation ", it.rolled_back_to, ".") : null],
      bar(
        button("Compare", () => changes(place), {"aria-label": `Compare ${it.generation}`}),
        (place > 0 || !isActive) &&
          editor.button(`Roll back to ${it.generation}`, () => editor.rollBack(it.generation)),
      ),
    ]),
    "It has never been active.",
  );
}
