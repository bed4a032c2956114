// The one way for a screen to change something. A dialog sends the version, the lock and the preview that it has
// shown, stays open with what was typed until its change is made, and sends one change only once.
import {ApiError, dryRun, may, write} from "./api.js";
import {address, bar, button, fill, h, note} from "./dom.js";
import {applyNames} from "./names.js";
import {isNotable, present} from "./preview.js";
import {ask, failure} from "./widgets.js";

const CHANGED = "Nothing was changed, because the effect is no longer what you saw. This is the new one.";
const FOR_REVIEW = "Send for review";

/** @param {unknown} error */
const problemOf = error => (error instanceof ApiError ? error.problem : {detail: ""});

class Writing {
  /** @param {Change} options */
  constructor(options) {
    this.options = options;
    this.effect = h("div", {tabindex: "-1", class: "effect"});
    this.comment = h("input", {class: "wide", maxlength: "500", placeholder: "Why, for the audit log"});
    this.confirm = h("button", {class: "primary"}, options.verb);
    /** @type {{text: string, preview: Preview} | null} of the request that was previewed last */
    this.previewed = null;
    /** @type {ReturnType<typeof write> | null} a write that may have applied */
    this.undecided = null;
    this.loads = 0;
    this.label();
  }

  /** Whether this person cannot make the change alone. */
  get needsApproval() {
    const {role = "zoning", shows} = this.options;
    return shows !== "nothing" && (!may(role) || Boolean(this.previewed && this.previewed.preview.needs_approval));
  }

  label() {
    const verb = this.needsApproval ? FOR_REVIEW : this.options.verb;
    this.confirm.textContent = this.undecided ? "Ask again" : verb;
  }

  /** @param {Call} call @returns {Promise<boolean>} whether it is on the screen now, for a person to judge */
  async load(call, always = true) {
    const mine = ++this.loads;
    this.previewed = null;
    fill(this.effect, null);
    const preview = await dryRun(call);
    const content = h("div", {}, present(preview, this.options.verb !== ""));
    await applyNames(content);
    if (mine !== this.loads) return true;
    this.previewed = {text: JSON.stringify(call), preview};
    this.label();
    const shown = always || isNotable(preview) || this.needsApproval;
    fill(this.effect, shown && content);
    return shown;
  }

  /** For a form that has just opened or changed. */
  async follow() {
    if (this.undecided) return;
    try {
      const call = await this.options.call();
      if (!this.previewed || this.previewed.text !== JSON.stringify(call)) await this.load(call);
    } catch (error) {
      this.previewed = null;
      fill(this.effect, this.explain(error));
    }
  }

  /** @param {unknown} error */
  explain(error) {
    const {labels, relock} = this.options;
    const {code, field} = problemOf(error);
    const shown = h("div", {}, failure(error, labels));
    const again = () => relock && relock().then(() => fill(shown, null), refusal => shown.append(failure(refusal)));
    if (relock && (code === "lock_ended" || field === "Lock-Token")) shown.append(button("Take the lock again", again));
    return shown;
  }

  /** @param {Call} call @param {boolean} forReview */
  bind(call, forReview) {
    const comment = this.comment.value.trim();
    if (!this.previewed) return write({...call, query: {...call.query, comment}});
    const {id, needs_force: force} = this.previewed.preview;
    return write({...call, query: {...call.query, comment, preview: id, force, for_review: forReview}});
  }

  /**
   * A second press of Enter then confirms nothing, since it was meant for what was there before.
   * @returns {Promise<false>}
   */
  async waitForJudgement() {
    this.effect.focus();
    return false;
  }

  /** @param {boolean} forReview @returns {Promise<boolean>} whether the dialog is done */
  async act(forReview) {
    const {call, shows = "first", done} = this.options;
    let send = this.undecided;
    if (!send) {
      const request = await call();
      const isNew = shows !== "nothing" && (!this.previewed || this.previewed.text !== JSON.stringify(request));
      if (isNew && (await this.load(request, shows === "first"))) return this.waitForJudgement();
      send = this.bind(request, forReview || this.needsApproval);
    }
    try {
      const response = await send();
      if (response.status === 202) location.hash = address("review", {id: (await response.json()).id});
      else if (done) await done();
      return true;
    } catch (error) {
      const {code = "", field} = problemOf(error);
      this.undecided = code === "unknown_outcome" ? send : null;
      this.label();
      const outdated = field === "preview" || ["needs_force", "needs_review", "needs_approval"].includes(code);
      if (!outdated || shows === "nothing") throw error;
      await this.load(await call());
      this.effect.prepend(note(CHANGED, "bad"));
      return this.waitForJudgement();
    }
  }
}

/** @param {Change} options @returns {Promise<void>} once the dialog has closed */
export async function change(options) {
  const {title, verb, form, shows = "first", style = "", commented = shows !== "nothing"} = options;
  const it = new Writing(options);
  if (shows === "first") await (form ? it.follow() : it.load(await options.call()));
  const edited = () => {
    if (shows === "first") return it.follow();
    it.previewed = null;
    return fill(it.effect, null);
  };
  const offersReview = verb && shows === "first" && !it.needsApproval;
  await ask(
    title,
    [
      h("div", {change: edited}, form),
      it.effect,
      verb && commented && bar(h("label", {class: "all"}, "Comment ", it.comment)),
    ],
    {
      style,
      buttons: verb ? [...(offersReview ? [h("button", {class: "second"}, FOR_REVIEW)] : []), it.confirm] : [],
      work: pressed => it.act(pressed !== it.confirm),
      explain: error => it.explain(error),
    },
  );
}
