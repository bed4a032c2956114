// What is wrong or risky. It reads the whole fabric, so it runs only when asked.
import {read} from "./api.js";
import {badge, bar, button, card, faint, h, link, some, table} from "./dom.js";
import {prose} from "./names.js";
import {region} from "./widgets.js";

const TONES = {error: "bad", warning: "warn", note: ""};

/** @type {[string, string, (subject: string) => Query][]} codes, the page that has their cure, and its parameters */
const CURES = [
  ["rollback_will_return pending_edits lock_without_group undefined_alias", "group", name => ({name})],
  ["one_sided_zone not_an_nqn unmatched_subsystem unseen_host cdc_in_zone misspelt_host", "zoning", () => ({})],
  ["unused_alias", "alias", name => ({name})],
  ["unzoned_host cloned_host host_without_key key_unused", "host", nqn => ({nqn})],
  ["subsystem_not_connected unzoned_subsystem flagged_entry not_enforced", "subsystem", nqn => ({nqn})],
  ["single_path", "host", nqn => ({nqn})],
  ["port_drained", "subsystems", () => ({})],
  ["ddc_not_connected ddc_locked_out agent_not_connected revocation_waits", "ddcs", () => ({})],
  ["registrant_waits registrant_without_key", "registrants", () => ({})],
  ["zoning_off guard_off foreign_paths_published ncc_shown_to_everyone", "settings", search => ({search})],
  ["no_authentication", "settings", search => ({search})],
  ["audit_gap", "settings", () => ({search: "audit"})],
  ["reviews_open", "reviews", () => ({})],
  ["emergency_change", "audit", () => ({action: "review.bypass"})],
  ["no_quorum node_unreachable node_not_ready disk_low replicas_differ old_feature_level", "overview", () => ({})],
];

/** @param {Finding} finding */
function cureLink({code, subject}) {
  const [, page, parameters] = CURES.find(([codes]) => codes.split(" ").includes(code)) || [];
  return page && parameters && [" ", link("Go there", page, parameters(subject))];
}

async function findings() {
  /** @type {{items: Finding[], counts: Record<string, number>}} */
  const {items, counts} = await (await read("v1/doctor")).json();
  const kinds = [...new Map(items.map(it => [it.code, it])).values()];
  return table(
    ["", "Finding", "Cure"],
    kinds.map(({code, severity, cure}) => {
      const alike = items.filter(it => it.code === code);
      return [
        badge(severity, TONES[severity]),
        [
          some(alike.map(it => [prose(it.detail), cureLink(it)]), 5),
          counts[code] > alike.length && faint("There are ", counts[code], " in all."),
        ],
        cure,
      ];
    }),
    "Nothing is wrong.",
  );
}

/** @type {Page} */
export function doctorPage() {
  const list = region(findings);
  return [h("h1", {}, "Doctor"), card("", bar(button("Check again", list.refresh)), list.element)];
}
