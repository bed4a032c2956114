#include "store/views/preview.h"

#include "common/text.h"
#include "store/views/view.h"

#define GUARD_HOSTS_MAX 20
#define GUARD_NAMES_MAX 20
#define REPORT_PATHS_MAX 50000
#define REPORT_WARNINGS_MAX 1000

struct host {
	struct host_key is;
	struct ip dialled;
	bool connected;
	struct index_link link;
};

/* Hosts with the same zones on the same fabric share one. */
struct difference {
	struct vec gained, lost;
	struct vec cut_off; /* the NQNs to which no path is left */
	struct index_link link;
};

struct survey {
	struct model *model;
	const struct settings *after;
	bool connected_only;
	struct index hosts, differences;
};

static void add_host(struct survey *survey, const char *nqn, const struct ip *ip)
{
	const struct peer *peer = presence_find(survey->model, nqn, ip);
	bool connected = peer && peer->node_slots;
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);

	model_yield(survey->model);
	if ((survey->connected_only && !connected) || index_find(&survey->hosts, key))
		return;
	struct host *host = mem_alloc(sizeof(*host));
	host->is = room;
	host->connected = connected;
	if (peer)
		host->dialled = peer->dialled;
	index_add(&survey->hosts, &host->link, host, key);
}

/* Adds the known hosts that a member matches, or else the one that it describes. */
static void add_hosts_of(struct survey *survey, const struct active_member *member)
{
	const struct presence *presence = &survey->model->presence;
	const struct member *is = &member->is;
	struct vec entries = {0};
	size_t known = 0;

	INDEX_EACH_KEY (link, is->nqn[0] ? &presence->by_nqn : &presence->by_ip,
			is->nqn[0] ? key_str(is->nqn) : KEY_OF(is->ip)) {
		const struct peer *peer = link->item;

		if (member_matches_host(is, peer_nqn(peer), &peer->ip)) {
			add_host(survey, peer_nqn(peer), &peer->ip);
			known++;
		}
	}
	if (survey->connected_only)
		return;
	enforce_entries_of(survey->model, survey->after, member, &entries);
	VEC_EACH (const struct entry *, entry, &entries)
		add_host(survey, entry->record->nqn, &entry->record->ip);
	struct ip address = member_host_address(is);
	if (known + entries.len == 0)
		add_host(survey, is->nqn, &address);
	vec_free(&entries);
}

static void find_hosts(struct survey *survey, const struct staging *staging)
{
	struct model *model = survey->model;

	if (staging) {
		VEC_EACH (const struct active_zone *, zone, &staging->changed)
			for (size_t i = 0; i < zone->host_count; i++)
				/* Only the hosts of a zone that goes can lose anything. */
				if (!survey->connected_only || zone->phase == ZONE_RETIRING)
					add_hosts_of(survey, &zone->members[i]);
		return;
	}
	INDEX_EACH (link, &model->presence.by_key)
		add_host(survey, peer_nqn(link->item), &((struct peer *)link->item)->ip);
	INDEX_EACH (link, &model->registry.by_nqn[ENTRY_HOST])
		add_host(survey, index_key(link), &((struct entry *)link->item)->record->ip);
}

static int order_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* Appends the entries of from for which kept has no twin, and the NQNs that it lacks entirely. */
static void subtract(struct model *model, const struct vec *from, const struct vec *kept,
		     struct vec *entries, struct vec *nqns)
{
	uint64_t in_kept = ++model->mark;

	VEC_EACH (struct entry *, entry, kept)
		entry->mark = in_kept;
	VEC_EACH (const struct entry *, entry, from) {
		bool twin = entry->mark == in_kept, other_path = twin;

		for (const struct index_link *link = index_siblings(&entry->by_nqn); link && !twin;
		     link = link->next) {
			const struct entry *other = link->item;

			other_path |= other->mark == in_kept;
			twin = other->mark == in_kept && entry_is_twin(entry, other);
		}
		if (!twin)
			vec_push(entries, entry);
		if (!other_path && nqns)
			vec_push(nqns, entry->record->nqn);
	}
	if (nqns)
		vec_sort_unique(nqns, order_texts);
}

static const struct difference *difference_for(struct survey *survey, const struct host *host)
{
	struct model *model = survey->model;
	const struct settings *settings[2] = {&model->settings, survey->after};
	struct vec zones[2] = {0}, views[2] = {0};
	uint32_t fabrics[2];
	struct buf bytes = {0};

	model_yield(model);
	for (size_t side = 0; side < 2; side++) {
		fabrics[side] = settings_fabric_of(settings[side], &host->dialled);
		enforce_zones_of_host(model, host->is.nqn, &host->is.ip, side, &zones[side]);
		buf_u32(&bytes, fabrics[side]);
		buf_blob(&bytes, zones[side].items, zones[side].len * sizeof(void *));
	}
	struct key key = {bytes.data, bytes.len};
	struct difference *difference = index_find(&survey->differences, key);
	if (!difference) {
		difference = mem_alloc(sizeof(*difference));
		index_add(&survey->differences, &difference->link, difference, key);
		for (size_t side = 0; side < 2; side++)
			view_subsystems(model, settings[side], &zones[side], fabrics[side],
					&views[side]);
		subtract(model, &views[0], &views[1], &difference->lost, &difference->cut_off);
		if (!survey->connected_only)
			subtract(model, &views[1], &views[0], &difference->gained, NULL);
	}
	for (size_t side = 0; side < 2; side++) {
		vec_free(&zones[side]);
		vec_free(&views[side]);
	}
	buf_free(&bytes);
	return difference;
}

static void survey_free(struct survey *survey)
{
	INDEX_EACH (link, &survey->hosts) {
		index_remove(&survey->hosts, link);
		free(link->item);
	}
	INDEX_EACH (link, &survey->differences) {
		struct difference *difference = link->item;

		index_remove(&survey->differences, link);
		vec_free(&difference->gained);
		vec_free(&difference->lost);
		vec_free(&difference->cut_off);
		free(difference);
	}
}

static json_t *describe_host(const struct host *host, const struct vec *cut_off, size_t names_max)
{
	json_t *names = json_array();

	for (size_t i = 0; i < cut_off->len && i < names_max; i++)
		json_array_append_new(names, json_string(cut_off->items[i]));
	return json_pack("{ss? so sb so}", "nqn", host->is.nqn[0] ? host->is.nqn : NULL, "ip",
			 ip_is_wildcard(&host->is.ip) ? json_null() : json_of_ip(&host->is.ip),
			 "connected", host->connected, "loses_last_path_to", names);
}

static bool can_take_paths(const struct settings *now, const struct settings *after)
{
	return (after->zoning_enabled && !now->zoning_enabled) ||
	       !json_equal(now->fabrics, after->fabrics) ||
	       !json_equal(now->trusted_ddc_nqns, after->trusted_ddc_nqns);
}

bool preview_guard(struct model *model, const struct settings *after, const struct staging *staging,
		   struct outcome *outcome)
{
	if (model->settings.guard_every_change && model->settings.zoning_enabled &&
	    !after->zoning_enabled)
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "zoning_enabled: every host would see everything; "
			      "preview with dry_run=true, or insist with force=true");

	struct survey survey = {.model = model, .after = after, .connected_only = true};
	json_t *harmed = json_array();

	if (staging ? after->zoning_enabled : can_take_paths(&model->settings, after))
		find_hosts(&survey, staging);
	INDEX_EACH (link, &survey.hosts) {
		const struct host *host = link->item;
		const struct vec *cut_off = &difference_for(&survey, host)->cut_off;

		if (cut_off->len == 0)
			continue;
		if (json_array_size(harmed) == 0)
			error_format(&outcome->error,
				     "the connected host %s would lose its last path to %s; "
				     "preview with dry_run=true, or insist with force=true",
				     host->is.nqn, (const char *)cut_off->items[0]);
		json_array_append_new(harmed, describe_host(host, cut_off, GUARD_NAMES_MAX));
		if (json_array_size(harmed) == GUARD_HOSTS_MAX)
			break;
	}
	survey_free(&survey);
	if (json_array_size(harmed) == 0) {
		json_decref(harmed);
		return true;
	}
	outcome->code = OUTCOME_CONFLICT;
	outcome->data = json_pack("{so}", "hosts", harmed);
	return false;
}

json_t *preview_path(const struct entry *entry)
{
	const struct record *record = entry->record;

	return json_pack("{so ss ss ss}", "id", json_of_u64(entry->id), "nqn", record->nqn,
			 "traddr", record->traddr, "trsvcid", record->trsvcid);
}

static json_t *list_paths(const struct vec *entries, size_t *budget)
{
	json_t *paths = json_array();

	for (size_t i = 0; *budget > 0 && i < entries->len; i++, --*budget)
		json_array_append_new(paths, preview_path(entries->items[i]));
	return paths;
}

static const char *trouble_with(const struct model *model, const struct settings *settings,
				const struct active_member *member)
{
	struct vec entries = {0};

	enforce_entries_of(model, settings, member, &entries);
	size_t count = entries.len;
	vec_free(&entries);
	if (count)
		return NULL;
	for (const struct index_link *link = enforce_candidates(model, &member->is); link;
	     link = link->next)
		if (member_matches_subsystem(&member->is, ((struct entry *)link->item)->record))
			return "was not registered by this ZoneGroup's originator, so stays hidden";
	return "matches nothing that has registered";
}

static void warn(json_t *warnings, const struct active_member *member, const char *trouble)
{
	struct buf text = {0};

	buf_printf(&text, "zone '%s': ", member->zone->name);
	member_describe(&text, &member->is);
	buf_printf(&text, " %s", trouble);
	json_array_append_new(warnings, json_of_text(buf_text(&text)));
	buf_free(&text);
}

static json_t *list_warnings(struct model *model, const struct settings *after,
			     const struct staging *staging)
{
	json_t *warnings = json_array();

	if (!staging)
		return warnings;
	if (!after->zoning_enabled)
		json_array_append_new(warnings,
				      json_string("zoning is off, so every host sees everything"));
	VEC_EACH (const struct active_zone *, zone, &staging->next) {
		model_yield(model);
		for (size_t i = 0; i < zone->member_count; i++) {
			const char *trouble = trouble_with(model, after, &zone->members[i]);

			if (trouble && json_array_size(warnings) < REPORT_WARNINGS_MAX)
				warn(warnings, &zone->members[i], trouble);
		}
	}
	return warnings;
}

json_t *preview_report(struct model *model, const struct settings *after,
		       const struct staging *staging)
{
	struct survey survey = {.model = model, .after = after};
	size_t budget = REPORT_PATHS_MAX, gained = 0, lost = 0;
	bool needs_force = false;
	json_t *hosts = json_array();

	find_hosts(&survey, staging);
	INDEX_EACH (link, &survey.hosts) {
		const struct host *host = link->item;
		const struct difference *difference = difference_for(&survey, host);

		gained += difference->gained.len;
		lost += difference->lost.len;
		needs_force |= host->connected && difference->cut_off.len;
		if (budget == 0 || difference->gained.len + difference->lost.len == 0)
			continue;
		json_t *item = describe_host(host, &difference->cut_off, budget);
		json_object_set_new(item, "lost", list_paths(&difference->lost, &budget));
		json_object_set_new(item, "gained", list_paths(&difference->gained, &budget));
		json_array_append_new(hosts, item);
	}
	survey_free(&survey);
	return json_pack("{so so so sb sb so}", "hosts", hosts, "paths_gained", json_of_u64(gained),
			 "paths_lost", json_of_u64(lost), "needs_force", needs_force, "truncated",
			 gained + lost > REPORT_PATHS_MAX, "warnings",
			 list_warnings(model, after, staging));
}
