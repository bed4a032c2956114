#include "store/difference/aftermath.h"

#include <xxhash.h>

#include "common/fiber.h"
#include "store/difference/last_path.h"
#include "store/views/hosts.h"

#define WARNED_MAX 10

struct search {
	struct aftermath *aftermath;
	struct views *views;
	struct edit_log *edits;
	struct moment moments[SIDES];
	size_t position;
};

/* Takes item. */
static void note(struct search *search, json_t *list, json_t *item, bool guarded, struct buf *text)
{
	struct aftermath *aftermath = search->aftermath;

	search->edits->hash += XXH3_64bits(text->data, text->len);
	if (aftermath->count++ < WARNED_MAX)
		edit_log_warn(search->edits, false, "%s", buf_text(text));
	if (guarded && !aftermath->objection.text[0])
		error_format(&aftermath->objection, "%s", buf_text(text));
	json_array_append_new(list, item);
	fiber_yield();
}

static void lock_out(struct search *search, const char *kind, const char *name, const char *reason,
		     bool guarded)
{
	struct buf text = {0};

	buf_printf(&text, "the %s %s is locked out: %s", kind, name, reason);
	note(search, search->aftermath->locked_out,
	     json_pack("{ss so ss}", "kind", strcmp(kind, "DDC") ? kind : "ddc", "name",
		       json_of_text(name), "reason", reason),
	     guarded, &text);
	buf_free(&text);
}

static bool is_zoned(const struct search *search, const struct entry *entry)
{
	struct vec zones = {0};

	active_zones_of_entry(&search->views->zones, search->moments[AFTER], entry, &zones);
	bool zoned = zones.len || !search->moments[AFTER].settings->zoning_enabled;
	vec_free(&zones);
	return zoned;
}

static bool has_zoned_entry(const struct search *search, const struct index_link *entries)
{
	for (; entries; entries = entries->next) {
		const struct entry *entry = entries->item;

		if (record_kind(entry->record) == ENTRY_SUBSYSTEM && !entry->lifetime.until &&
		    is_zoned(search, entry))
			return true;
	}
	return false;
}

static bool has_pushed(const struct views *views, const char *nqn)
{
	INDEX_EACH_KEY (link, &views->registry->by_owner, key_str(nqn))
		if (((const struct entry *)link->item)->source == SOURCE_DDC)
			return true;
	return agents_find(views->agents, nqn);
}

static const struct credential *keys_at(const struct search *search, enum side side,
					const char *nqn)
{
	return credentials_at(search->views->credentials, nqn, search->moments[side].revision);
}

static bool lacks_key(const struct search *search, enum side side, const char *nqn, bool as_ddc)
{
	return search->moments[side].settings->require_authentication >=
		       (as_ddc ? AUTH_DDCS : AUTH_EVERYONE) &&
	       !keys_at(search, side, nqn);
}

/* From any address that it is known at. One that was never seen may be anywhere. */
static bool may_register(const struct search *search, enum side side, const char *nqn)
{
	const struct settings *settings = search->moments[side].settings;
	const struct index_link *link = index_first(&search->views->presence->by_nqn, key_str(nqn));

	if (!link)
		return !json_array_size(settings->register_nqns) ||
		       settings_lists(settings->register_nqns, nqn);
	for (; link; link = link->next)
		if (settings_admit_registrant(settings, nqn,
					      &((const struct attendee *)link->item)->ip,
					      &(struct outcome){0}))
			return true;
	return false;
}

/* A host's paths are guarded as paths. A registrant's would only go stale, and its agent blind. */
static void check_nqn(struct search *search, const char *nqn)
{
	const struct views *views = search->views;
	const struct credential *before = keys_at(search, BEFORE, nqn),
				*after = keys_at(search, AFTER, nqn);
	bool pushes = has_pushed(views, nqn);
	const char *kind = pushes ? "registrant" : "host";

	if ((!pushes && !hosts_is_known(views, nqn)) || lacks_key(search, BEFORE, nqn, pushes))
		return;
	if (lacks_key(search, AFTER, nqn, pushes))
		lock_out(search, kind, nqn,
			 "it has no key, and require_authentication asks for one", pushes);
	else if (credentials_is_new_duty(before, after))
		lock_out(search, kind, nqn,
			 "it has never authenticated in this way, and from now on it must", pushes);
	else if (after && after != before)
		lock_out(search, kind, nqn, "its connections end, until it has the new key", false);
	else if (pushes && may_register(search, BEFORE, nqn) && !may_register(search, AFTER, nqn))
		lock_out(search, kind, nqn, "register_nqns or register_subnets leaves it out",
			 has_zoned_entry(search,
					 index_first(&views->registry->by_owner, key_str(nqn))));
}

static void add_keys_of(const struct index *index, struct vec *nqns)
{
	INDEX_EACH (link, index)
		if (link == index_siblings(link))
			vec_push(nqns, index_key(link));
}

static bool rules_differ(const struct search *search)
{
	const struct settings *before = search->moments[BEFORE].settings,
			      *after = search->moments[AFTER].settings;

	return before->require_authentication != after->require_authentication ||
	       !json_equal(before->register_nqns, after->register_nqns) ||
	       !json_equal(before->register_subnets, after->register_subnets);
}

const char *aftermath_pull_obstacle(const struct views *views, struct moment at,
				    const struct ddc *ddc)
{
	const struct credential *own =
		credentials_at(views->credentials, ddc->target.subnqn, at.revision);
	const struct credential *used =
		own ? own : credentials_at(views->credentials, views->state->nqn, at.revision);
	const struct credential *reported =
		credentials_at(views->credentials, ddc->nqn, at.revision);

	if ((ddc->target.flags & DDC_TLS) && !(used && used->ring.keys[KEY_TLS].len))
		return "it is pulled over TLS, and no tls_psk is stored for it";
	if (at.settings->require_authentication != AUTH_KEYED && !(ddc->target.flags & DDC_TLS) &&
	    !(used && used->ring.keys[KEY_CONTROLLER].len))
		return "require_authentication asks it to prove itself, and it has neither TLS nor "
		       "a dhchap_ctrl_key";
	if (reported && reported != used)
		return "the NQN that it reports has keys, and it was not added with that nqn";
	if (ddc->origin != ORIGIN_ADMIN &&
	    !settings_admit_registrant(at.settings, ddc->nqn, &ddc->target.endpoint.ip,
				       &(struct outcome){0}))
		return "register_nqns or register_subnets leaves it out";
	return NULL;
}

static void check_ddc(struct search *search, const struct ddc *ddc)
{
	const struct ddc *earlier = ddc->earlier ? ddc->earlier : ddc;
	const char *obstacle = aftermath_pull_obstacle(search->views, search->moments[AFTER], ddc);
	const struct index_link *entries =
		index_first(&search->views->registry->by_ddc, KEY_OF(ddc->id));

	if (obstacle && !ddc->lifetime.until &&
	    lifetime_covers(&ddc->lifetime, search->moments[BEFORE].revision) &&
	    !aftermath_pull_obstacle(search->views, search->moments[BEFORE], earlier))
		lock_out(search, "DDC", ddcs_address(ddc), obstacle,
			 ddcs_is_admins(ddc) ? entries != NULL : has_zoned_entry(search, entries));
}

static void find_locked_out(struct search *search)
{
	const struct views *views = search->views;
	struct vec nqns = {0};

	credentials_changed(views->credentials, search->position, &nqns);
	if (rules_differ(search)) {
		add_keys_of(&views->presence->by_nqn, &nqns);
		add_keys_of(&views->registry->by_nqn[ENTRY_HOST], &nqns);
		add_keys_of(&views->registry->by_owner, &nqns);
		add_keys_of(&views->agents->by_nqn, &nqns);
	}
	vec_sort_unique(&nqns, vec_order_texts);
	VEC_EACH (const char *, nqn, &nqns) {
		check_nqn(search, nqn);
		fiber_yield();
	}
	if (nqns.len || rules_differ(search))
		INDEX_EACH (link, &views->ddcs->by_id)
			check_ddc(search, link->item);
	vec_free(&nqns);
}

/* Those that are overdue have gone with the change itself. These go with no further word. */
static void find_purges(struct search *search)
{
	uint32_t before = search->moments[BEFORE].settings->purge_after_seconds,
		 after = search->moments[AFTER].settings->purge_after_seconds;
	struct buf text = {0};

	if (!after || (before && before <= after))
		return;
	LIST_EACH (node, &search->views->registry->entries[ENTRY_SUBSYSTEM]) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);
		const struct record *record = entry->record;

		if (!entry->ncc || entry->lifetime.until)
			continue;
		text.len = 0;
		buf_printf(&text,
			   "the port %s:%s of %s is purged within %u s, unless its registrant "
			   "connects",
			   record->traddr, record->trsvcid, record->nqn, after);
		note(search, search->aftermath->purges,
		     json_pack("{so ss so ss ss}", "id", json_of_u64(entry->id), "nqn", record->nqn,
			       "trtype", json_of_word(path_transports, record->trtype), "traddr",
			       record->traddr, "trsvcid", record->trsvcid),
		     is_zoned(search, entry), &text);
	}
	buf_free(&text);
}

void aftermath_find(struct aftermath *aftermath, struct views *views, struct edit_log *edits,
		    const struct baseline *since)
{
	struct search search = {aftermath,
				views,
				edits,
				{{since->revision, &since->settings}, state_now(views->state)},
				since->position};

	if (aftermath->locked_out || views->state->old.effects_unforeseen)
		return;
	*aftermath = (struct aftermath){json_array(), json_array()};
	find_locked_out(&search);
	find_purges(&search);
	if (aftermath->count > WARNED_MAX)
		edit_log_warn(edits, false, "the same goes for %zu more",
			      aftermath->count - WARNED_MAX);
}

bool aftermath_guard(const struct aftermath *aftermath, struct outcome *outcome)
{
	return !aftermath->objection.text[0] ||
	       REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_FORCE, NULL, "%s",
			 aftermath->objection.text);
}

void aftermath_describe(const struct aftermath *aftermath, json_t *preview)
{
	json_object_set(preview, "locked_out", aftermath->locked_out);
	json_object_set(preview, "purges", aftermath->purges);
}

void aftermath_free(struct aftermath *aftermath)
{
	json_decref(aftermath->locked_out);
	json_decref(aftermath->purges);
	*aftermath = (struct aftermath){0};
}
