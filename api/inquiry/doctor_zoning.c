/* The doctor's checks of ZoneGroups, zones and aliases. */
#include "api/inquiry/doctor.h"
#include "api/inquiry/explain.h"
#include "common/near_miss.h"
#include "store/views/waiting.h"
#include "store/zoning/aliases.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"

/* Of members whose NQN nobody has, so many are compared with all that are known. */
#define SUSPECTS_MAX 200

static const struct finding_kind
	returns = {SEVERITY_WARNING, "rollback_will_return", "cdcctl discard GROUP"},
	pending = {SEVERITY_NOTE, "pending_edits",
		   "see 'cdcctl diff GROUP', then activate or discard"},
	stray_lock = {SEVERITY_WARNING, "lock_without_group", "cdcctl lock release GROUP --force"},
	undefined = {SEVERITY_WARNING, "undefined_alias",
		     "set the alias, or take it out of the zone"},
	unused = {SEVERITY_NOTE, "unused_alias", "cdcctl alias delete NAME"},
	one_sided = {SEVERITY_WARNING, "one_sided_zone", "add what it lacks, or delete it"},
	not_nqn = {SEVERITY_WARNING, "not_an_nqn",
		   "put the NQN in its place; 'cdcctl names set' lets you type the name"},
	unmatched = {SEVERITY_WARNING, "unmatched_subsystem",
		     "correct the member, or have the subsystem register"},
	unseen = {SEVERITY_NOTE, "unseen_host",
		  "compare it with the host's /etc/nvme/hostnqn, or take it out of the zone"},
	zoned_cdc = {SEVERITY_WARNING, "cdc_in_zone",
		     "take it out of the zone, and off each target's list where it has no key"},
	misspelt = {SEVERITY_WARNING, "misspelt_host", "correct the member"};

struct suspect {
	struct visible_name name;
	char *zone;
	struct buf text;
	bool explained;
};

struct checkup {
	uint64_t mark;
	struct vec suspects[ENTRY_KINDS];
};

/* A known NQN that is zoned too is no typo. */
static void compare_known(struct doctor *doctor, const struct index_link *entries, void *suspects)
{
	enum entry_kind kind = record_kind(((const struct entry *)entries->item)->record);
	const char *nqn = index_key(entries);
	struct visible_name known;

	near_miss_prepare(&known, nqn);
	VEC_EACH (struct suspect *, suspect, (struct vec *)suspects) {
		enum near_miss miss =
			suspect->explained ? MISS_NONE : near_miss_of(&suspect->name, &known);

		if (!miss || (miss == MISS_TYPO &&
			      index_first(&doctor->model->views.zones.by_nqn[kind], key_str(nqn))))
			continue;
		buf_printf(&suspect->text, "; %s is known, and differs only %s", nqn,
			   near_miss_how(miss));
		suspect->explained = true;
	}
}

static void report_suspects(struct doctor *doctor, struct vec *suspects, enum entry_kind kind)
{
	if (suspects->len)
		doctor_each_key(doctor, &doctor->model->registry.by_nqn[kind], compare_known,
				suspects);
	VEC_EACH (struct suspect *, suspect, suspects) {
		const struct finding_kind *of_host = suspect->explained ? &misspelt : &unseen;

		doctor_report(doctor, kind == ENTRY_HOST ? of_host : &unmatched, suspect->zone,
			      "%s", buf_text(&suspect->text));
		buf_free(&suspect->text);
		free(suspect->zone);
		free(suspect);
	}
	vec_free(suspects);
}

static bool matches_something(const struct model *model, const struct active_zone *zone,
			      const struct member *member)
{
	bool found = active_zones_has_entries(&model->views.zones, state_now(&model->state), zone,
					      member);

	if (found || member->role != ROLE_HOST)
		return found;
	INDEX_EACH_KEY (link, member->nqn[0] ? &model->presence.by_nqn : &model->presence.by_ip,
			member_key(member))
		if (member_matches_host(member, attendee_nqn(link->item),
					&((const struct attendee *)link->item)->ip))
			return true;
	return false;
}

static void check_member(struct doctor *doctor, struct checkup *checkup,
			 const struct active_zone *zone, const struct member *is)
{
	const struct model *model = doctor->model;
	const struct finding_kind *finding = is->role == ROLE_HOST ? &unseen : &unmatched;
	struct vec *suspects = &checkup->suspects[member_kind(is)];
	struct buf text = {0};

	if (is->role == ROLE_HOST && strcmp(is->nqn, model->state.nqn) == 0) {
		doctor_report(
			doctor, &zoned_cdc, zone->name,
			"zone '%s' of '%s' has the CDC's own NQN, which any host can read and use",
			zone->name, zone->group->name);
		return;
	}
	if (matches_something(model, zone, is))
		return;

	const struct index_link *first = active_zones_candidates(&model->views.zones, is);
	buf_printf(&text, "zone '%s' of '%s': ", zone->name, zone->group->name);
	if (is->role == ROLE_HOST || !first ||
	    !explain_mismatch(is, ((const struct entry *)first->item)->record, &text)) {
		member_describe(&text, is);
		buf_printf(&text, " matches nothing that %s",
			   is->role == ROLE_HOST ? "has connected" : "has registered");
	}
	if (is->nqn[0] && !first && !nqn_is_well_formed(is->nqn)) {
		finding = &not_nqn;
	} else if (is->nqn[0] && !first && suspects->len < SUSPECTS_MAX) {
		struct suspect *suspect = mem_alloc(sizeof(*suspect));

		*suspect = (struct suspect){.zone = mem_strdup(zone->name), text};
		near_miss_prepare(&suspect->name, is->nqn);
		vec_push(suspects, suspect);
		return;
	}
	doctor_report(doctor, finding, zone->name, "%s", buf_text(&text));
	buf_free(&text);
}

/* What an alias has is told of for the first of its zones. */
static void check_active(struct doctor *doctor, struct checkup *checkup,
			 const struct active_zone *zone)
{
	if (!zone->host_count || !zone->subsystem_count)
		doctor_report(doctor, &one_sided, zone->name,
			      "zone '%s' of '%s' has no %s, so it gives no path", zone->name,
			      zone->group->name, zone->host_count ? "subsystem" : "host");
	for (unsigned role = ROLE_HOST; role <= ROLE_SUBSYSTEM; role++)
		for (struct member_walk it = walk_members(zone, role, checkup->mark);
		     member_walk_next(&it); fiber_yield())
			check_member(doctor, checkup, zone, it.member);
}

static void check_group(struct doctor *doctor, const struct group *group)
{
	struct zonedb *zonedb = &doctor->model->zonedb;
	bool configured = group->copies[ZONE_DB_CONFIG].key,
	     active = group->copies[ZONE_DB_ACTIVE].key;

	if (!configured && !active && locks_held(zonedb, group) &&
	    !locks_held_by_ddc(zonedb, group))
		doctor_report(doctor, &stray_lock, group->name,
			      "%s has locked '%s', and there is no such ZoneGroup",
			      group->lock.holder, group->name);
	if (configured && active && pending_exists(group)) {
		if (history_last_activation(zonedb, group).rolled_back)
			doctor_report(doctor, &returns, group->name,
				      "'%s' was rolled back and its configured copy differs, so "
				      "the next activation may undo that",
				      group->name);
		else
			doctor_report(doctor, &pending, group->name,
				      "'%s' has edits that are not active", group->name);
	}
}

static void check_named_group(struct doctor *doctor, struct checkup *checkup,
			      const char *originator, const char *name)
{
	const struct group *group = zonedb_find(&doctor->model->zonedb, originator, name);

	if (group)
		check_group(doctor, group);
	for (size_t i = 0;
	     group && !waiting_group(&doctor->model->views, group) && !fiber_is_cancelled(); i++) {
		const struct vec *zones = zoneset_order(&group->zones[ZONE_DB_ACTIVE]);

		if (i >= zones->len)
			break;
		check_active(doctor, checkup,
			     ((const struct stored_zone *)zones->items[i])->enforced);
		questions_pass(doctor->cluster);
		group = zonedb_find(&doctor->model->zonedb, originator, name);
	}
	questions_pass(doctor->cluster);
}

static void check_aliases(struct doctor *doctor)
{
	const struct zonedb *zonedb = &doctor->model->zonedb;

	INDEX_EACH (link, &zonedb->by_alias) {
		const struct alias_uses *uses = link->item;

		if (link == index_siblings(link) && !aliases_find(zonedb, index_key(link)))
			doctor_report(doctor, &undefined, index_key(link),
				      "'%s' cannot be activated: zone '%s' has the alias '%s', "
				      "which is not defined",
				      uses->group->name, stored_zone_name(uses->zone),
				      index_key(link));
		fiber_yield();
	}
	INDEX_EACH (link, &zonedb->aliases) {
		if (!index_first(&zonedb->by_alias, key_str(index_key(link))))
			doctor_report(doctor, &unused, index_key(link),
				      "no zone has the alias '%s'", index_key(link));
		fiber_yield();
	}
}

void doctor_check_zoning(struct doctor *doctor)
{
	struct checkup checkup = {block_new_mark()};
	struct vec groups = {0};
	struct buf names = {0};

	zonedb_sorted(&doctor->model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups) {
		buf_str(&names, group->originator);
		buf_str(&names, group->name);
	}
	vec_free(&groups);
	for (struct reader in = reader_of_buf(&names); reader_more(&in);) {
		const char *originator = reader_str(&in);

		check_named_group(doctor, &checkup, originator, reader_str(&in));
	}
	buf_free(&names);
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++)
		report_suspects(doctor, &checkup.suspects[kind], kind);
	check_aliases(doctor);
}
