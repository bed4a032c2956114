// The changes that wait for another person, and one of them with all that it would do.
import {get, may, session} from "./api.js";
import {change} from "./dialog.js";
import {badge, bar, card, code, faint, h, link, name, note, short, some, table, time} from "./dom.js";
import {prose} from "./names.js";
import {present} from "./preview.js";
import {action, filterBox, paged, region} from "./widgets.js";

const ROWS = 50;
/** @type {Record<string, string>} */
const TONES = {open: "warn", approved: "good", rejected: "bad"};

/** @param {Review} review */
const row = review => [
  short(link(`Review ${review.id}`, "review", {id: review.id})),
  badge(review.state, TONES[review.state]),
  name(review.author),
  time(review.created),
  [name(review.summary), review.comment && h("div", {}, h("q", {}, name(review.comment)))],
  [short("+", review.paths_gained, " −", review.paths_lost), " ", review.needs_force && badge("forced", "bad")],
];

/** @param {() => boolean} decidedToo @param {number} limit @returns {Paged} */
export const reviewList = (decidedToo, limit) =>
  paged(
    cursor => get("v1/reviews", {all: decidedToo(), limit, cursor}),
    items => table(["", "State", "Author", "Asked", "What", "Paths"], items.map(row), "No change waits for approval."),
    "reviews",
  );

/** @type {Page} */
export function reviewsPage(_, live) {
  const all = filterBox("all", () => list.restart());
  /** @type {Paged} */
  const list = reviewList(() => all.checked, ROWS);
  return [h("h1", {}, "Reviews"), card("", bar(h("label", {}, all, " Also decided ones")), live(list))];
}

/** @param {Review} review */
function commands({id, author, role, preview}) {
  const route = `v1/reviews/${id}`;
  /** @param {string} verb @param {Call} call @param {() => Child} form */
  const offer = (verb, call, form = () => null) =>
    action(verb, () =>
      change({title: `${verb} review ${id}`, verb, form: form(), shows: "nothing", commented: true, call: () => call}),
    );
  const effect = () => region(async () => h("div", {"data-literal": true}, present(preview, true))).element;
  if (session.user && session.user.name === author)
    return bar(offer("Withdraw", {method: "DELETE", route}), faint("Another person must approve it."));
  if (!may(role)) return bar(faint(`It waits for a person with the role ${role}.`));
  return bar(
    offer("Approve", {method: "POST", route: `${route}/approve`, query: {preview: preview.id}}, effect),
    offer("Reject", {method: "POST", route: `${route}/reject`}),
  );
}

/** @param {Review} it */
const fate = it =>
  it.decided
    ? h("p", {}, `It is ${it.state}, by `, name(it.decided_by), " at ", time(it.decided), ". ", name(it.reason))
    : h("p", {class: "faint"}, "It expires at ", time(it.expires), ".");

/** @type {Page} */
export function reviewPage(parameters, live) {
  const id = Number(parameters.get("id"));
  const content = region(async () => {
    /** @type {Review} */
    const it = await get(`v1/reviews/${id}`);
    const actions = it.actions.map(own => [code(own.action), " ", prose(own.target), " ", faint(prose(own.detail))]);
    return h(
      "div",
      {"data-literal": true},
      card(
        "",
        h("p", {}, badge(it.state, TONES[it.state]), "Asked by ", name(it.author), " at ", time(it.created)),
        it.comment && h("p", {}, h("q", {}, name(it.comment))),
        it.needs_force && note("The guard objects to this, and its author has forced it.", "bad"),
        fate(it),
        it.state === "open" && commands(it),
      ),
      card("What it does", some(actions, 10), present(it.preview, false)),
    );
  });
  return [h("h1", {}, `Review ${id}`), live(content)];
}
