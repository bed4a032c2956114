/* /v1/view: what a host sees and through which zones, or why it does not see a subsystem. */
#include <inttypes.h>

#include "api/http/request.h"
#include "api/json/entry_json.h"
#include "api/routes/handlers.h"
#include "store/views/view.h"
#include "store/zoning/pending.h"

#define REASONS_MAX 20

struct inquiry {
	struct model *model;
	struct viewer viewer;
	uint32_t fabric;
	struct vec zones, entries;
	const char *subsystem;
	json_t *reasons;
};

static json_t *describe_zone(const struct active_zone *zone)
{
	return json_pack("{ss ss ss}", "zone", zone->name, "group", zone->group->name, "originator",
			 zone->group->originator);
}

static bool has_host(const struct inquiry *inquiry, const struct active_zone *zone)
{
	VEC_EACH (const struct active_zone *, own, &inquiry->zones)
		if (own == zone)
			return true;
	return false;
}

static json_t *describe_entry(const struct inquiry *inquiry, const struct entry *entry)
{
	json_t *item = entry_json_write(entry), *through = json_array();
	struct vec zones = {0};

	active_zones_of_entry(&inquiry->model->views.zones, state_now(&inquiry->model->state),
			      entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (has_host(inquiry, zone))
			json_array_append_new(through, describe_zone(zone));
	vec_free(&zones);
	json_object_set_new(item, "zones", through);
	return item;
}

#define BECAUSE(inquiry, code, ...) add_reason(inquiry, code, json_sprintf(__VA_ARGS__))

static void add_reason(struct inquiry *inquiry, const char *code, json_t *detail)
{
	json_t *reason = json_pack("{ss so}", "code", code, "detail", detail), *other;
	bool wanted = json_array_size(inquiry->reasons) < REASONS_MAX;
	size_t i;

	json_array_foreach (inquiry->reasons, i, other)
		wanted &= !json_equal(reason, other);
	if (wanted)
		json_array_append(inquiry->reasons, reason);
	json_decref(reason);
}

/* A zone of the host's names the subsystem, and yet this entry is hidden. */
static void explain_member(struct inquiry *inquiry, const struct active_member *member,
			   const struct entry *entry)
{
	const struct model *model = inquiry->model;
	const struct active_zone *zone = member->zone;
	const struct record *record = entry->record;

	if (!member_matches_subsystem(&member->is, record)) {
		if (strcmp(member->is.nqn, record->nqn) == 0)
			BECAUSE(inquiry, "member_mismatch",
				"zone '%s' names the subsystem, but with fields that its port "
				"%s:%s lacks",
				zone->name, record->traddr, record->trsvcid);
	} else if (!active_zones_may_reveal(&model->views.zones, state_now(&model->state),
					    zone->group, entry)) {
		BECAUSE(inquiry, "foreign_zonegroup",
			"zone '%s' belongs to %s, which did not register the port %s:%s",
			zone->name, zone->group->originator, record->traddr, record->trsvcid);
	} else {
		BECAUSE(inquiry, "other_fabric", "the port %s:%s is on another fabric",
			record->traddr, record->trsvcid);
	}
}

static void explain_entry(struct inquiry *inquiry, const struct entry *entry)
{
	struct vec zones = {0};

	if (!inquiry->model->state.settings.zoning_enabled) {
		BECAUSE(inquiry, "other_fabric", "the port %s:%s is on another fabric",
			entry->record->traddr, entry->record->trsvcid);
		return;
	}
	VEC_EACH (const struct active_zone *, zone, &inquiry->zones)
		for (size_t i = zone->host_count; i < zone->member_count; i++)
			explain_member(inquiry, &zone->members[i], entry);
	active_zones_of_entry(&inquiry->model->views.zones, state_now(&inquiry->model->state),
			      entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		for (size_t i = 0; i < zone->host_count && !has_host(inquiry, zone); i++)
			if (strcmp(zone->members[i].is.nqn, inquiry->viewer.nqn) == 0)
				BECAUSE(inquiry, "host_address",
					"zone '%s' has both, but wants the host at another address",
					zone->name);
	vec_free(&zones);
}

static bool would_pair(const struct inquiry *inquiry, struct zone zone)
{
	const struct index *registered = &inquiry->model->registry.by_nqn[ENTRY_SUBSYSTEM];
	bool host = false, subsystem = false;

	for (struct member member; packed_next_member(&zone.members, &member, NULL);) {
		host |= member_matches_host(&member, inquiry->viewer.nqn, &inquiry->viewer.ip);
		INDEX_EACH_KEY (link, registered, key_str(inquiry->subsystem))
			subsystem |= member_matches_subsystem(&member,
							      ((struct entry *)link->item)->record);
	}
	return host && subsystem;
}

static void explain_inactive(struct inquiry *inquiry, const struct group *group)
{
	struct zoneset delta = {0};
	struct error unused;

	if (group->copies[ZONE_DB_CONFIG].key &&
	    pending_delta(&inquiry->model->zonedb, group, &delta, &unused)) {
		VEC_EACH (const struct stored_zone *, zone, zoneset_order(&delta)) {
			const struct stored_zone *active =
				zoneset_match(&group->zones[ZONE_DB_ACTIVE], zone);

			if (would_pair(inquiry, stored_zone_open(zone)) &&
			    !(active && stored_zone_equals(active, stored_zone_packed(zone))))
				BECAUSE(inquiry, "not_activated",
					"zone '%s' of '%s' has both, but that version is not "
					"active",
					stored_zone_name(zone), group->name);
		}
	}
	zoneset_free(&delta);
}

static json_t *explain(struct inquiry *inquiry)
{
	struct model *model = inquiry->model;
	struct key nqn = key_str(inquiry->subsystem);
	bool visible = false;

	inquiry->reasons = json_array();
	VEC_EACH (const struct entry *, entry, &inquiry->entries)
		visible |= strcmp(entry->record->nqn, inquiry->subsystem) == 0;
	if (!index_first(&model->registry.by_nqn[ENTRY_SUBSYSTEM], nqn)) {
		BECAUSE(inquiry, "not_registered", "no subsystem of this name is registered");
	} else if (!visible) {
		INDEX_EACH_KEY (link, &model->registry.by_nqn[ENTRY_SUBSYSTEM], nqn)
			explain_entry(inquiry, link->item);
		if (json_array_size(inquiry->reasons) == 0 && inquiry->zones.len == 0)
			BECAUSE(inquiry, "host_in_no_zone", "the host is in no active zone");
		else if (json_array_size(inquiry->reasons) == 0)
			BECAUSE(inquiry, "no_shared_zone",
				"none of the host's zones has the subsystem");
		INDEX_EACH (link, &model->zonedb.by_name)
			explain_inactive(inquiry, link->item);
	}
	return json_pack("{ss sb so}", "nqn", inquiry->subsystem, "visible", visible, "reasons",
			 inquiry->reasons);
}

static json_t *report(struct inquiry *inquiry, uint64_t cursor, uint64_t limit)
{
	json_t *items = json_array(), *zones = json_array(), *next = NULL;
	const struct viewer *viewer = &inquiry->viewer;

	VEC_EACH (const struct active_zone *, zone, &inquiry->zones)
		json_array_append_new(zones, describe_zone(zone));
	VEC_EACH (const struct entry *, entry, &inquiry->entries) {
		if (entry->id <= cursor ||
		    (inquiry->subsystem && strcmp(entry->record->nqn, inquiry->subsystem) != 0))
			continue;
		if (json_array_size(items) == limit) {
			next = json_sprintf("%" PRIu64, cursor);
			break;
		}
		json_array_append_new(items, describe_entry(inquiry, entry));
		cursor = entry->id;
	}
	return json_pack(
		"{ss so sb so so so so? so*}", "host", viewer->nqn, "ip", json_of_ip(&viewer->ip),
		"zoning_enabled", inquiry->model->state.settings.zoning_enabled, "genctr",
		json_of_u64(view_genctr(&inquiry->model->views, viewer, LOG_DISCOVERY, false)),
		"zones", zones, "items", items, "next", next, "subsystem",
		inquiry->subsystem ? explain(inquiry) : NULL);
}

void explain_view(struct http_request *request)
{
	struct model *model = request_model(request);
	struct inquiry inquiry = {.model = model,
				  .viewer.nqn = request_query(request, "host"),
				  .subsystem = request_query(request, "subsystem")};
	struct viewer *viewer = &inquiry.viewer;
	uint64_t limit, cursor = 0;
	struct error error;

	if (!request_check(request,
			   nqn_check(viewer->nqn ? viewer->nqn : "", &error) ||
				   FAIL_IN(&error, "host: "),
			   &error) ||
	    !request_ip(request, "ip", &viewer->ip) || !request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;
	const struct peer *peer = presence_find(&model->presence, viewer->nqn, &viewer->ip);
	if (peer)
		viewer->dialled.ip = peer->dialled;
	if (!request_ip(request, "dialled", &viewer->dialled.ip))
		return;
	inquiry.fabric = settings_fabric_of(&model->state.settings, &viewer->dialled.ip);
	active_zones_of_host(&model->views.zones, state_now(&model->state), viewer->nqn,
			     &viewer->ip, &inquiry.zones);
	view_subsystems(&model->views, state_now(&model->state), &inquiry.zones, inquiry.fabric,
			&inquiry.entries);
	request_reply_json(request, MHD_HTTP_OK, report(&inquiry, cursor, limit));
	vec_free(&inquiry.zones);
	vec_free(&inquiry.entries);
}
