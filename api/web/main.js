// Signing in, choosing the page, and keeping it current.
import {aliasesPage, aliasPage} from "./aliases.js";
import {askDirectory, follow, noteSilence, read, session, write} from "./api.js";
import {auditPage, recordPage} from "./audit.js";
import {ddcsPage} from "./ddcs.js";
import {hostPage, subsystemPage} from "./details.js";
import {doctorPage} from "./doctor.js";
import {address, bar, button, fill, h, localText, name, note} from "./dom.js";
import {groupPage} from "./group.js";
import {groupsPage} from "./groups.js";
import {releaseAll} from "./locks.js";
import {matrixPage} from "./matrix.js";
import {showsNqns} from "./names.js";
import {overviewPage} from "./overview.js";
import {registrantsPage} from "./registrants.js";
import {hostsPage, subsystemsPage} from "./registry.js";
import {reviewPage, reviewsPage} from "./reviews.js";
import {settingsPage} from "./settings.js";
import {timelinePage} from "./timeline.js";
import {ask, failure} from "./widgets.js";

const TICK_MS = 500;
const PROBE_MS = 3000;
/** Connections, lag and leadership change without an event. */
const QUIET_TICKS = 6;

/** @type {[string, string, Page][]} the address, the tab and the page */
const PAGES = [
  ["overview", "Overview", overviewPage],
  ["hosts", "Hosts", hostsPage],
  ["host", "Hosts", hostPage],
  ["subsystems", "Subsystems", subsystemsPage],
  ["subsystem", "Subsystems", subsystemPage],
  ["ddcs", "DDCs", ddcsPage],
  ["registrants", "Registrants", registrantsPage],
  ["matrix", "Matrix", matrixPage],
  ["zoning", "Zoning", groupsPage],
  ["group", "Zoning", groupPage],
  ["aliases", "Aliases", aliasesPage],
  ["alias", "Aliases", aliasPage],
  ["reviews", "Reviews", reviewsPage],
  ["review", "Reviews", reviewPage],
  ["timeline", "Timeline", timelinePage],
  ["audit", "Audit log", auditPage],
  ["record", "Audit log", recordPage],
  ["doctor", "Doctor", doctorPage],
  ["settings", "Settings", settingsPage],
];

/** @param {string} id */
const part = id => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Region[]} */
let regions = [];
let due = false;

function showPage() {
  const [wanted, query] = location.hash.slice(1).split("?");
  const [, title, page] = PAGES.find(([id]) => id === wanted) || PAGES[0];
  const tabs = PAGES.filter(([, tab], place) => PAGES.findIndex(other => other[1] === tab) === place);
  document.querySelectorAll("dialog").forEach(dialog => dialog.close());
  fill(
    part("pages"),
    tabs.map(([id, tab]) => h("a", {href: address(id), "aria-current": tab === title && "page"}, tab)),
  );
  document.title = `${title} · cdcd`;
  regions = [];
  fill(
    part("page"),
    page(new URLSearchParams(query), region => {
      regions.push(region);
      return region.element;
    }),
  );
  part("page").focus({preventScroll: true});
}

async function probe() {
  const abort = new AbortController();
  setTimeout(() => abort.abort(), PROBE_MS);
  const response = await fetch("readyz", {signal: abort.signal}).catch(() => null);
  const stale = !response || !response.ok;
  const problem = stale && response ? await response.json().catch(() => ({})) : {};
  const text = !response
    ? "This node does not answer. Every other node serves the same console."
    : !stale
      ? ""
      : `No quorum: ${problem.detail || "this node has no leader"}. It shows its last copy, and takes no changes.`;
  due = due || stale !== session.stale || !response !== session.silent;
  noteSilence(!response);
  session.stale = stale;
  if (part("banner").textContent !== text) fill(part("banner"), text && note(text, "bad"));
}

/**
 * One refresh at a time, however many events come.
 * @param {() => Promise<unknown>} work
 */
async function repeat(work) {
  for (;;) {
    await new Promise(resolve => setTimeout(resolve, TICK_MS));
    if (!document.hidden) await work();
  }
}

function keepCurrent() {
  let quiet = 0;
  const refresh = () => Promise.all(regions.map(region => region.refresh()));
  follow(() => {
    session.version++;
    due = true;
  });
  addEventListener("acted", () => {
    session.version++;
    refresh();
  });
  repeat(probe);
  repeat(async () => {
    if (!due && ++quiet < QUIET_TICKS) return;
    due = false;
    quiet = 0;
    await refresh();
  });
}

function themeButton() {
  const root = document.documentElement;
  const chosen = localStorage.getItem("theme");
  root.classList.toggle(
    "dark",
    chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches,
  );
  const label = () => (root.classList.contains("dark") ? "Light" : "Dark");
  const toggle = button(label(), () => {
    localStorage.setItem("theme", root.classList.toggle("dark") ? "dark" : "light");
    toggle.textContent = label();
  });
  return toggle;
}

function namesButton() {
  const label = () => (showsNqns() ? "Show names" : "Show NQNs");
  const toggle = button(label(), () => {
    localStorage.setItem("nqns", String(!showsNqns()));
    toggle.textContent = label();
    showPage();
  });
  return toggle;
}

/**
 * Loading the page anew leaves nothing of what the token could read.
 * @param {string} why
 */
function signOut(why) {
  sessionStorage.clear();
  sessionStorage.setItem("why", why);
  location.reload();
}

/**
 * A person's token ends here. An API token may be in use elsewhere.
 * @param {Token} user
 */
async function leave(user) {
  const end = () => write({method: "DELETE", route: "v1/sign-in"})();
  const isPerson = user.name.includes(":");
  if (!session.stale) await releaseAll();
  if (!isPerson || (!session.stale && (await end().catch(() => null)))) return signOut("");
  const warning =
    `Without a quorum the sign-in cannot be ended. Its token works until ${localText(new Date(user.expires))}, ` +
    `or until an administrator revokes ${user.name}.`;
  const buttons = [h("button", {}, "Forget it in this browser")];
  return ask("You are still signed in", note(warning, "warn"), {
    style: "narrow",
    buttons,
    async work() {
      signOut(warning);
      return true;
    },
  });
}

/** @param {string} token */
async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new Error("The token is not valid: it has characters that no token has.");
  session.token = token;
  /** @type {Token} */
  const user = await (await read("v1/whoami")).json();
  await probe();
  session.user = user;
  session.onRefused = () => signOut("The token has expired or was revoked.");
  sessionStorage.setItem("token", token);
  fill(part("account"), [
    h("span", {}, name(user.name), ` (${user.role})`),
    namesButton(),
    themeButton(),
    button("Sign out", () => leave(user)),
  ]);
  addEventListener("hashchange", showPage);
  showPage();
  keepCurrent();
}

/** @param {HTMLElement} trouble */
function passwordForm(trouble) {
  const person = h("input", {id: "person", required: true, autocomplete: "username"});
  const password = h("input", {type: "password", id: "password", required: true, autocomplete: "current-password"});
  const confirm = h("button", {class: "primary"}, "Sign in");
  const label = h("label", {for: "password"}, "Password");
  /** @type {string | undefined} of the challenge that is being answered */
  let state;
  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    confirm.disabled = true;
    const body = {name: person.value.trim(), password: password.value, state};
    password.value = "";
    fill(trouble, note("Asking the directory. If it wants a second factor, look at your phone."));
    await askDirectory(body)
      .then(answer => signIn(answer.token))
      .catch(error => {
        state = error.problem && error.problem.state;
        label.textContent = state ? "Code" : "Password";
        fill(trouble, state ? note(error.problem.reason, "warn") : failure(error, {password: "Password"}));
        password.focus();
      });
    confirm.disabled = false;
  }
  return h(
    "form",
    {submit},
    bar(h("label", {for: "person"}, "Name"), person),
    bar(label, password, confirm),
    h("p", {class: "faint"}, "Or use a token:"),
  );
}

/** @param {unknown} why */
function showSignIn(why) {
  const token = h("input", {type: "password", id: "token", required: true, autocomplete: "off"});
  const trouble = h("div", {}, why ? failure(why) : null);
  const confirm = h("button", {class: "primary"}, "Sign in");
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    confirm.disabled = true;
    signIn(token.value.trim()).catch(error => {
      confirm.disabled = false;
      fill(trouble, failure(error.status === 401 ? "The token is not valid, or has expired." : error));
    });
  }
  sessionStorage.removeItem("why");
  const asPerson = h("div");
  read("v1/sign-in")
    .then(response => response.json())
    .then(methods => fill(asPerson, (methods.ldap || methods.radius) && passwordForm(trouble)))
    .catch(() => null);
  fill(
    part("page"),
    h(
      "section",
      {class: "sign-in"},
      h("h1", {}, "Sign in"),
      asPerson,
      h("form", {submit}, bar(h("label", {for: "token"}, "API token"), token, confirm)),
      trouble,
      h(
        "p",
        {class: "faint"},
        "The first token is in admin.token, in the data directory of the node that founded the cluster.",
      ),
    ),
  );
  token.focus();
}

fill(part("account"), themeButton());
if (session.token) signIn(session.token).catch(showSignIn);
else showSignIn(sessionStorage.getItem("why"));
