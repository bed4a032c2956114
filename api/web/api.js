// The REST interface, under the signed-in token.

const TIMEOUT_MS = 30000;
/** A second factor may wait for a phone. */
const SIGN_IN_MS = 300000;
const RETRY_MS = 2000;
/** For how long a write whose answer was lost is sent again: longer than an election takes. */
const RESENDING_MS = 10000;
const RESEND_PAUSE_MS = 500;
/** Not every change has an event. */
const CACHE_MS = 30000;
const ROLES = ["viewer", "editor", "zoning", "admin"];

export const session = {
  token: sessionStorage.getItem("token") || "",
  /** @type {Token | null} */
  user: null,
  /** Without a quorum, reads are answered from the node's own copy. */
  stale: false,
  /** The node has stopped answering, so reads fail at once. */
  silent: false,
  /** Counts the events, and this tab's own changes. */
  version: 0,
  onRefused: () => {},
};

const SILENT = "This node does not answer.";
/** @type {Set<AbortController>} */
const reads = new Set();

export class ApiError extends Error {
  /** @param {number} status 0 if nothing came back @param {Problem} problem */
  constructor(status, problem) {
    super(problem.detail);
    this.status = status;
    this.problem = problem;
  }
}

/**
 * What waits for the node would otherwise stay on the screen as if it were current.
 * @param {boolean} silent
 */
export function noteSilence(silent) {
  session.silent = silent;
  if (silent) reads.forEach(read => read.abort());
}

/** @param {Token["role"]} role */
export function may(role) {
  return session.user !== null && ROLES.indexOf(session.user.role) >= ROLES.indexOf(role);
}

/**
 * Keeps what make gives until something changes in the cluster.
 * @template T
 * @param {() => T} make
 * @returns {() => T}
 */
export function cached(make) {
  /** @type {{value: T, version: number, until: number} | null} */
  let kept = null;
  return () => {
    if (!kept || kept.version !== session.version || Date.now() > kept.until)
      kept = {value: make(), version: session.version, until: Date.now() + CACHE_MS};
    return kept.value;
  };
}

/** @param {Query} query */
export function queryText(query) {
  const given = Object.entries(query).filter(([, value]) => value || value === 0);
  return (
    (given.length ? "?" : "") +
    given.map(([key, value]) => `${key}=${encodeURIComponent(String(value))}`).join("&")
  );
}

/**
 * A template tag that escapes names.
 * @param {TemplateStringsArray} parts
 * @param {string[]} names
 */
export function path(parts, ...names) {
  // A browser takes a name that is only dots for a step in the path. The node drops the space again.
  return String.raw(parts, ...names.map(name => encodeURIComponent(/^\.\.?$/.test(name) ? `${name} ` : name)));
}

/** @param {number} ms */
const pause = ms => new Promise(resolve => setTimeout(resolve, ms));

/** @param {string} url @param {RequestInit} init @returns {Promise<Response | null>} null if nothing came back */
async function exchange(url, init = {}, ms = TIMEOUT_MS) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), ms);
  if (init.method === "GET") reads.add(abort);
  const response = await fetch(url, {...init, signal: abort.signal}).catch(() => null);
  reads.delete(abort);
  clearTimeout(timer);
  return response;
}

/** @param {Call} call @returns {[string, RequestInit]} */
const requestOf = ({method, route, query = {}, body, headers}) => [
  route + queryText(query),
  {method, body: JSON.stringify(body), headers: {Authorization: `Bearer ${session.token}`, ...headers}},
];

/** @param {Response | null} response @returns {Promise<Response>} only a success */
async function accept(response) {
  if (!response) throw new ApiError(0, {detail: SILENT});
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status === 401 && session.user) session.onRefused();
  throw new ApiError(response.status, {detail: response.statusText, ...problem});
}

/** @param {Response | null} response to a write @returns {Promise<boolean>} whether that may yet have applied */
async function isUndecided(response) {
  if (!response || response.status <= 500) return !response;
  const copy = response.clone();
  const problem = await copy.json().catch(() => ({}));
  return problem.may_apply !== false;
}

/**
 * One write, with the key that makes it apply once however often the result is called. If that cannot find
 * out what became of it, the error's code is "unknown_outcome", and calling it again asks again.
 * @param {Call} call
 * @returns {() => Promise<Response>}
 */
export function write(call) {
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const request = requestOf({...call, headers: {...call.headers, "Idempotency-Key": key}});
  let sent = 0;
  return async () => {
    if (!sent) {
      sent = Date.now();
      const first = await exchange(...request);
      if (!(await isUndecided(first))) return accept(first);
    }
    for (const until = Date.now() + RESENDING_MS; Date.now() < until; await pause(RESEND_PAUSE_MS)) {
      const probe = await exchange("readyz", {}, RETRY_MS);
      // A node that would not know the write by its key must not get it again.
      if (!probe || !probe.ok || Number(probe.headers.get("Idempotency-Window")) * 1000 <= Date.now() - sent) continue;
      const response = await exchange(...request);
      if (response && response.status <= 500 && ![401, 429].includes(response.status)) return accept(response);
    }
    throw new ApiError(0, {code: "unknown_outcome", detail: "The answer was lost, so the outcome is not known."});
  };
}

/** @param {Call} call @returns {Promise<Preview>} */
export async function dryRun(call) {
  return (await accept(await exchange(...requestOf({...call, query: {...call.query, dry_run: true}})))).json();
}

/** @param {{name: string, password: string, state?: string}} body @returns {Promise<{token: string}>} */
export async function askDirectory(body) {
  return (await accept(await exchange(...requestOf({method: "POST", route: "v1/sign-in", body}), SIGN_IN_MS))).json();
}

/**
 * @param {string} route without its first slash, so that the console also works under a proxy's prefix
 * @param {Query} query
 */
export async function read(route, query = {}) {
  return accept(session.silent ? null : await exchange(...requestOf({method: "GET", route, query})));
}

/** @param {string} route @param {Query} query @returns {Promise<any>} */
export async function get(route, query = {}) {
  return (await read(route, {...query, stale: session.stale})).json();
}

/**
 * With the header that binds a write to what was read.
 * @param {string} route
 */
export async function getVersion(route) {
  const response = await read(route, {stale: session.stale});
  return {value: await response.json(), headers: {"If-Match": response.headers.get("ETag") || "*"}};
}

/**
 * Like get, but null for what does not exist.
 * @param {string} route
 * @param {Query} query
 */
export function find(route, query = {}) {
  return get(route, query).catch(error => (error.status === 404 ? null : Promise.reject(error)));
}

/**
 * Every item of a list.
 * @param {string} route
 * @param {Query} query
 * @returns {Promise<any[]>}
 */
export async function all(route, query = {}) {
  let page = await get(route, query);
  const items = page.items;
  while (page.next) {
    page = await get(route, {...query, cursor: page.next});
    items.push(...page.items);
  }
  return items;
}

/**
 * Calls changed after each event, and after each break in the stream. EventSource cannot send a token.
 * @param {() => void} changed
 */
export async function follow(changed) {
  for (;;) {
    try {
      const {body} = await read("v1/events", {stale: true});
      const reader = /** @type {ReadableStream<Uint8Array>} */ (body).getReader();
      for (let piece; !(piece = await reader.read()).done;) {
        if (/[^:\n]/.test(new TextDecoder().decode(piece.value))) changed();
      }
    } catch (error) {
      changed();
    }
    await pause(RETRY_MS);
  }
}
