// The audit log: who changed what, when and why.
import {get} from "./api.js";
import {editBadge, editLines, editTable, effectsOf, effectTable, totals} from "./changes.js";
import {address, card, code, faint, h, link, name, note, short, some, table, time} from "./dom.js";
import {prose, resolve} from "./names.js";
import {paged, region} from "./widgets.js";

const ROWS = 50;
/** The parameter, its label and an example. */
const FILTERS = [
  ["since", "Since", "2h, 7d or a date"],
  ["until", "Until", "the same"],
  ["actor", "Who", "a token's name"],
  ["action", "Action", "zonegroup.activate"],
  ["target", "Target", "group, zone or alias"],
  ["host", "Host", "name or NQN"],
  ["subsystem", "Subsystem", "name or NQN"],
];

/** @param {AuditRecord} record */
function summary(record) {
  const edits = (record.edits || []).slice(0, 2);
  const more = (record.edit_count || 0) - edits.length;
  return [
    record.comment && h("q", {}, name(record.comment)),
    h("div", {class: record.comment || edits.length ? "faint" : ""}, prose(record.detail)),
    some(edits.map(edit => [editBadge(edit), faint(edit.kind, " "), name(edit.name), editLines(edit, 3)]), 2),
    more > 0 && h("div", {class: "faint"}, "and ", more, " more"),
    Boolean(record.paths_gained || record.paths_lost) && h("div", {}, totals(record)),
  ];
}

/** @param {AuditRecord[]} records @param {string} empty */
export function recordTable(records, empty) {
  return table(
    ["When", "Who", "Action", "Target", "What", ""],
    records.map(it => [
      time(it.time),
      [prose(it.actor), h("div", {class: "faint short"}, code(it.source))],
      short(it.action),
      prose(it.target),
      summary(it),
      h("a", {href: address("record", {id: it.id}), "aria-label": `Details of ${it.id}`}, "Details"),
    ]),
    empty,
  );
}

/** @type {Page} */
export function auditPage(parameters, live) {
  /** @type {Record<string, string>} */
  const given = Object.fromEntries(FILTERS.map(([key]) => [key, parameters.get(key) || ""]));
  const filtered = Object.values(given).some(Boolean);
  const inputs = FILTERS.map(([key, , placeholder]) => h("input", {name: key, value: given[key], placeholder}));
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    location.hash = address("audit", Object.fromEntries(inputs.map(input => [input.name, input.value.trim()])));
  }
  /** @param {string | null} cursor */
  async function load(cursor) {
    const [host, subsystem] = await Promise.all([given.host, given.subsystem].map(resolve));
    return get("v1/audit", {...given, host, subsystem, order: "desc", limit: ROWS, cursor});
  }
  return [
    h("h1", {}, "Audit log"),
    card(
      "",
      h(
        "form",
        {submit, class: "bar filters"},
        FILTERS.map(([, label], place) => h("label", {}, faint(label), inputs[place])),
        h("button", {}, "Filter"),
        filtered && link("Show all", "audit", {}),
      ),
      live(paged(load, items => recordTable(items, filtered ? "Nothing matches." : "Nothing has happened yet."))),
    ),
  ];
}

/** @type {Page} */
export function recordPage(parameters) {
  const id = Number(parameters.get("id"));
  const content = region(async () => {
    /** @type {AuditRecord} */
    const it = await get(`v1/audit/${id}`);
    const {edits = [], paths = []} = it;
    return [
      card(
        "",
        h("p", {}, h("strong", {}, it.action, " ", prose(it.target)), " ", faint(prose(it.detail))),
        h("p", {}, "By ", prose(it.actor), it.source && [" from ", code(it.source)], " at ", time(it.time)),
        it.comment && h("p", {}, h("q", {}, name(it.comment))),
        it.truncated && note("The change was larger than a record keeps, so the lists are not whole.", "warn"),
      ),
      edits.length > 0 && card("Edits", editTable({...it, edits}, "")),
      paths.length > 0 && card("Paths", h("p", {}, totals(it)), effectTable(effectsOf(paths))),
    ];
  });
  return [h("h1", {}, `Audit record ${id}`), content.element];
}
