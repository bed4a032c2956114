// Who sees whom: a page of hosts against the subsystems that they see, and then the others.
import {get} from "./api.js";
import {address, bar, button, card, faint, h, link, name} from "./dom.js";
import {captions} from "./labels.js";
import {matcher, namesOf, searchEntries, showsNqns} from "./names.js";
import {paged, searchBox} from "./widgets.js";

const ROWS = 20;
const COLUMNS = 30;
/** Of each host's ports, and of the registry's. The filter reaches the rest. */
const PORTS = 500;

/** A host has an entry for each address. */
const ENTRIES = ROWS * 4;
const ROW_LETTERS = 48;
const COLUMN_LETTERS = 30;

/** @type {Record<string, [number, number]>} */
const STEPS = {ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0]};

/** @param {Entry[]} entries */
const oneEach = entries => [...new Map(entries.map(entry => [entry.nqn, entry])).values()];

/**
 * The cells are one tab stop, and the arrow keys move within it.
 * @param {KeyboardEvent} event
 */
function keydown(event) {
  const cell = /** @type {HTMLElement} */ (event.target).closest("td");
  if (!cell || !STEPS[event.key]) return;
  const [down, right] = STEPS[event.key];
  const row = /** @type {HTMLTableElement} */ (event.currentTarget).rows[
    /** @type {HTMLTableRowElement} */ (cell.parentElement).rowIndex + down
  ];
  const next = row && row.cells[cell.cellIndex + right];
  const target = next && next.tagName === "TD" && next.querySelector("a");
  event.preventDefault();
  if (target) target.focus();
}

/** @typedef {{nqn: string, label: string}} Heading */

/** @param {Heading} host @param {View} view @param {Heading} subsystem @param {boolean} first */
function cell(host, view, subsystem, first) {
  const paths = view.items.filter(port => port.nqn === subsystem.nqn).length;
  const sees = paths ? "sees" : `${view.next ? "may" : "does not"} see`;
  const words = `${host.label} ${sees} ${subsystem.label}${paths ? ` on ${paths} path${paths > 1 ? "s" : ""}` : ""}`;
  return h(
    "td",
    {},
    h(
      "a",
      {
        href: address("host", {nqn: host.nqn, subsystem: subsystem.nqn}),
        class: paths > 0 && "good",
        tabindex: first ? "0" : "-1",
        title: words,
        "aria-label": words,
      },
      paths || (view.next && "?"),
    ),
  );
}

/** @param {Entry[]} entries @param {number} most @returns {Promise<(Heading & {title: string})[]>} */
async function headings(entries, most) {
  /** @type {Map<string, Name | null>} */
  const names = showsNqns() ? new Map() : await namesOf(entries.map(entry => entry.nqn));
  return captions(entries, names, most).map((label, place) => {
    const {nqn} = entries[place];
    const item = names.get(nqn);
    return {nqn, label, title: item ? `${item.name}\n${nqn}` : nqn};
  });
}

/** @param {Entry[]} hosts @param {View[]} views @param {Entry[]} subsystems */
async function grid(hosts, views, subsystems) {
  const [rows, columns] = await Promise.all([headings(hosts, ROW_LETTERS), headings(subsystems, COLUMN_LETTERS)]);
  const top = columns.map(({nqn, label, title}) =>
    h("th", {scope: "col", title}, h("span", {}, link(name(label), "subsystem", {nqn}))),
  );
  const body = rows.map((host, row) =>
    h(
      "tr",
      {},
      h("th", {scope: "row", title: host.title}, link(name(host.label), "host", {nqn: host.nqn})),
      columns.map((subsystem, column) => cell(host, views[row], subsystem, row + column === 0)),
    ),
  );
  const head = h("thead", {}, h("tr", {}, h("td"), top));
  return h("div", {class: "scroll"}, h("table", {class: "matrix", keydown}, head, h("tbody", {}, body)));
}

/** @param {string} search @param {string | null} cursor @returns {Promise<List<Entry>>} */
async function loadHosts(search, cursor) {
  const many = await searchEntries("hosts", search, {limit: ENTRIES, cursor});
  const beyond = oneEach(many.items)[ROWS];
  const limit = beyond && many.items.findIndex(entry => entry.nqn === beyond.nqn);
  const page = limit ? await searchEntries("hosts", search, {limit, cursor}) : many;
  return {...page, items: oneEach(page.items)};
}

/** @type {Page} */
export function matrixPage(_, live) {
  let start = 0;
  const restart = () => {
    start = 0;
    return rows.restart();
  };
  const hostFilter = searchBox("Filter hosts", restart);
  const subsystemFilter = searchBox("Filter subsystems", restart);
  /** @param {number} step */
  const shift = step => () => {
    start = Math.max(0, start + step);
    return rows.refresh();
  };

  /** @param {Entry[]} hosts */
  async function show(hosts) {
    const search = subsystemFilter.value.trim();
    if (!hosts.length)
      return h(
        "p",
        {class: "faint"},
        hostFilter.value ? "No host matches." : "No host has connected or registered yet.",
      );
    /** @type {[List<Entry>, View[], (value: unknown) => boolean]} */
    const [registered, views, wanted] = await Promise.all([
      searchEntries("subsystems", search, {limit: PORTS}),
      Promise.all(hosts.map(host => get("v1/view", {host: host.nqn, limit: PORTS}))),
      matcher(search),
    ]);
    /** @type {Entry[]} */
    const seen = views
      .flatMap(view => view.items)
      .filter(port => wanted([port.nqn, port.traddr, port.symbolic_name, port.entity_name]));
    const columns = oneEach([...seen, ...registered.items]);
    if (!columns.length)
      return h("p", {class: "faint"}, search ? "No subsystem matches." : "No subsystem is registered yet.");
    if (start >= columns.length) start = 0;
    const end = Math.min(start + COLUMNS, columns.length);
    return [
      await grid(hosts, views, columns.slice(start, end)),
      columns.length > COLUMNS &&
        bar(
          button("Previous subsystems", shift(-COLUMNS), {disabled: start === 0}),
          button("Next subsystems", shift(COLUMNS), {disabled: end === columns.length}),
          faint(
            start + 1,
            " to ",
            end,
            " of ",
            columns.length,
            registered.next && "; the filter finds the others",
          ),
        ),
    ];
  }

  /** @type {Paged} */
  const rows = paged(cursor => loadHosts(hostFilter.value, cursor), show, "hosts");
  return [
    h("h1", {}, "Who sees whom"),
    card(
      "",
      bar(hostFilter, subsystemFilter),
      h(
        "p",
        {class: "faint"},
        "A number counts the paths from that host to that subsystem. ",
        "Open a cell to see why. The subsystems that these hosts see come first.",
      ),
      live(rows),
    ),
  ];
}
