// The REST interface, under the signed-in token.

const TIMEOUT_MS = 30000;
const RETRY_MS = 2000;
/** For how long a write whose answer was lost is sent again: longer than an election takes. */
const RESENDING_MS = 10000;
const RESEND_PAUSE_MS = 500;
/** Not every change has an event. */
const CACHE_MS = 30000;
const ROLES = ["viewer", "zoning", "admin"];

export const session = {
  token: sessionStorage.getItem("token") || "",
  /** @type {Token | null} */
  user: null,
  /** Without a quorum, reads are answered from the node's own copy. */
  stale: false,
  /** Counts the events, and this tab's own changes. */
  version: 0,
  onRefused: () => {},
};

export class ApiError extends Error {
  /** @param {number} status 0 if nothing came back @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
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
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/** @param {number} ms */
const pause = ms => new Promise(resolve => setTimeout(resolve, ms));

/** @param {string} url @param {RequestInit} init @returns {Promise<Response | null>} null if nothing came back */
async function exchange(url, init = {}) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  const response = await fetch(url, {...init, signal: abort.signal}).catch(() => null);
  clearTimeout(timer);
  return response;
}

/** @param {Response | null} response to a write @returns {Promise<boolean>} whether that may yet have applied */
async function isUndecided(response) {
  if (!response || response.status <= 500) return !response;
  const copy = response.clone();
  const problem = await copy.json().catch(() => ({}));
  return problem.may_apply !== false;
}

/**
 * A write that may have applied is sent again only while the node will know it by its key.
 * @param {string} url
 * @param {RequestInit} init
 */
async function write(url, init) {
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const keyed = {...init, headers: {...init.headers, "Idempotency-Key": key}};
  const sent = Date.now();
  const first = await exchange(url, keyed);
  if (!(await isUndecided(first))) return first;
  for (const until = Date.now() + RESENDING_MS; Date.now() < until; await pause(RESEND_PAUSE_MS)) {
    const probe = await exchange("readyz");
    if (!probe || !probe.ok || Number(probe.headers.get("Idempotency-Window")) * 1000 <= Date.now() - sent) continue;
    const response = await exchange(url, keyed);
    if (response && response.status <= 500 && ![401, 429].includes(response.status)) return response;
  }
  throw new ApiError(0, "The answer was lost, so the outcome is not known. Check before you try again.");
}

/**
 * @param {string} method
 * @param {string} route without its first slash, so that the console also works under a proxy's prefix
 * @param {{query?: Query, body?: unknown, headers?: Record<string, string>}} options
 * @returns {Promise<Response>} only a success
 */
export async function send(method, route, {query = {}, body, headers = {}} = {}) {
  const changes = method !== "GET" && !query.dry_run && route !== "v1/sign-in";
  const response = await (changes ? write : exchange)(route + queryText(query), {
    method,
    body: JSON.stringify(body),
    headers: {Authorization: `Bearer ${session.token}`, ...headers},
  });
  if (!response) throw new ApiError(0, "This node does not answer.");
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status === 401 && session.user) session.onRefused();
  throw new ApiError(response.status, problem.detail || response.statusText);
}

/** @param {string} route @param {Query} query @returns {Promise<any>} */
export async function get(route, query = {}) {
  return (await send("GET", route, {query: {...query, stale: session.stale}})).json();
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
      const {body} = await send("GET", "v1/events", {query: {stale: true}});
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
