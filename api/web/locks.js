// The ZoneGroup locks that this tab holds. They outlive a reload, and lapse once nobody is at the keys.
import {path, write} from "./api.js";

const TTL_SECONDS = 120;
const RENEW_MS = 20000;
const IDLE_MS = 10 * 60000;

/** @typedef {{name: string, originator: string}} GroupName */

/** @type {Map<string, GroupName & {token: string, fence: number}>} */
const held = new Map(JSON.parse(sessionStorage.getItem("locks") || "[]"));
let lastInput = Date.now();

/** @param {GroupName} group */
const keyOf = group => `${group.originator}\n${group.name}`;
const save = () => sessionStorage.setItem("locks", JSON.stringify([...held]));

/** @param {GroupName} group */
function forget(group) {
  held.delete(keyOf(group));
  save();
}

/** @param {GroupName} group @returns {Record<string, string>} */
export function lockHeaders(group) {
  const mine = held.get(keyOf(group));
  return mine ? {"Lock-Token": mine.token} : {};
}

/** @param {string} method @param {GroupName} group @param {unknown} [body] @returns {Call} */
export const lockCall = (method, group, body) => ({
  method,
  route: path`v1/zoning/locks/${group.name}`,
  query: {originator: group.originator},
  body,
  headers: method === "POST" ? {} : lockHeaders(group),
});

/** @param {GroupName} group @param {GroupLock | null} lock as the cluster has it */
export function isMine(group, lock) {
  const mine = held.get(keyOf(group));
  return mine !== undefined && lock !== null && lock.fence === mine.fence;
}

/** @param {GroupName} group */
export async function takeLock(group) {
  const {token, fence} = await (await write(lockCall("POST", group, {ttl_seconds: TTL_SECONDS}))()).json();
  held.set(keyOf(group), {name: group.name, originator: group.originator, token, fence});
  save();
}

/** @param {GroupName} group */
export async function releaseLock(group) {
  await write(lockCall("DELETE", group))();
  forget(group);
}

export function releaseAll() {
  return Promise.allSettled([...held.values()].map(group => releaseLock(group)));
}

for (const kind of ["keydown", "pointerdown"]) addEventListener(kind, () => (lastInput = Date.now()));
setInterval(() => {
  if (Date.now() - lastInput > IDLE_MS) return;
  // No answer, or no quorum, says nothing about the lock.
  for (const group of held.values())
    write(lockCall("PUT", group))().catch(error => [404, 409, 423].includes(error.status) && forget(group));
}, RENEW_MS);
