// Building elements. Strings only ever become text nodes, and the page's policy forbids anything else.
import {queryText} from "./api.js";

const FOLDED_MAX = 2000;
/** In a table, a name up to this length is not broken. */
const WORD_MAX = 24;

/** @param {Child} child @returns {(Node | string)[]} */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child === null || child === undefined || child === false) return [];
  return [typeof child === "number" ? child.toLocaleString("en") : child];
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Record<string, string | boolean | ((event: any) => unknown)>} attributes a function listens to that event
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  for (const node of nodesOf(children)) element.append(node);
  return element;
}

/**
 * Replaces the content, and keeps the keyboard's place in it.
 * @param {HTMLElement} parent
 * @param {Child} content
 */
export function fill(parent, content) {
  /** @returns {HTMLElement[]} */
  const stops = () => Array.from(parent.querySelectorAll("a, button, input, select"));
  const place = stops().findIndex(stop => stop === document.activeElement);
  parent.replaceChildren(...nodesOf(content));
  const next = stops()[Math.min(place, stops().length - 1)];
  if (next) next.focus({preventScroll: true});
}

/**
 * A name from the network, which must not reorder the text around it.
 * @param {string} text
 */
export const name = text => h("bdi", {class: text.length > WORD_MAX ? "long" : "word"}, text);
/** @param {string} text */
export const code = text => h("code", {}, name(text));
/** @param {Child[]} children */
export const faint = (...children) => h("span", {class: "faint"}, children);
/** @param {Child[]} children */
export const short = (...children) => h("span", {class: "short"}, children);
/** @param {Child[]} children */
export const bar = (...children) => h("div", {class: "bar"}, children);
/** @param {string} text @param {string} tone */
export const badge = (text, tone = "") => h("span", {class: `badge ${tone}`}, text);
/** @param {Child} content @param {string} tone */
export const note = (content, tone = "") =>
  h("p", {class: `note ${tone}`, role: tone === "bad" && "alert"}, content);
/** @param {string} title @param {Child[]} children */
export const card = (title, ...children) => h("section", {}, title && h("h2", {}, title), children);
/** @param {string} text @param {() => unknown} click @param {Record<string, string | boolean>} attributes */
export const button = (text, click, attributes = {}) =>
  h("button", {type: "button", click, ...attributes}, text);
/** @param {string} page @param {Query} query */
export const address = (page, query = {}) => `#${page}${queryText(query)}`;
/** @param {Child} content @param {string} page @param {Query} query */
export const link = (content, page, query) => h("a", {href: address(page, query)}, content);
/** The browser's. Times are shown in it, and typed in it. */
export const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
/** @param {string} text */
export const timeHeading = text => `${text} (${TIME_ZONE})`;
/**
 * In the form that a filter takes.
 * @param {Date} date
 */
export const localText = date =>
  new Date(date.getTime() - date.getTimezoneOffset() * 60000).toISOString().slice(0, 19).replace("T", " ");
/** @param {string} moment */
export const time = moment =>
  h("time", {class: "short", datetime: moment, title: `${TIME_ZONE}; ${moment}`}, localText(new Date(moment)));
/** @param {{traddr: string, trsvcid?: string}} port */
export const endpoint = ({traddr, trsvcid}) =>
  trsvcid ? `${traddr.includes(":") ? `[${traddr}]` : traddr}:${trsvcid}` : traddr;

/**
 * The first few, and more on a click.
 * @param {Child[]} items
 * @param {number} most
 */
export function some(items, most) {
  /** @param {number} from @param {number} to */
  const rows = (from, to) => items.slice(from, to).map(item => h("li", {}, item));
  /** @param {number} shown */
  const more = shown => items.length > shown && faint("and ", items.length - shown, " more");
  const cut = () => [more(FOLDED_MAX), faint(", too many to list here")];
  const folded = () => h("ul", {}, rows(most, FOLDED_MAX), h("li", {}, items.length > FOLDED_MAX && cut()));
  return h(
    "ul",
    {},
    rows(0, most),
    items.length > most && h("li", {}, h("details", {}, h("summary", {}, more(most)), folded())),
  );
}

/** @param {string[]} headings @param {Child[][]} rows @param {string} empty what to say instead of no rows */
export function table(headings, rows, empty) {
  if (!rows.length) return h("p", {class: "faint"}, empty);
  return h(
    "div",
    {class: "scroll"},
    h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          headings.map(text => h("th", {scope: "col"}, text)),
        ),
      ),
      h(
        "tbody",
        {},
        rows.map(row =>
          h(
            "tr",
            {},
            row.map(cell => h("td", {}, cell)),
          ),
        ),
      ),
    ),
  );
}
