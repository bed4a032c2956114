// The DDCs that the CDC pulls from, and the agents on targets.
import {get, may, path, send} from "./api.js";
import {badge, bar, card, code, endpoint, h, note, short, table, time} from "./dom.js";
import {named, prose} from "./names.js";
import {review} from "./preview.js";
import {action, ask, paged, region} from "./widgets.js";

const ROWS = 50;

function add() {
  const traddr = h("input", {required: true});
  const trsvcid = h("input", {required: true, value: "8009", size: "6"});
  return ask(
    "Pull from a DDC",
    bar(h("label", {}, "Address ", traddr), h("label", {}, "Port ", trsvcid)),
    "Add",
    () => send("POST", "v1/ddcs", {body: {traddr: traddr.value.trim(), trsvcid: trsvcid.value.trim()}}),
    "narrow",
  );
}

/** @param {Ddc} ddc */
function row(ddc) {
  const title = `Remove the DDC at ${endpoint(ddc)}, and its entries`;
  const remove = () => review("Remove", title, () => ({method: "DELETE", route: `v1/ddcs/${ddc.id}`}));
  return [
    ddc.id,
    short(code(endpoint(ddc))),
    badge(ddc.state, ddc.ncc ? "bad" : ddc.last_error ? "warn" : ""),
    ddc.entries,
    ddc.last_pull && time(ddc.last_pull),
    prose(ddc.last_error || ddc.hint || ""),
    may("admin") && action("Remove", remove, {"aria-label": `Remove ${endpoint(ddc)}`}),
  ];
}

const MEANINGS = {
  missing: "zoned, but not allowed",
  needs_key: "needs a key on the target",
  extra: "allowed, but in no zone",
  cdc_without_key: "the CDC's own NQN, allowed without a key",
  connected: "revoked, but not disconnected",
  leaving: "revoked after the grace period",
  grant_waits: "allowed after approval",
  revocation_waits: "revoked after approval",
};

/** @param {Agent} agent */
const omission = ({omitted}) => omitted > 0 && note(`${omitted} more did not fit in the agent's report.`, "warn");

/**
 * Reads the agent again, so that the approval is for what waits now and not for what the list showed.
 * @param {string} nqn
 */
async function approve(nqn) {
  /** @type {Agent} */
  const agent = await get(path`v1/agents/${nqn}`);
  const {waiting} = agent;
  if (!waiting) throw new Error("Nothing waits for approval any more.");
  const rows = waiting.sample.map(it => [named(it.host), named(it.subsystem), it.change || "revoke"]);
  const content = region(async () => [
    h("p", {}, `It waits because of this: ${waiting.reason}. Hosts that it concerns: ${waiting.hosts}.`),
    table(["Host", "Subsystem", "Change"], rows, ""),
    omission(agent),
    waiting.changes === undefined && note("Before its upgrade, an agent tells only of the first 100.", "warn"),
  ]);
  const verb = waiting.sample.some(it => it.change === "allow") ? "Approve" : "Revoke";
  const act = () => send("POST", path`v1/agents/${nqn}/approve`, {body: {id: waiting.id}});
  await ask([`${verb} on `, named(nqn)], content.element, verb, act);
}

/** @param {string} nqn */
function showDifferences(nqn) {
  const content = region(async () => {
    /** @type {Agent} */
    const agent = await get(path`v1/agents/${nqn}`);
    const rows = (agent.differences || []).map(it => [named(it.subsystem), named(it.host), MEANINGS[it.difference]]);
    return [table(["Subsystem", "Host", "Difference"], rows, "No host differs from the zones."), omission(agent)];
  });
  return ask(["The lists of ", named(nqn)], content.element, "", async () => {});
}

/** @param {Agent} agent */
const agentRow = agent => [
  named(agent.nqn),
  agent.target,
  [
    agent.connected ? badge("connected", "good") : badge("not connected", "bad"),
    agent.waiting && badge("waits for approval", "warn"),
  ],
  agent.enforced,
  agent.pending,
  agent.drifted,
  agent.open,
  agent.unenforced,
  [
    action("Differences", () => showDifferences(agent.nqn)),
    may("admin") && agent.waiting && action("Review the revocation", () => approve(agent.nqn)),
  ],
];

/** @type {Page} */
export function ddcsPage(_, live) {
  const list = paged(
    cursor => get("v1/ddcs", {limit: ROWS, cursor}),
    (/** @type {Ddc[]} */ items) =>
      table(["Id", "Address", "State", "Entries", "Last pull", "Trouble", ""], items.map(row), "No DDC is pulled."),
  );
  const headings = ["Agent", "Target", "State", "Enforced", "Pending", "Drifted", "Open", "Unenforced", ""];
  const agents = paged(
    cursor => get("v1/agents", {limit: ROWS, cursor}),
    (/** @type {Agent[]} */ items) => table(headings, items.map(agentRow), "No target runs an agent."),
  );
  return [
    h("h1", {}, "DDCs"),
    card(
      "",
      h("p", {class: "faint"}, "A DDC is an array's own discovery controller. The CDC reads its ports from there."),
      may("admin") && bar(action("Add a DDC", add)),
      live(list),
    ),
    card("Agents, and their subsystems", live(agents)),
  ];
}
