// What happened to one host or subsystem, newest first, from all nodes.
import {get} from "./api.js";
import {filtersOf, lacks, periodOf} from "./audit.js";
import {badge, card, code, endpoint, faint, h, link, note, short, table, time, timeHeading} from "./dom.js";
import {hostLink, named, prose, resolve, subsystemLink} from "./names.js";
import {paged} from "./widgets.js";

const ROWS = 50;
/** @type {Record<string, string>} */
const TONES = {connected: "good", gained: "good", refused: "bad", lost: "bad", disconnected: "warn"};

/** @param {TimelineItem} item @param {string} host @param {string} subsystem those that were asked about */
function about(item, host, subsystem) {
  return [
    item.host && item.host !== host && h("div", {}, hostLink(item.host)),
    item.subsystem && item.subsystem !== subsystem && h("div", {}, subsystemLink(item.subsystem)),
    item.traddr && h("div", {}, short(code(endpoint({traddr: item.traddr, trsvcid: item.trsvcid})))),
    item.ip && h("div", {class: "faint short"}, "from ", code(item.ip)),
  ];
}

/** @param {TimelineItem} item */
const why = item => [
  prose(item.detail),
  item.genctr !== undefined && faint(" ", short(`GENCTR ${item.genctr}`)),
  item.record !== undefined && [" ", short(link(`Record ${item.record}`, "record", {id: item.record}))],
];

/** @type {Page} */
export function timelinePage(parameters, live) {
  const {given, form} = filtersOf("timeline", ["host", "subsystem", "since", "until"], parameters);
  /** @type {Timeline} */
  let answer;
  let [host, subsystem] = ["", ""];
  /** @param {string | null} cursor */
  async function load(cursor) {
    [host, subsystem] = await Promise.all([given.host, given.subsystem].map(resolve));
    answer = await get("v1/timeline", {host, subsystem, ...periodOf(given), order: "desc", limit: ROWS, cursor});
    return answer;
  }
  /** @param {TimelineItem[]} items */
  const show = items => [
    h("h2", {}, host && named(host), host && subsystem && " and ", subsystem && named(subsystem)),
    answer.unreachable_nodes.map(node => note(`${node} cannot be asked, so its connections are missing.`, "warn")),
    lacks(answer),
    table(
      [timeHeading("When"), "What", "Why", "About", "Node"],
      items.map(it => [time(it.time), badge(it.kind, TONES[it.kind]), why(it), about(it, host, subsystem), it.node]),
      "Nothing happened in that time.",
    ),
  ];
  const asked = given.host || given.subsystem;
  return [
    h("h1", {}, "Timeline"),
    card("", form, asked ? live(paged(load, show)) : h("p", {class: "faint"}, "Name a host or a subsystem.")),
  ];
}
