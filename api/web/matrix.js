// Who sees whom: a page of hosts against the subsystems that they see, and then the others.
import {get} from "./api.js";
import {addressesInUse} from "./details.js";
import {address, bar, button, card, faint, h, link, name} from "./dom.js";
import {matcher, namesOf, showsNqns} from "./names.js";
import {recall, remember} from "./url.js";
import {paged, searchBox} from "./widgets.js";

const ROWS = 20;
const COLUMNS = 30;
/** Of each host's ports, and of the registry's. The filter reaches the rest. */
const PORTS = 500;

/** A host has an entry for each address. */
const ENTRIES = ROWS * 4;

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

/** @typedef {{nqn: string, label: string, title: string}} Heading */
/** @typedef {Heading & {ip: string, items: Entry[], cut: boolean}} Row */

/** @param {Row} host @param {Heading} subsystem @param {boolean} first */
function cell(host, subsystem, first) {
  const paths = host.items.filter(port => port.nqn === subsystem.nqn).length;
  const sees = paths ? "sees" : `${host.cut ? "may" : "does not"} see`;
  const words = `${host.label} ${sees} ${subsystem.label}${paths ? ` on ${paths} path${paths > 1 ? "s" : ""}` : ""}`;
  return h(
    "td",
    {},
    h(
      "a",
      {
        href: address("host", {nqn: host.nqn, ip: host.ip, subsystem: subsystem.nqn}),
        class: paths > 0 && "good",
        tabindex: first ? "0" : "-1",
        title: words,
        "aria-label": words,
      },
      paths || (host.cut && "?"),
    ),
  );
}

/**
 * Each is called by its whole name, or else by the end of its NQN, which tells it from its neighbours.
 * @param {Entry[]} entries with different NQNs
 * @returns {Promise<Heading[]>}
 */
async function headings(entries) {
  /** @type {Map<string, Name | null>} */
  const names = showsNqns() ? new Map() : await namesOf(entries.map(entry => entry.nqn));
  const ends = entries.map(({nqn}) => nqn.slice(nqn.indexOf(":") + 1));
  return entries.map(({nqn}, place) => {
    const item = names.get(nqn);
    const end = ends.indexOf(ends[place]) === ends.lastIndexOf(ends[place]) ? ends[place] : nqn;
    return {nqn, label: item ? item.name : end, title: item ? `${item.name}\n${nqn}` : nqn};
  });
}

/**
 * One row, or one for each address where their pages differ.
 * @param {Heading} host @param {View} view
 */
function rowsOf(host, view) {
  const used = addressesInUse(view);
  const cut = view.next !== null;
  const pages = used.map(ip => view.items.filter(port => !port.from || port.from.includes(ip)));
  if (view.addresses.length < 2) return [{...host, ip: "", items: view.items, cut}];
  if (pages.every(page => page.length === pages[0].length && page.every((port, at) => port === pages[0][at])))
    return [{...host, ip: "", items: pages[0], cut}];
  return used.map((ip, place) => ({...host, label: `${host.label} at ${ip}`, ip, items: pages[place], cut}));
}

/** @param {Heading[]} some */
const byLabel = some => some.sort((a, b) => a.label.localeCompare(b.label, "en", {numeric: true}));

/** @param {Row[]} rows @param {Heading[]} columns */
function grid(rows, columns) {
  const top = columns.map(({nqn, label, title}) =>
    h("th", {scope: "col", title}, h("span", {}, link(name(label), "subsystem", {nqn}))),
  );
  const body = rows.map((host, row) =>
    h(
      "tr",
      {},
      h("th", {scope: "row", title: host.title}, link(name(host.label), "host", {nqn: host.nqn, ip: host.ip})),
      columns.map((subsystem, column) => cell(host, subsystem, row + column === 0)),
    ),
  );
  const head = h("thead", {}, h("tr", {}, h("td"), top));
  return h("div", {class: "scroll"}, h("table", {class: "matrix", keydown}, head, h("tbody", {}, body)));
}

/** @param {string} search @param {string | null} cursor @returns {Promise<List<Entry>>} */
async function loadHosts(search, cursor) {
  /** @type {List<Entry>} */
  const many = await get("v1/hosts", {search, limit: ENTRIES, cursor});
  const beyond = oneEach(many.items)[ROWS];
  const limit = beyond && many.items.findIndex(entry => entry.nqn === beyond.nqn);
  const page = limit ? await get("v1/hosts", {search, limit, cursor}) : many;
  return {...page, items: oneEach(page.items)};
}

/** @type {Page} */
export function matrixPage(_, live) {
  let start = Math.max(0, parseInt(recall("column")) || 0);
  /** @param {number} column */
  const startAt = column => remember("column", String((start = Math.max(0, column)) || ""));
  const restart = () => {
    startAt(0);
    return rows.restart();
  };
  const hostFilter = searchBox("Filter hosts", restart, "hosts");
  const subsystemFilter = searchBox("Filter subsystems", restart, "subsystems");
  /** @param {number} step */
  const shift = step => () => {
    startAt(start + step);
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
      get("v1/subsystems", {search, limit: PORTS}),
      Promise.all(hosts.map(host => get("v1/view", {host: host.nqn, limit: PORTS}))),
      matcher(search),
    ]);
    /** @type {Entry[]} */
    const seen = views
      .flatMap(view => view.items)
      .filter(port => wanted([port.nqn, port.traddr, port.symbolic_name, port.entity_name]));
    const all = byLabel(await headings(oneEach([...seen, ...registered.items])));
    const isSeen = new Set(all.length > COLUMNS ? seen.map(port => port.nqn) : []);
    const columns = [...all.filter(it => isSeen.has(it.nqn)), ...all.filter(it => !isSeen.has(it.nqn))];
    if (!columns.length)
      return h("p", {class: "faint"}, search ? "No subsystem matches." : "No subsystem is registered yet.");
    if (start >= columns.length) start = 0;
    const end = Math.min(start + COLUMNS, columns.length);
    return [
      grid((await headings(hosts)).flatMap((host, place) => rowsOf(host, views[place])), columns.slice(start, end)),
      registered.next !== null && h("p", {class: "faint"}, "There are more subsystems. The filter finds them."),
      columns.length > COLUMNS &&
        bar(
          button("Previous subsystems", shift(-COLUMNS), {disabled: start === 0}),
          button("Next subsystems", shift(COLUMNS), {disabled: end === columns.length}),
          faint(start + 1, " to ", end, " of ", columns.length, ". Those that these hosts see come first."),
        ),
    ];
  }

  /** @type {Paged} */
  const rows = paged(cursor => loadHosts(hostFilter.value.trim(), cursor), show, "hosts");
  return [
    h("h1", {}, "Who sees whom"),
    card(
      "",
      bar(hostFilter, subsystemFilter),
      h(
        "p",
        {class: "faint"},
        "A number counts the paths from that host to that subsystem. ",
        "Open a cell to see why.",
      ),
      live(rows),
    ),
  ];
}
