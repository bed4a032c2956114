// The nodes, and whatever needs a look.
import {all, get} from "./api.js";
import {badge, card, code, endpoint, faint, h, link, name, note, short, some, table} from "./dom.js";
import {hostLink, prose} from "./names.js";
import {registrantList} from "./registrants.js";
import {reviewList} from "./reviews.js";
import {paged, region, slice} from "./widgets.js";

const ROWS = 8;

/** @param {ClusterNode} node */
function health(node) {
  if (!node.reachable) return badge("unreachable", "bad");
  return [
    node.ready ? badge("ready", "good") : badge("not ready", "warn"),
    node.disk_low && badge("disk low", "warn"),
  ];
}

async function cluster() {
  /** @type {[Cluster, {zoning_enabled: boolean}]} */
  const [{nqn, leader, term, nodes}, settings] = await Promise.all([get("v1/cluster"), get("v1/settings")]);
  const newest = Math.max(...nodes.map(node => node.applied_index || 0));
  /** @param {string} label @param {Child} value */
  const tile = (label, value) => h("section", {}, faint(label), h("strong", {}, value));
  return [
    !settings.zoning_enabled && note("Zoning is off, so every host sees every subsystem.", "warn"),
    h(
      "div",
      {class: "tiles"},
      tile("Leader", h("span", {id: "leader"}, leader || "none")),
      tile("Nodes ready", `${nodes.filter(node => node.ready).length} of ${nodes.length}`),
      tile(
        "NVMe connections",
        nodes.reduce((sum, node) => sum + (node.connections || 0), 0),
      ),
      tile("Zoning", link(settings.zoning_enabled ? "on" : "off", "zoning", {})),
    ),
    card(
      "Nodes",
      table(
        ["Name", "Role", "State", "Lag, entries", "Connections", "NVMe/TCP", "Version"],
        nodes.map(node => [
          name(node.name),
          node.leader ? badge("leader") : node.role,
          health(node),
          node.reachable ? newest - (node.applied_index || 0) : "–",
          node.reachable ? node.connections : "–",
          some(node.nvme.map(code), 3),
          node.version,
        ]),
        "",
      ),
      h("p", {class: "faint"}, code(nqn), ", term ", term),
    ),
  ];
}

/** @type {Page} */
export function overviewPage(_, live) {
  const ddcs = paged(
    async cursor =>
      slice(
        (await all("v1/ddcs")).filter(ddc => ddc.ncc || ddc.last_error || ddc.hint),
        cursor,
        ROWS,
      ),
    (/** @type {Ddc[]} */ items) =>
      table(
        ["DDC", "State", "Cause"],
        items.map(ddc => [
          short(code(endpoint(ddc))),
          badge(ddc.state, ddc.ncc ? "bad" : "warn"),
          prose(ddc.last_error || ddc.hint || ""),
        ]),
        "No DDC is in trouble.",
      ),
    "DDCs",
  );
  /** @type {string[]} */
  let silent = [];
  const behind = paged(
    async cursor => {
      const page = await get("v1/delivery", {limit: ROWS, cursor});
      silent = page.unreachable_nodes;
      return page;
    },
    (/** @type {Connection[]} */ items) => [
      items.length > 0 && silent.length > 0 && note(`There may be more: no answer from ${silent.join(", ")}.`, "warn"),
      table(
        ["Host", "Address", "Node", "Event"],
        items.map(host => [
          hostLink(host.nqn, host.ip),
          short(code(host.ip)),
          name(host.node),
          host.stale_nodes && host.stale_nodes.length
            ? `may still hold the page of ${host.stale_nodes.join(", ")}`
            : short(host.event_sent ? "sent" : host.events_enabled ? "not sent yet" : "not asked for"),
        ]),
        silent.length
          ? `None that is known: no answer from ${silent.join(", ")}.`
          : "Every connected host has read its latest page.",
      ),
    ],
    "hosts",
  );
  const cloned = paged(
    cursor => get("v1/hosts", {limit: ROWS, cursor, cloned: true}),
    (/** @type {Entry[]} */ items) =>
      table(
        ["Host", "Address", "Host id", "Calls itself"],
        items.map(host => [
          hostLink(host.nqn, host.traddr),
          short(code(host.traddr)),
          code(host.hostid || ""),
          name(host.entity_name),
        ]),
        "No NQN is used with two host ids or names.",
      ),
  );
  return [
    h("h1", {}, "Overview"),
    live(region(cluster)),
    card("Waiting for approval", live(registrantList(true)), live(reviewList(() => false, ROWS))),
    h(
      "div",
      {class: "halves"},
      card("Hosts that have not read their latest page", live(behind)),
      card("DDCs in trouble", live(ddcs)),
    ),
    card("NQNs that seem cloned", live(cloned)),
  ];
}
