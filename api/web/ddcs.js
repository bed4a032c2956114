// The DDCs that the CDC pulls from.
import {get, may, send} from "./api.js";
import {badge, bar, card, code, endpoint, h, short, table, time} from "./dom.js";
import {prose} from "./names.js";
import {review} from "./preview.js";
import {action, ask, paged} from "./widgets.js";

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

/** @type {Page} */
export function ddcsPage(_, live) {
  const list = paged(
    cursor => get("v1/ddcs", {limit: ROWS, cursor}),
    (/** @type {Ddc[]} */ items) =>
      table(["Id", "Address", "State", "Entries", "Last pull", "Trouble", ""], items.map(row), "No DDC is pulled."),
  );
  return [
    h("h1", {}, "DDCs"),
    card(
      "",
      h("p", {class: "faint"}, "A DDC is an array's own discovery controller. The CDC reads its ports from there."),
      may("admin") && bar(action("Add a DDC", add)),
      live(list),
    ),
  ];
}
