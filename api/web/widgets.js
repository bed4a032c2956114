// Parts with behaviour: regions that load, pages of a list, search boxes, buttons and dialogs.
import {bar, button, faint, fill, h, note} from "./dom.js";
import {applyNames, prose} from "./names.js";

const TYPING_MS = 200;

/** @param {unknown} error */
export function failure(error) {
  const shown = note(prose(error instanceof Error ? error.message : String(error)), "bad");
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
    await applyNames(content);
    // What has not changed stays, with the selection and the scroll position in it.
    if (mine !== latest || content.isEqualNode(built)) return;
    built = content.cloneNode(true);
    fill(element, content);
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
 * A dialog that stays open, with the error, until its work succeeds or it is cancelled.
 * @param {Child} title
 * @param {Child} content
 * @param {string} verb "" for one that only shows something
 * @param {() => Promise<unknown>} work
 * @param {string} style
 * @returns {Promise<void>} once it has closed
 */
export async function ask(title, content, verb = "", work = async () => {}, style = "") {
  const trouble = h("div");
  const confirm = h("button", {class: "primary"}, verb);
  const heading = h("h2", {}, title);
  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    confirm.disabled = true;
    await work().then(
      () => dialog.close(),
      error => fill(trouble, failure(error)),
    );
    confirm.disabled = false;
  }
  const cancel = button(verb ? "Cancel" : "Close", () => dialog.close());
  /** @type {HTMLDialogElement} */
  const dialog = h(
    "dialog",
    {class: style},
    h("form", {submit}, heading, content, trouble, h("div", {class: "bar end"}, cancel, verb && confirm)),
  );
  await applyNames(heading);
  dialog.setAttribute("aria-label", heading.textContent || "");
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

/**
 * @param {Child} title @param {Child} help @param {string} value @param {string} verb
 * @param {(text: string) => Promise<unknown>} work
 */
export function askText(title, help, value, verb, work, label = "Name") {
  const input = h("input", {class: "wide", value, spellcheck: "false"});
  const content = [h("p", {class: "faint"}, help), h("label", {class: "all"}, label, " ", input)];
  return ask(title, content, verb, () => work(input.value.trim()), "narrow");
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
      .catch(error => ask(text, failure(error), "", undefined, "narrow"))
      .then(done);
  }
  return button(text, run, attributes);
}
