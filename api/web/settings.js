// The cluster's settings. A change is previewed like any other.
import {may, send, session} from "./api.js";
import {card, code, h, table} from "./dom.js";
import {prose, resolve} from "./names.js";
import {review} from "./preview.js";
import {action, askText, region} from "./widgets.js";

/** @param {unknown} value */
const spell = value => (typeof value === "string" ? value : JSON.stringify(value));

/** @param {string} key @param {unknown} old @param {string} text */
async function parse(key, old, text) {
  if (!text) return null;
  const value = typeof old === "string" ? text : JSON.parse(text);
  return key.endsWith("_nqns") && Array.isArray(value) ? Promise.all(value.map(String).map(resolve)) : value;
}

/** @param {string} key @param {unknown} old @param {string} etag of the settings that showed it */
async function change(key, old, etag) {
  /** @type {unknown} */
  let value = typeof old === "boolean" ? !old : undefined;
  if (value === undefined) {
    const help = "A list is a JSON array. Nothing restores the default.";
    /** @param {string} text */
    const take = text => parse(key, old, text).then(parsed => (value = parsed));
    await askText(`Change ${key}`, help, spell(old), "Preview", take, "Value");
  }
  if (value === undefined) return;
  const title = `Set ${key} to ${value === null ? "its default" : spell(value)}`;
  const headers = {"If-Match": etag};
  await review("Change", title, () => ({method: "PATCH", route: "v1/settings", body: {[key]: value}, headers}));
}

/** @type {Page} */
export function settingsPage(_, live) {
  const list = region(async () => {
    const response = await send("GET", "v1/settings", {query: {stale: session.stale}});
    const etag = response.headers.get("ETag") || "*";
    return table(
      ["Setting", "Value", ""],
      Object.entries(await response.json()).map(([key, value]) => [
        code(key),
        prose(spell(value)),
        may("admin") && action("Change", () => change(key, value, etag), {"aria-label": `Change ${key}`}),
      ]),
      "",
    );
  });
  return [h("h1", {}, "Settings"), card("", live(list))];
}
