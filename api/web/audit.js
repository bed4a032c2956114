// The audit log: who changed what, when and why.
import {get, read} from "./api.js";
import {editBadge, editLines, editTable, effectsOf, effectTable, totals} from "./changes.js";
import {address, badge, bar, card, code, endpoint, faint, h, link, localText, name, note} from "./dom.js";
import {short, some, table, time, timeHeading} from "./dom.js";
import {named, prose, resolve, subsystemLink} from "./names.js";
import {action, paged, region} from "./widgets.js";

const ROWS = 50;
/** @type {Record<string, [string, string]>} each parameter's label and an example */
const FILTERS = {
  since: [timeHeading("Since"), "2h, 7d, a date or a time"],
  until: [timeHeading("Until"), "a date counts in full"],
  actor: ["Who", "a token's name"],
  action: ["Action", "zonegroup.activate"],
  target: ["Target", "group, zone or alias"],
  host: ["Host", "name or NQN"],
  subsystem: ["Subsystem", "name or NQN"],
};
const LOCAL_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?)?$/;

/**
 * A time without a zone is in the browser's, as those of the table are. The server judges any other.
 * @param {string} text
 * @param {boolean} isEnd it then takes in all of the day, the minute or the second that it names
 */
function instant(text, isEnd) {
  const [, day, minute, second] = LOCAL_TIME.exec(text) || [];
  const date = new Date(`${day}T${minute || "00:00"}${second || ""}`);
  if (isNaN(date.getTime()) || !localText(date).startsWith(day)) return text;
  if (isEnd && !minute) date.setDate(date.getDate() + 1);
  return new Date(date.getTime() + (!isEnd || !minute ? 0 : second ? 1000 : 60000)).toISOString();
}

/** @param {Record<string, string>} given */
export const periodOf = given => ({since: instant(given.since, false), until: instant(given.until, true)});

/** @param {string} page @param {string[]} keys @param {URLSearchParams} parameters */
export function filtersOf(page, keys, parameters) {
  /** @type {Record<string, string>} */
  const given = Object.fromEntries(keys.map(key => [key, parameters.get(key) || ""]));
  const inputs = keys.map(key => h("input", {name: key, value: given[key], placeholder: FILTERS[key][1]}));
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    location.hash = address(page, Object.fromEntries(inputs.map(input => [input.name, input.value.trim()])));
  }
  const labels = keys.map((key, place) => h("label", {}, faint(FILTERS[key][0]), inputs[place]));
  return {given, form: h("form", {submit, class: "bar filters"}, labels, h("button", {}, "Filter"))};
}

/** @param {Lacks} answer */
export const lacks = ({gaps, unknown}) => [
  unknown.map(it => note(["No host or subsystem is known as ", code(it), "."], "warn")),
  gaps.map(gap => note(["There is a gap: ", prose(gap.detail), "."], "warn")),
];

/** @param {AuditEntry} entry */
const entryBadge = ({change}) =>
  badge(change.replace("ncc_", "NCC "), ["removed", "held", "ncc_set"].includes(change) ? "warn" : "");

/** @param {AuditRecord} record */
function summary(record) {
  const edits = (record.edits || []).slice(0, 2);
  const more = (record.edit_count || 0) - edits.length;
  return [
    record.comment && h("q", {}, name(record.comment)),
    h("div", {class: record.comment || edits.length ? "faint" : ""}, prose(record.detail)),
    some(edits.map(edit => [editBadge(edit), faint(edit.kind, " "), name(edit.name), editLines(edit, 3)]), 2),
    more > 0 && h("div", {class: "faint"}, "and ", more, " more"),
    some((record.entries || []).map(it => [entryBadge(it), named(it.subsystem), " ", short(code(endpoint(it)))]), 2),
    Boolean(record.paths_gained || record.paths_lost) && h("div", {}, totals(record)),
  ];
}

/** @param {AuditRecord[]} records @param {string} empty */
export function recordTable(records, empty) {
  return table(
    [timeHeading("When"), "Who", "Action", "Target", "What", ""],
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

function reportForm() {
  const day = h("input", {type: "date", value: localText(new Date()).slice(0, 10)});
  async function save() {
    const response = await read("v1/reach", {day: instant(day.value, false)});
    const url = URL.createObjectURL(await response.blob());
    h("a", {href: url, download: `reach-${day.value}.csv`}).click();
    URL.revokeObjectURL(url);
  }
  return bar(h("label", {}, timeHeading("Day"), " ", day), action("Save as CSV", save));
}

/** @type {Page} */
export function auditPage(parameters, live) {
  const {given, form} = filtersOf("audit", Object.keys(FILTERS), parameters);
  const filtered = Object.values(given).some(Boolean);
  /** @type {List<AuditRecord> & Lacks} */
  let answer;
  /** @param {string | null} cursor */
  async function load(cursor) {
    const [host, subsystem] = await Promise.all([given.host, given.subsystem].map(resolve));
    answer = await get("v1/audit", {...given, ...periodOf(given), host, subsystem, order: "desc", limit: ROWS, cursor});
    return answer;
  }
  if (filtered) form.append(link("Show all", "audit", {}));
  const empty = filtered ? "Nothing matches." : "Nothing has happened yet.";
  return [
    h("h1", {}, "Audit log"),
    card("", form, live(paged(load, items => [lacks(answer), recordTable(items, empty)]))),
    card("Who could reach what on one day", reportForm()),
  ];
}

/** @type {Page} */
export function recordPage(parameters) {
  const id = Number(parameters.get("id"));
  const content = region(async () => {
    /** @type {AuditRecord} */
    const it = await get(`v1/audit/${id}`);
    const {edits = [], paths = [], entries = []} = it;
    return [
      card(
        "",
        h("p", {}, h("strong", {}, it.action, " ", prose(it.target)), " ", faint(prose(it.detail))),
        h("p", {}, "By ", prose(it.actor), it.source && [" from ", code(it.source)], " at ", time(it.time)),
        it.comment && h("p", {}, h("q", {}, name(it.comment))),
        it.truncated && note("The change was larger than a record keeps, so the lists are not whole.", "warn"),
      ),
      edits.length > 0 && card("Edits", editTable({...it, edits}, "")),
      entries.length > 0 &&
        card(
          "Subsystem ports",
          some(entries.map(port => [entryBadge(port), subsystemLink(port.subsystem), " ", code(endpoint(port))]), 50),
        ),
      paths.length > 0 && card("Paths", h("p", {}, totals(it)), effectTable(effectsOf(paths))),
    ];
  });
  return [h("h1", {}, `Audit record ${id}`), content.element];
}
