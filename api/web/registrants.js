// Who has registered subsystems, zoned or run an agent, and what of theirs waits for approval.
import {get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {badge, card, code, h, some, table} from "./dom.js";
import {action, paged} from "./widgets.js";

const ROWS = 50;

/** @param {Registrant["waiting"]} waiting */
const whatWaits = waiting =>
  waiting &&
  some(
    [
      ...(waiting.entries ? [`paths: ${waiting.entries}`] : []),
      ...waiting.zonegroups.map(group => `the ZoneGroup ${group}`),
      ...(waiting.agent ? ["its agent"] : []),
      code(waiting.cure),
    ],
    8,
  );

/** @param {Registrant} registrant */
function row({nqn, admitted, approved, addresses, entries, waiting}) {
  const route = path`v1/registrants/${nqn}/approve`;
  /** @param {string} verb @param {string} method */
  const offer = (verb, method) =>
    action(verb, () => change({title: [`${verb}: `, code(nqn)], verb, role: "admin", call: () => ({method, route})}), {
      "aria-label": `${verb} ${nqn}`,
    });
  return [
    // A registrant can give itself any name, so this shows the NQN.
    code(nqn),
    some(addresses.map(code), 3),
    entries,
    [admitted && badge("admitted", "good"), waiting && badge("waits for approval", "warn")],
    whatWaits(waiting),
    may("editor") && [(waiting || !admitted) && offer("Approve", "POST"), approved && offer("Take back", "DELETE")],
  ];
}

/** @param {boolean} waiting whether to list only those of which something waits */
export function registrantList(waiting) {
  return paged(
    cursor => get("v1/registrants", {limit: ROWS, cursor, waiting}),
    (/** @type {Registrant[]} */ items) =>
      table(
        ["Registrant", "Connected from", "Entries", "State", "What waits", ""],
        items.map(row),
        waiting ? "No registrant waits for approval." : "Nobody has registered a subsystem, zoned or run an agent.",
      ),
    "registrants",
  );
}

/** @type {Page} */
export function registrantsPage(_, live) {
  const help =
    "Anyone may register. A registrant's ZoneGroups, its agent and its paths to what another holds " +
    "wait until it is approved.";
  return [h("h1", {}, "Registrants"), card("", h("p", {class: "faint"}, help), live(registrantList(false)))];
}
