import {get} from "./api.js";
import {card, code, h, name, short, table, time} from "./dom.js";
import {paged} from "./widgets.js";

const ROWS = 50;

/** @type {Page} */
export function auditPage(_, live) {
  const records = paged(
    cursor => get("v1/audit", {order: "desc", limit: ROWS, cursor}),
    (/** @type {AuditRecord[]} */ items) =>
      table(
        ["When", "Who", "From", "Action", "Target", "Detail"],
        items.map(it => [
          time(it.time),
          name(it.actor),
          short(code(it.source)),
          short(it.action),
          code(it.target),
          name(it.detail),
        ]),
        "Nothing has happened yet.",
      ),
  );
  return [h("h1", {}, "Audit log"), card("", live(records))];
}
