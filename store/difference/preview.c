#include "store/difference/preview.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "common/fiber.h"

#define WARNINGS_MAX 1000
/* In a larger group only the zones that change are checked, so that its size costs nothing. */
#define CHECKED_WHOLE_MAX 100

struct report {
	json_t *hosts; /* NULL if only the id is wanted */
	json_t *lists; /* of lost paths, by their difference, since many hosts fare alike */
	size_t gain_room, loss_room;
	bool truncated;
	uint64_t gained, lost;
	bool by_address;
	struct buf effects;  /* a hash for each host at each address */
	struct buf cut_offs; /* the same, for those that lose a last path */
};

static json_t *list_paths(const struct vec *entries, size_t most)
{
	json_t *paths = json_array();

	for (size_t i = 0; i < entries->len && i < most; i++) {
		const struct entry *entry = entries->items[i];
		const struct record *record = entry->record;

		json_array_append_new(
			paths, json_pack("{so ss so ss ss}", "id", json_of_u64(entry->id), "nqn",
					 record->nqn, "trtype",
					 json_of_word(path_transports, record->trtype), "traddr",
					 record->traddr, "trsvcid", record->trsvcid));
		fiber_yield();
	}
	return paths;
}

static json_t *list_losses(struct report *report, const struct difference *difference)
{
	size_t count =
		MIN_OF(difference->lost.len, MAX_OF(report->loss_room, DIFFERENCE_NAMES_MIN));
	char key[64];

	snprintf(key, sizeof(key), "%p %zu", (const void *)difference, count);
	if (!json_object_get(report->lists, key))
		json_object_set_new(report->lists, key, list_paths(&difference->lost, count));
	report->loss_room -= MIN_OF(report->loss_room, count);
	report->truncated |= count < difference->lost_count;
	return json_incref(json_object_get(report->lists, key));
}

static void list_host(struct report *report, const struct affected_host *host,
		      const struct difference *difference)
{
	size_t gains = MIN_OF(difference->gained.len, report->gain_room);

	report->gain_room -= gains;
	report->truncated |= gains < difference->gained_count;
	if (!gains && !difference->lost_count)
		return;

	json_t *item = difference_describe(host, difference,
					   MAX_OF(report->loss_room, DIFFERENCE_NAMES_MIN));
	json_object_set_new(item, "lost", list_losses(report, difference));
	json_object_set_new(item, "gained", list_paths(&difference->gained, gains));
	json_array_append_new(report->hosts, item);
}

/*
 * A host that is zoned by its NQN may connect for the first time, or from one more address, while
 * a review waits. If it fares there as was shown, that is the same effect.
 */
static void note_effect(struct report *report, const struct affected_host *host,
			const struct difference *difference)
{
	struct buf name = {0};

	buf_str(&name, host->is.nqn);
	if (report->by_address || !host->is.nqn[0])
		ip_write(&name, &host->is.ip);

	uint64_t hash = XXH3_64bits_withSeed(name.data, name.len, difference->hash);
	buf_append(&report->effects, &hash, sizeof(hash));
	if (!report->by_address && difference->cut_off.len)
		buf_append(&report->cut_offs, &hash, sizeof(hash));
	buf_free(&name);
}

static int order_hashes(const void *a, const void *b)
{
	return ORDER_OF(*(const uint64_t *)a, *(const uint64_t *)b);
}

static uint64_t sum_of_effects(struct buf *effects)
{
	uint64_t *hashes = (uint64_t *)effects->data, sum = 0;
	size_t count = effects->len / sizeof(*hashes);

	if (count)
		qsort(hashes, count, sizeof(*hashes), order_hashes);
	for (size_t i = 0; i < count; i++)
		sum += i && hashes[i] == hashes[i - 1] ? 0 : hashes[i];
	buf_free(effects);
	return sum;
}

static bool add_host(void *context, const struct affected_host *host,
		     const struct difference *difference)
{
	struct report *report = context;

	note_effect(report, host, difference);
	report->gained += difference->gained_count;
	report->lost += difference->lost_count;
	if (report->hosts)
		list_host(report, host, difference);
	return true;
}

/* A new object: the settings, and the options of each DDC, that change. */
static json_t *list_values(const struct views *views, const struct baseline *since)
{
	json_t *ddcs = json_object();

	INDEX_EACH (link, &views->ddcs->by_id) {
		const struct ddc *ddc = link->item;
		json_t *changes =
			ddc->earlier ? ddcs_changes(&ddc->earlier->target, &ddc->target) : NULL;

		if (json_object_size(changes))
			json_object_set(ddcs, ddcs_address(ddc), changes);
		json_decref(changes);
	}
	return json_pack("{so so}", "settings",
			 settings_changes(&since->settings, &views->state->settings), "ddcs", ddcs);
}

static uint64_t hash_values(const struct views *views, const struct baseline *since)
{
	json_t *values = list_values(views, since);
	struct buf text = {0};

	json_write(&text, values);
	bool any = json_object_size(json_object_get(values, "settings")) ||
		   json_object_size(json_object_get(values, "ddcs"));
	uint64_t hash =
		any && !views->state->old.effects_unforeseen ? XXH3_64bits(text.data, text.len) : 0;
	buf_free(&text);
	json_decref(values);
	return hash;
}

static void survey(struct views *views, const struct baseline *since, struct report *report,
		   char id[PREVIEW_ID_SIZE])
{
	report->by_address = views->state->old.previews_by_address;
	if (report->hosts)
		difference_each_for_person(views, since, add_host, report);
	else
		difference_each(views, since, HOSTS_NAMED, add_host, report);

	/* Once the lists are full, paths are only counted, and a last one is not told apart. */
	bool is_listed = report->gained + report->lost < DIFFERENCE_PATHS_MAX;
	uint64_t cut_offs = sum_of_effects(&report->cut_offs);
	snprintf(id, PREVIEW_ID_SIZE, "%016" PRIx64,
		 sum_of_effects(&report->effects) + (is_listed ? cut_offs : 0) +
			 views->zonedb->edits.hash + hash_values(views, since));
}

void preview_id(struct views *views, const struct baseline *since, char id[PREVIEW_ID_SIZE])
{
	survey(views, since, &(struct report){0}, id);
}

static const char *trouble_with(const struct views *views, const struct active_zone *zone,
				const struct member *member)
{
	if (active_zones_has_entries(&views->zones, state_now(views->state), zone, member))
		return NULL;
	for (const struct index_link *link = active_zones_candidates(&views->zones, member); link;
	     link = link->next) {
		const struct entry *entry = link->item;

		if (entry->lifetime.until || !member_matches_subsystem(member, entry->record))
			continue;
		return active_zones_may_reveal(&views->zones, state_now(views->state), zone->group,
					       entry)
			       ? "matches only what hosts are not given; see 'cdcctl explain'"
			       : "was not registered by this ZoneGroup's originator, so stays "
				 "hidden";
	}
	return "matches nothing that has registered";
}

static void warn(json_t *warnings, const struct active_zone *zone, const struct member *member,
		 const char *trouble)
{
	struct buf text = {0};

	buf_printf(&text, "zone '%s': ", zone->name);
	member_describe(&text, member);
	buf_printf(&text, " %s", trouble);
	json_array_append_new(warnings, json_of_text(buf_text(&text)));
	buf_free(&text);
}

/* What an alias has is told of for the first of its zones. */
static void check_zone(const struct views *views, const struct active_zone *zone, uint64_t mark,
		       json_t *warnings)
{
	for (unsigned role = ROLE_HOST; role <= ROLE_SUBSYSTEM; role++) {
		for (struct member_walk it = walk_members(zone, role, mark);
		     json_array_size(warnings) < WARNINGS_MAX && member_walk_next(&it);) {
			const char *trouble = trouble_with(views, zone, it.member);

			if (trouble)
				warn(warnings, zone, it.member, trouble);
		}
	}
	fiber_yield();
}

static bool is_checked_whole(const struct group *group)
{
	return group->zones[ZONE_DB_ACTIVE].by_name.len <= CHECKED_WHOLE_MAX;
}

static json_t *list_warnings(const struct views *views, const struct baseline *since)
{
	json_t *warnings = json_array();
	uint64_t mark = block_new_mark();
	struct vec groups = {0}, zones = {0};

	json_array_extend(warnings, views->zonedb->edits.warnings);
	zonedb_activated(views->zonedb, since->position, &groups);
	if (groups.len && !views->state->settings.zoning_enabled)
		json_array_append_new(warnings,
				      json_string("zoning is off, so every host sees everything"));
	VEC_EACH (const struct group *, group, &groups)
		if (is_checked_whole(group))
			VEC_EACH (const struct stored_zone *, zone,
				  zoneset_order(&group->zones[ZONE_DB_ACTIVE]))
				check_zone(views, zone->enforced, mark, warnings);
	active_zones_changed(&views->zones, since->position, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (!zone->lifetime.until && !is_checked_whole(zone->group))
			check_zone(views, zone, mark, warnings);
	vec_free(&groups);
	vec_free(&zones);
	return warnings;
}

json_t *preview_report(struct views *views, const struct baseline *since)
{
	const struct edit_log *edits = &views->zonedb->edits;
	struct report report = {json_array(), json_object(), DIFFERENCE_PATHS_MAX,
				DIFFERENCE_LOSSES_MAX};
	char id[PREVIEW_ID_SIZE];

	survey(views, since, &report, id);
	json_decref(report.lists);

	json_t *preview =
		json_pack("{ss so so so sb so so so sb}", "id", id, "hosts", report.hosts,
			  "paths_gained", json_of_u64(report.gained), "paths_lost",
			  json_of_u64(report.lost), "truncated", report.truncated, "warnings",
			  list_warnings(views, since), "edits", edit_log_json(edits), "edit_count",
			  json_of_u64(edits->count), "needs_review", edits->review_reason != NULL);
	json_object_update_new(preview, list_values(views, since));
	return preview;
}
