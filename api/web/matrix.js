// Who sees whom: a page of hosts against the subsystems that they see, and then the others.
import {get} from "./api.js";
import {address, bar, button, card, faint, h, link, name} from "./dom.js";
import {ipOf, labelOf} from "./registry.js";
import {mentions, paged, searchBox} from "./widgets.js";

const ROWS = 20;
const COLUMNS = 30;
/** Of each host's ports, and of the registry's. The filter reaches the rest. */
const PORTS = 500;

/** @type {Record<string, [number, number]>} */
const STEPS = {ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0]};

/**
 * The end of an NQN is what tells it from its neighbours.
 * @param {Entry} entry
 */
const caption = entry => entry.nqn.slice(entry.nqn.indexOf(":") + 1);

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

/** @param {Entry} host @param {View} view @param {Entry} subsystem @param {boolean} first */
function cell(host, view, subsystem, first) {
  const paths = view.items.filter(port => port.nqn === subsystem.nqn).length;
  const words = paths
    ? `sees ${subsystem.nqn} on ${paths} path${paths > 1 ? "s" : ""}`
    : `${view.next ? "may" : "does not"} see ${subsystem.nqn}`;
  return h(
    "td",
    {},
    h(
      "a",
      {
        href: address("host", {nqn: host.nqn, ip: ipOf(host), subsystem: subsystem.nqn}),
        class: paths > 0 && "good",
        tabindex: first ? "0" : "-1",
        title: `${host.nqn} ${words}`,
        "aria-label": `${host.nqn} ${words}`,
      },
      paths || (view.next && "?"),
    ),
  );
}

/** @param {Entry[]} hosts @param {View[]} views @param {Entry[]} columns */
function grid(hosts, views, columns) {
  /** @param {Entry} it */
  const isShared = it => columns.some(other => other !== it && other.symbolic_name === it.symbolic_name);
  /** @param {Entry} it */
  const heading = it => (!isShared(it) && it.symbolic_name) || caption(it);
  return h(
    "div",
    {class: "scroll"},
    h(
      "table",
      {class: "matrix", keydown},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          h("td"),
          columns.map(it => h("th", {scope: "col", title: it.nqn}, h("span", {}, name(heading(it))))),
        ),
      ),
      h(
        "tbody",
        {},
        hosts.map((host, row) =>
          h(
            "tr",
            {},
            h(
              "th",
              {scope: "row", title: host.nqn},
              link(name(labelOf(host) || caption(host)), "host", {nqn: host.nqn, ip: ipOf(host)}),
              " ",
              faint(host.traddr),
            ),
            columns.map((subsystem, column) => cell(host, views[row], subsystem, row + column === 0)),
          ),
        ),
      ),
    ),
  );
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
    /** @type {[List<Entry>, View[]]} */
    const [registered, views] = await Promise.all([
      get("v1/subsystems", {limit: PORTS, search}),
      Promise.all(hosts.map(host => get("v1/view", {host: host.nqn, ip: ipOf(host), limit: PORTS}))),
    ]);
    /** @type {Entry[]} */
    const seen = views
      .flatMap(view => view.items)
      .filter(port => mentions(search, [port.nqn, port.traddr, port.symbolic_name, port.entity_name]));
    const columns = [...new Map([...seen, ...registered.items].map(port => [port.nqn, port])).values()];
    if (!columns.length)
      return h("p", {class: "faint"}, search ? "No subsystem matches." : "No subsystem is registered yet.");
    if (start >= columns.length) start = 0;
    const end = Math.min(start + COLUMNS, columns.length);
    return [
      grid(hosts, views, columns.slice(start, end)),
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
  const rows = paged(
    cursor => get("v1/hosts", {limit: ROWS, cursor, search: hostFilter.value.trim()}),
    show,
    "hosts",
  );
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
