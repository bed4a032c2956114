// The fields of a dialog.
import {bar, button, faint, h} from "./dom.js";

/** @param {Field} field @returns {HTMLInputElement | HTMLSelectElement} */
function controlOf({value = "", choices, required = false, fixed = false, hint = ""}) {
  if (choices) return h("select", {}, choices.map(it => h("option", {selected: it === value}, it)));
  if (typeof value === "boolean") return h("input", {type: "checkbox", checked: value});
  return h("input", {class: "wide", value, required, readonly: fixed, placeholder: hint, spellcheck: "false"});
}

/** @param {Record<string, Field>} fields by the API's name for each */
export function form(fields) {
  const controls = Object.entries(fields).map(([key, field]) => ({key, field, control: controlOf(field)}));
  return {
    element: controls.map(({field, control}) =>
      control.type === "checkbox"
        ? h("label", {class: "field"}, control, " ", field.label)
        : h("label", {class: "field"}, faint(field.label), control),
    ),
    labels: Object.fromEntries(controls.map(({key, field}) => [key, field.label])),
    /** @returns {Record<string, any>} */
    values: () =>
      Object.fromEntries(
        controls.map(({key, control}) => [
          key,
          control instanceof HTMLInputElement && control.type === "checkbox" ? control.checked : control.value.trim(),
        ]),
      ),
  };
}

/**
 * A form for each item of a list, with buttons for more and for fewer.
 * @param {any[]} items
 * @param {(item: any) => Record<string, Field>} fieldsOf
 * @param {string} what
 */
export function formList(items, fieldsOf, what) {
  /** @type {Set<ReturnType<typeof form>>} */
  const forms = new Set();
  const list = h("div");
  /** @param {any} item */
  function add(item) {
    const own = form(fieldsOf(item));
    const remove = () => {
      forms.delete(own);
      row.remove();
      list.dispatchEvent(new Event("change", {bubbles: true}));
    };
    const row = h("fieldset", {}, own.element, button(`Remove this ${what}`, remove));
    forms.add(own);
    list.append(row);
  }
  items.forEach(add);
  return {
    element: [list, bar(button(`Add a ${what}`, () => add({})))],
    labels: form(fieldsOf({})).labels,
    values: () => [...forms].map(it => it.values()),
  };
}

/** @param {string} text @param {string} label */
export function wholeNumber(text, label) {
  if (!/^\d+$/.test(text)) throw new Error(`${label}: must be a whole number.`);
  return Number(text);
}
