/* The doctor's checks of ZoneGroups, zones and aliases. */
#include "api/inquiry/doctor.h"
#include "api/inquiry/explain.h"
#include "common/near_miss.h"
#include "store/views/waiting.h"
#include "store/zoning/aliases.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"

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

/* Appends the first known NQN that is nearly the member's. One that is zoned too is no typo. */
static bool find_near_miss(const struct model *model, const struct member *member, struct buf *text)
{
	enum entry_kind kind = member->role == ROLE_HOST ? ENTRY_HOST : ENTRY_SUBSYSTEM;

	INDEX_EACH (link, &model->registry.by_nqn[kind]) {
		enum near_miss miss = link == index_siblings(link)
					      ? near_miss(member->nqn, index_key(link))
					      : MISS_NONE;

		fiber_yield();
		if (!miss || (miss == MISS_TYPO && index_first(&model->views.zones.by_nqn[kind],
							       key_str(index_key(link)))))
			continue;
		buf_printf(text, "; %s is known, and differs only %s", index_key(link),
			   near_miss_how(miss));
		return true;
	}
	return false;
}

static bool matches_something(const struct model *model, const struct active_member *member)
{
	struct vec entries = {0};

	active_zones_entries_of(&model->views.zones, state_now(&model->state), member, &entries);
	bool found = entries.len > 0;
	vec_free(&entries);
	if (found || member->is.role != ROLE_HOST)
		return found;
	INDEX_EACH_KEY (link, member->is.nqn[0] ? &model->presence.by_nqn : &model->presence.by_ip,
			member->is.nqn[0] ? key_str(member->is.nqn) : KEY_OF(member->is.ip))
		found |= member_matches_host(&member->is, attendee_nqn(link->item),
					     &((const struct attendee *)link->item)->ip);
	return found;
}

static void check_member(struct doctor *doctor, const struct active_member *member)
{
	const struct model *model = doctor->model;
	const struct member *is = &member->is;
	const struct finding_kind *finding = is->role == ROLE_HOST ? &unseen : &unmatched;
	struct buf text = {0};

	if (is->role == ROLE_HOST && strcmp(is->nqn, model->state.nqn) == 0) {
		doctor_report(
			doctor, &zoned_cdc, member->zone->name,
			"zone '%s' of '%s' has the CDC's own NQN, which any host can read and use",
			member->zone->name, member->zone->group->name);
		return;
	}
	if (matches_something(model, member))
		return;

	const struct index_link *first = active_zones_candidates(&model->views.zones, is);
	if (is->role == ROLE_HOST || !first ||
	    !explain_mismatch(is, ((const struct entry *)first->item)->record, &text)) {
		member_describe(&text, is);
		buf_printf(&text, " matches nothing that %s",
			   is->role == ROLE_HOST ? "has connected" : "has registered");
	}
	if (is->nqn[0] && !first && !nqn_is_well_formed(is->nqn))
		finding = &not_nqn;
	else if (is->nqn[0] && !first && doctor->comparisons++ < DOCTOR_COMPARISONS_MAX &&
		 find_near_miss(model, is, &text) && is->role == ROLE_HOST)
		finding = &misspelt;
	doctor_report(doctor, finding, member->zone->name, "zone '%s' of '%s': %s",
		      member->zone->name, member->zone->group->name, buf_text(&text));
	buf_free(&text);
}

static void check_active(struct doctor *doctor, const struct active_zone *zone)
{
	if (!zone->host_count || zone->host_count == zone->member_count)
		doctor_report(doctor, &one_sided, zone->name,
			      "zone '%s' of '%s' has no %s, so it gives no path", zone->name,
			      zone->group->name, zone->host_count ? "subsystem" : "host");
	for (size_t i = 0; i < zone->member_count; i++, fiber_yield())
		check_member(doctor, &zone->members[i]);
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
	if (waiting_group(&doctor->model->views, group))
		return;
	VEC_EACH (const struct stored_zone *, zone, zoneset_order(&group->zones[ZONE_DB_ACTIVE]))
		check_active(doctor, zone->enforced);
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
	struct vec groups = {0};

	zonedb_sorted(&doctor->model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups)
		check_group(doctor, group);
	vec_free(&groups);
	check_aliases(doctor);
}
