// Parts with behaviour: regions that load, pages of a list, search boxes, buttons and dialogs.
import {bar, button, faint, fill, h, note} from "./dom.js";
import {applyNames, prose} from "./names.js";
import {wording} from "./refusals.js";
import {recall, remember} from "./url.js";

const TYPING_MS = 200;

/** @param {unknown} error @param {Record<string, string>} labels see wording */
export function failure(error, labels = {}) {
  const shown = note(prose(wording(error, labels)), "bad");
  shown.toggleAttribute("data-literal", true);
  applyNames(shown);
  return shown;
}

/** @param {() => Promise<Child>} load @returns {Region} */
export function region(load) {
  const element = h("div", {}, h("p", {class: "faint"}, "Loading…"));
  let latest = 0;
  /** @type {Node | null} as it was built, before anybody unfolded a list in it */
  let built = null;
  async function refresh() {
    const mine = ++latest;
    const content = h("div", {}, await load().catch(failure));
    content.toggleAttribute("data-literal", element.closest("[data-literal]") !== null);
    await applyNames(content);
    // What has not changed stays, with the selection and the scroll position in it.
    if (mine !== latest || content.isEqualNode(built)) return;
    built = content.cloneNode(true);
    fill(element, content);
  }
  refresh();
  return {element, refresh};
}

/** @param {string} key @returns {(string | null)[]} */
function recallCursors(key) {
  try {
    return [null, ...JSON.parse(recall(key)).map(String)];
  } catch (error) {
    return [null];
  }
}

/**
 * A region that shows one page of a list.
 * @template T
 * @param {(cursor: string | null) => Promise<List<T>>} load
 * @param {(items: T[]) => Child | Promise<Child>} show
 * @param {string | null} what names the buttons, where a page has two lists. With null its place is not in the URL
 * @returns {Paged}
 */
export function paged(load, show, what = "") {
  const key = `${what || ""} page`.trim().replace(" ", "-");
  let cursors = what === null ? [null] : recallCursors(key);
  /** @type {string | null} */
  let following = null;
  /** @param {(string | null)[]} next */
  const turn = next => {
    moveTo(next);
    return part.refresh();
  };
  /** @param {(string | null)[]} next */
  function moveTo(next) {
    cursors = next;
    following = null;
    if (what !== null && part.element.isConnected) remember(key, next.length > 1 ? JSON.stringify(next.slice(1)) : "");
  }
  /** @type {Region} */
  const part = region(async () => {
    let mine = cursors;
    let page = await load(mine[mine.length - 1]);
    // A last page that has emptied would say that the whole list is.
    while (mine === cursors && mine.length > 1 && !page.items.length && page.next === null) {
      moveTo((mine = mine.slice(0, -1)));
      page = await load(mine[mine.length - 1]);
    }
    if (mine === cursors) following = page.next;
    return [
      await show(page.items),
      (mine.length > 1 || page.next !== null) &&
        bar(
          button(`Previous ${what || ""}`.trim(), () => cursors.length > 1 && turn(cursors.slice(0, -1)), {
            disabled: mine.length === 1,
          }),
          button(`Next ${what || ""}`.trim(), () => following && turn([...cursors, following]), {
            disabled: !page.next,
          }),
          faint("Page ", mine.length),
        ),
    ];
  });
  return {...part, restart: () => turn([null])};
}

/**
 * A page of a list that is already here.
 * @template T
 * @param {T[]} items
 * @param {string | null} cursor
 * @param {number} size
 * @returns {List<T>}
 */
export function slice(items, cursor, size) {
  const start = Number(cursor);
  return {
    items: items.slice(start, start + size),
    next: start + size < items.length ? String(start + size) : null,
  };
}

/** @param {string} label @param {() => unknown} changed @param {string | null} key its place in the URL */
export function searchBox(label, changed, key = "search") {
  let timer = 0;
  /** @type {HTMLInputElement} */
  const box = h("input", {
    type: "search",
    "aria-label": label,
    placeholder: label,
    spellcheck: "false",
    value: key ? recall(key) : "",
    input() {
      if (key) remember(key, box.value);
      clearTimeout(timer);
      timer = setTimeout(changed, TYPING_MS);
    },
  });
  return box;
}

/**
 * A checkbox that narrows a list.
 * @param {string} key its place in the URL @param {() => unknown} changed
 */
export function filterBox(key, changed) {
  /** @type {HTMLInputElement} */
  const box = h("input", {
    type: "checkbox",
    checked: Boolean(recall(key)),
    change() {
      remember(key, box.checked ? "true" : "");
      changed();
    },
  });
  return box;
}

/**
 * A dialog. With buttons, of which Enter presses the last, it stays open until its work is done or it is cancelled.
 * @param {Child} title
 * @param {Child} content
 * @param {Asking} options
 * @returns {Promise<void>} once it has closed
 */
export async function ask(title, content, {style = "", buttons = [], work = async () => true, explain = failure} = {}) {
  const trouble = h("div");
  const heading = h("h2", {}, title);
  /** @param {Event & {submitter: HTMLElement}} event */
  async function submit(event) {
    event.preventDefault();
    if (!buttons.length) return;
    buttons.forEach(it => (it.disabled = true));
    fill(trouble, null);
    await work(event.submitter).then(
      done => done && dialog.close(),
      error => fill(trouble, explain(error)),
    );
    buttons.forEach(it => (it.disabled = false));
  }
  /**
   * The second click of a double one was not meant for what the first has brought up.
   * @param {MouseEvent} event
   */
  const click = event => event.detail > 1 && buttons.some(it => it === event.target) && event.preventDefault();
  const cancel = button(buttons.length ? "Cancel" : "Close", () => dialog.close());
  // Enter presses the first button that submits, so they stand in reverse.
  const ending = h("div", {class: "bar end", click}, [...buttons].reverse(), cancel);
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", {class: style}, h("form", {submit}, heading, content, trouble, ending));
  await applyNames(heading);
  dialog.setAttribute("aria-label", heading.textContent || "");
  document.body.append(dialog);
  // Without a field to type in, the focus would go to a button, and a key that is still down would press it.
  cancel.autofocus = !dialog.querySelector("input:not([readonly]), select, textarea");
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

/**
 * A button for work that may change something. A failure is shown, and then the page is brought up to date.
 * @param {string} text
 * @param {() => Promise<unknown>} work
 * @param {Record<string, string | boolean>} attributes
 */
export function action(text, work, attributes = {}) {
  let busy = false;
  function done() {
    busy = false;
    dispatchEvent(new Event("acted"));
  }
  function run() {
    if (busy) return;
    busy = true;
    work()
      .catch(error => ask(text, failure(error), {style: "narrow"}))
      .then(done);
  }
  return button(text, run, attributes);
}
