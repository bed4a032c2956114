// What can be done to subsystem ports: add, approve, remove and drain.
import {get, may, path} from "./api.js";
import {change} from "./dialog.js";
import {bar, code, endpoint, h, name, short, table, time} from "./dom.js";
import {form, wholeNumber} from "./forms.js";
import {named, resolve} from "./names.js";
import {action, paged} from "./widgets.js";

const ROWS = 20;

/** @param {string} nqn */
export function addPort(nqn) {
  const {element, labels, values} = form({
    nqn: {label: "Subsystem", value: nqn, required: true, hint: "its NQN, or its name"},
    trtype: {label: "Transport", choices: ["tcp", "rdma", "fc"]},
    traddr: {label: "Address", required: true},
    trsvcid: {label: "Port", value: "4420"},
    portid: {label: "Port id", value: "0"},
  });
  async function call() {
    const it = values();
    const [subsystem, portid] = [await resolve(it.nqn), wholeNumber(it.portid, labels.portid)];
    const body = {...it, nqn: subsystem, portid, trsvcid: it.trtype === "fc" ? "" : it.trsvcid};
    return {method: "POST", route: "v1/subsystems", body};
  }
  return change({title: "Add a port", verb: "Add", role: "admin", form: element, labels, shows: "harm", call});
}

/** @param {string} address "" asks for one */
export function drain(address) {
  const {element, labels, values} = form({address: {label: "Address", required: true, hint: "ADDR or ADDR:PORT"}});
  const help = h("p", {class: "faint"}, "No host is given any path there until the drain ends. Nothing is revoked.");
  return change({
    title: `Drain ${address || "an address"}`,
    verb: "Drain",
    role: "admin",
    form: address ? help : [help, element],
    labels,
    shows: address ? "first" : "harm",
    call: () => ({method: "POST", route: "v1/drains", body: address ? {address} : values()}),
  });
}

/** @param {Entry} port */
export function portCommands(port) {
  const at = endpoint(port);
  /** @param {string} verb @param {() => Promise<unknown>} work */
  const offer = (verb, work) => action(verb, work, {"aria-label": `${verb} ${at}`, "data-id": String(port.id)});
  /** @param {string} verb @param {string} method */
  const onEntry = (verb, method, tail = "") =>
    offer(verb, () =>
      change({
        title: [`${verb} the port ${at} of `, named(port.nqn)],
        verb,
        role: "admin",
        call: () => ({method, route: `v1/subsystems/${port.id}${tail}`}),
      }),
    );
  return bar(
    port.approvable && onEntry("Approve", "POST", "/approve"),
    !port.drained && port.trtype !== "fc" && offer("Drain", () => drain(at)),
    onEntry("Remove", "DELETE"),
  );
}

/** @param {Drain} it */
function drainRow({address, entries, since, actor, comment}) {
  const call = () => ({method: "DELETE", route: path`v1/drains/${address}`});
  const end = () => change({title: `End the drain of ${address}`, verb: "Undrain", role: "admin", call});
  return [
    short(code(address)),
    entries,
    time(since),
    name(actor),
    name(comment),
    may("editor") && action("Undrain", end, {"aria-label": `Undrain ${address}`}),
  ];
}

export const drainList = () =>
  paged(
    cursor => get("v1/drains", {limit: ROWS, cursor}),
    items => table(["Address", "Entries", "Since", "By", "Comment", ""], items.map(drainRow), "Nothing is drained."),
    "drains",
  );
