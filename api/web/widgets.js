// Parts with behaviour: regions that load, pages of a list, search boxes and dialogs.
import {bar, button, faint, fill, h, note} from "./dom.js";

const TYPING_MS = 200;

/** @param {unknown} error */
export const failure = error => note(error instanceof Error ? error.message : String(error), "bad");

/** @param {() => Promise<Child>} load @returns {Region} */
export function region(load) {
  const element = h("div", {}, h("p", {class: "faint"}, "Loading…"));
  let latest = 0;
  async function refresh() {
    const mine = ++latest;
    const content = h("div", {}, await load().catch(failure));
    // What has not changed stays, with the selection and the scroll position in it.
    if (mine === latest && !content.isEqualNode(element.firstChild)) fill(element, content);
  }
  refresh();
  return {element, refresh};
}

/**
 * A region that shows one page of a list.
 * @template T
 * @param {(cursor: string | null) => Promise<List<T>>} load
 * @param {(items: T[]) => Child | Promise<Child>} show
 * @param {string} what names the buttons, where a page has two lists
 * @returns {Paged}
 */
export function paged(load, show, what = "") {
  /** @type {(string | null)[]} */
  let cursors = [null];
  /** @type {string | null} */
  let following = null;
  /** @param {(string | null)[]} next */
  const turn = next => {
    cursors = next;
    following = null;
    return part.refresh();
  };
  const part = region(async () => {
    const mine = cursors;
    const page = await load(mine[mine.length - 1]);
    if (mine === cursors) following = page.next;
    return [
      await show(page.items),
      (mine.length > 1 || page.next !== null) &&
        bar(
          button(`Previous ${what}`.trim(), () => cursors.length > 1 && turn(cursors.slice(0, -1)), {
            disabled: mine.length === 1,
          }),
          button(`Next ${what}`.trim(), () => following && turn([...cursors, following]), {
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

/** @param {string} text @param {unknown} value whether some string in it has the text, in either case */
export function mentions(text, value) {
  const wanted = text.trim().toLowerCase();
  /** @param {unknown} part @returns {boolean} */
  const has = part =>
    part && typeof part === "object"
      ? Object.values(part).some(has)
      : String(part).toLowerCase().includes(wanted);
  return has(value);
}

/** @param {string} label @param {() => unknown} changed */
export function searchBox(label, changed) {
  let timer = 0;
  return h("input", {
    type: "search",
    "aria-label": label,
    placeholder: label,
    spellcheck: "false",
    input() {
      clearTimeout(timer);
      timer = setTimeout(changed, TYPING_MS);
    },
  });
}

/**
 * A dialog that stays open, with the error, until its action succeeds or it is cancelled.
 * @param {string} title @param {Child} content @param {string} verb @param {() => Promise<unknown>} action
 * @param {string} style
 * @returns {Promise<void>} once it has closed
 */
export function ask(title, content, verb, action, style = "") {
  const trouble = h("div");
  const confirm = h("button", {class: "primary"}, verb);
  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    confirm.disabled = true;
    await action().then(
      () => dialog.close(),
      error => fill(trouble, failure(error)),
    );
    confirm.disabled = false;
  }
  /** @type {HTMLDialogElement} */
  const dialog = h(
    "dialog",
    {"aria-label": title, class: style},
    h(
      "form",
      {submit},
      h("h2", {}, title),
      content,
      trouble,
      h(
        "div",
        {class: "bar end"},
        button("Cancel", () => dialog.close()),
        confirm,
      ),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener("close", () => resolve(dialog.remove())));
}
