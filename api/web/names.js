// Names for NQNs. Pages mark each NQN as they build, and one lookup then names all the marks.
import {all, cached} from "./api.js";
import {code, fill, h, link, name} from "./dom.js";

/** As many NQNs of the greatest length as fit in a URL. For more than ASKED_MAX, all names are fetched. */
const PER_REQUEST = 20;
const ASKED_MAX = 200;
/** In a sentence. What ends it may be punctuation. */
const NQN = /(nqn\.\d{4}-\d\d\.[^\s'",;]*[^\s'",;.:)])/;
const SOURCES = {admin: "", symbolic: "\nIt gave itself this name.", alias: "\nThe name is that of its alias."};

/** @type {() => Map<string, Name | null>} */
const known = cached(() => new Map());
/** @type {() => Promise<Name[]>} */
const everyName = cached(() => all("v1/names").catch(() => []));

/** @param {string[]} nqns @returns {Promise<Name[]>} */
async function lookUp(nqns) {
  if (nqns.length > ASKED_MAX) return everyName();
  const requests = [];
  for (let at = 0; at < nqns.length; at += PER_REQUEST)
    requests.push(all("v1/names", {nqn: nqns.slice(at, at + PER_REQUEST).join()}));
  return (await Promise.all(requests)).flat();
}

/**
 * Without an answer NQNs stay NQNs, which is never wrong.
 * @param {string[]} nqns
 */
export async function namesOf(nqns) {
  const names = known();
  const missing = [...new Set(nqns)].filter(nqn => !names.has(nqn));
  const found = missing.length ? await lookUp(missing).catch(() => null) : null;
  if (found) {
    for (const nqn of missing) names.set(nqn, null);
    for (const item of found) names.set(item.nqn, item);
  }
  return names;
}

/**
 * The NQN for what a person typed, which may be one already.
 * @param {string} typed
 */
export async function resolve(typed) {
  const text = typed.trim();
  const items = text && !NQN.test(text) && !text.includes(",") ? await all("v1/names", {name: text}) : [];
  return items.length ? items[0].nqn : text;
}

/** @param {string} nqn */
export const named = nqn => h("span", {"data-nqn": nqn}, code(nqn));
/**
 * For a place beside the NQN itself.
 * @param {string} nqn
 * @param {string} otherwise
 */
export const nameOnly = (nqn, otherwise) => h("span", {"data-nqn": nqn, "data-always": true}, name(otherwise));
/** @param {string} text a sentence of the server's */
export const prose = text =>
  // A registrant can give itself any name, so the command that approves it keeps the NQN.
  text.split(NQN).map((part, at, all) => (at % 2 && !/ approve '?$/.test(all[at - 1]) ? named(part) : name(part)));
/** @param {string} nqn @param {string | null} ip */
export const hostLink = (nqn, ip = null) => link(named(nqn), "host", {nqn, ip});
/** @param {string} nqn */
export const subsystemLink = nqn => link(named(nqn), "subsystem", {nqn});

export const showsNqns = () => localStorage.getItem("nqns") === "true";

/** @param {HTMLElement} root */
export async function applyNames(root) {
  /** @type {HTMLElement[]} */
  const marks = Array.from(root.querySelectorAll(showsNqns() ? "[data-always]" : "[data-nqn]"));
  const names = await namesOf(marks.map(mark => mark.dataset.nqn || ""));
  for (const mark of marks) {
    const item = names.get(mark.dataset.nqn || "");
    if (!item) continue;
    // Where a name could mislead, as in a review, the NQN stays beside it.
    const literal = mark.closest("[data-literal]");
    mark.className = `named ${item.source}`;
    mark.title = item.nqn + SOURCES[item.source];
    fill(mark, literal ? [name(item.name), " (", code(item.nqn), ")"] : name(item.name));
  }
}

/**
 * As a person compares.
 * @param {string} text
 */
const fold = text => text.normalize("NFKC").toUpperCase().toLowerCase();

/**
 * A test of whether some string in a value has the text, in either case, or is an NQN whose name has it.
 * @param {string} text
 */
export async function matcher(text) {
  const wanted = fold(text.trim());
  const items = wanted ? await everyName() : [];
  const nqns = new Set(items.filter(it => fold(it.name).includes(wanted)).map(it => it.nqn));
  /** @param {unknown} part @returns {boolean} */
  const has = part =>
    part && typeof part === "object"
      ? Object.values(part).some(has)
      : nqns.has(String(part)) || fold(String(part)).includes(wanted);
  return has;
}
