// A refusal in the words of the screen: its own fields and buttons, and none of the API's.
import {ApiError} from "./api.js";

/** @type {Record<string, string>} by code, or by field */
const SENTENCES = {
  lock_ended: "Your lock has ended or was broken, so nothing was changed.",
  "Lock-Token": "Your lock has ended or was broken, so nothing was changed.",
  "If-Match":
    "Somebody else has changed this since you opened it, so nothing was saved. " +
    "Cancel and open it again to see their change.",
};
/** @type {Record<string, string>} the fields that mean the same on every screen */
const LABELS = {
  name: "Name",
  nqn: "NQN",
  ip: "Address",
  port: "Port",
  comment: "Comment",
  host: "Host",
  subsystem: "Subsystem",
  since: "Since",
  until: "Until",
  day: "Day",
  members: "Member",
};

/** @param {string} field such as members[2].ip @param {Record<string, string>} labels */
function placeOf(field, labels) {
  const words = field.split(".").map(step => {
    const [, key, place] = /^([^[]*)(?:\[(\d+)])?/.exec(step) || [];
    const label = labels[key] || LABELS[key];
    return label && place ? `${label} ${Number(place) + 1}` : label;
  });
  return words.filter(Boolean).join(", ");
}

/** @param {unknown} error @param {Record<string, string>} labels what the screen calls the API's fields */
export function wording(error, labels = {}) {
  if (!(error instanceof ApiError)) return error instanceof Error ? error.message : String(error);
  const {code = "", field = "", reason, detail} = error.problem;
  const place = placeOf(field, labels);
  return SENTENCES[code] || SENTENCES[field] || (place ? `${place}: ${reason}` : reason || detail);
}
