// The DDCs that the CDC pulls from, and the agents on targets.
import {get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {badge, bar, card, code, endpoint, faint, h, note, short, some, table, time} from "./dom.js";
import {form, wholeNumber} from "./forms.js";
import {named, prose} from "./names.js";
import {action, ask, paged, region} from "./widgets.js";

const ROWS = 50;
/** @type {Record<string, string>} */
const SWITCHES = {
  tls: "Use TLS",
  tls_identity_v0: "Use the first form of the TLS identity, for SPDK",
  header_digest: "Header digests",
  data_digest: "Data digests",
  port_local: "Ask only for this port's entries",
  follow_referrals: "Follow its referrals",
  register_hosts: "Register hosts with it",
};

/**
 * Only what was changed in the dialog is sent, so another's change of another option stays.
 * @param {number | null} id null for a new one
 */
async function edit(id) {
  /** @type {Partial<Ddc>} */
  const ddc = id ? await get(`v1/ddcs/${id}`) : {};
  const {element, labels, values} = form({
    traddr: {label: "Address", value: ddc.traddr, required: true, fixed: Boolean(id)},
    trsvcid: {label: "Port", value: ddc.trsvcid || "8009", required: true, fixed: Boolean(id)},
    nqn: {label: "Its NQN", value: ddc.nqn || "", hint: "the well-known one"},
    poll_seconds: {label: "Seconds between polls", value: String(ddc.poll_seconds || ""), hint: "the default"},
    ...Object.fromEntries(Object.entries(SWITCHES).map(([key, label]) => [key, {label, value: Boolean(ddc[key])}])),
  });
  const before = values();
  function call() {
    const {traddr, trsvcid, ...options} = values();
    const body = Object.fromEntries(Object.entries(options).filter(([key, value]) => value !== before[key]));
    if ("poll_seconds" in body) body.poll_seconds = wholeNumber(body.poll_seconds, labels.poll_seconds);
    if (body.nqn === "") body.nqn = null;
    return {method: "POST", route: "v1/ddcs", body: {traddr, trsvcid, ...body}};
  }
  const [title, verb] = id ? ["The options of a DDC", "Save"] : ["Pull from a DDC", "Add"];
  await change({title, verb, role: "admin", form: element, labels, shows: "harm", style: "narrow", call});
}

/** @param {Ddc} ddc */
function row(ddc) {
  const title = `Remove the DDC at ${endpoint(ddc)}, and its entries`;
  const call = () => ({method: "DELETE", route: `v1/ddcs/${ddc.id}`});
  const remove = () => change({title, verb: "Remove", role: "admin", call});
  const options = Object.keys(SWITCHES).filter(key => ddc[key]).map(key => SWITCHES[key]);
  return [
    ddc.id,
    short(code(endpoint(ddc))),
    badge(ddc.state, ddc.ncc ? "bad" : ddc.last_error ? "warn" : ""),
    ddc.entries,
    ddc.last_pull && time(ddc.last_pull),
    faint(some([short("Polled every ", ddc.poll_seconds, " s"), ...(ddc.nqn ? [code(ddc.nqn)] : []), ...options], 9)),
    prose(ddc.last_error || ddc.hint || ""),
    may("editor") &&
      bar(
        action("Options", () => edit(ddc.id), {"aria-label": `Options of ${endpoint(ddc)}`}),
        action("Remove", remove, {"aria-label": `Remove ${endpoint(ddc)}`}),
      ),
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
  const call = () => ({method: "POST", route: path`v1/agents/${nqn}/approve`, body: {id: waiting.id}});
  await change({title: [`${verb} on `, named(nqn)], verb, form: content.element, shows: "nothing", call});
}

/** @param {string} nqn */
function showDifferences(nqn) {
  const content = region(async () => {
    /** @type {Agent} */
    const agent = await get(path`v1/agents/${nqn}`);
    const rows = (agent.differences || []).map(it => [named(it.subsystem), named(it.host), MEANINGS[it.difference]]);
    return [table(["Subsystem", "Host", "Difference"], rows, "No host differs from the zones."), omission(agent)];
  });
  return ask(["The lists of ", named(nqn)], content.element);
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
      table(
        ["Id", "Address", "State", "Entries", "Last pull", "Options", "Trouble", ""],
        items.map(row),
        "No DDC is pulled.",
      ),
  );
  const headings = ["Agent", "Target", "State", "Enforced", "Pending", "Drifted", "Open", "Unenforced", ""];
  const agents = paged(
    cursor => get("v1/agents", {limit: ROWS, cursor}),
    (/** @type {Agent[]} */ items) => table(headings, items.map(agentRow), "No target runs an agent."),
    "agents",
  );
  return [
    h("h1", {}, "DDCs"),
    card(
      "",
      h("p", {class: "faint"}, "A DDC is an array's own discovery controller. The CDC reads its ports from there."),
      may("editor") && bar(action("Add a DDC", () => edit(null))),
      live(list),
    ),
    card("Agents, and their subsystems", live(agents)),
  ];
}
