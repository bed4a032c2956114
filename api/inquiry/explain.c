#include "api/inquiry/explain.h"

#include "common/near_miss.h"
#include "store/views/waiting.h"
#include "store/zoning/pending.h"

#define REASONS_MAX 20

struct inquiry {
	struct model *model;
	const struct sight *sight;
	const char *subsystem;
	json_t *reasons;
	uint64_t mark;
};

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

static bool misses_by_transport(const struct member *member, const struct record *record)
{
	struct member other = *member;

	other.protocol = record_protocol(record);
	return !member_matches_subsystem(member, record) &&
	       member_matches_subsystem(&other, record);
}

bool explain_mismatch(const struct member *member, const struct record *record, struct buf *text)
{
	bool transport = misses_by_transport(member, record);

	if (member_matches_subsystem(member, record) ||
	    (!transport && strcmp(member->nqn, record->nqn) != 0))
		return false;
	member_describe(text, member);
	if (!transport) {
		buf_printf(text, " has fields that the port %s:%s (portid %u) lacks",
			   record->traddr, record->trsvcid, record->portid);
		return true;
	}
	buf_printf(text, " has the wrong transport: the port %s:%s is %s; %s", record->traddr,
		   record->trsvcid,
		   record->trtype == TRTYPE_TCP	   ? "TCP"
		   : record->trtype == TRTYPE_RDMA ? "RDMA"
						   : "not on IP",
		   record_protocol(record) == PROTOCOL_UDP ? "give it protocol=udp"
		   : record_protocol(record)		   ? "give it protocol=tcp"
							   : "name the subsystem by its NQN alone");
	return true;
}

static void explain_mismatches(struct inquiry *inquiry, const struct active_zone *zone,
			       const struct member *member, const struct entry *entry,
			       const char *code)
{
	struct buf text = {0};

	if (explain_mismatch(member, entry->record, &text))
		BECAUSE(inquiry, code, "zone '%s': %s", zone->name, buf_text(&text));
	buf_free(&text);
}

/* What follows an obstacle's words: the command that ends it, if an approval does. */
static const char *cure_of(struct buf *text, const struct inquiry *inquiry,
			   struct obstacle obstacle, const struct entry *entry)
{
	text->len = 0;
	if (!obstacle.waits)
		return "";
	buf_printf(text, ": ");
	return waiting_cure_entry(text, &inquiry->model->views, entry);
}

/* The host's zones allow the entry, and yet its page lacks it. */
static void explain_hidden(struct inquiry *inquiry, const struct entry *entry)
{
	const struct sight *sight = inquiry->sight;
	struct moment now = state_now(&inquiry->model->state);
	struct buf cure = {0};

	if (withheld_has(&inquiry->model->views.withheld, sight->nqn, entry))
		BECAUSE(inquiry, "withheld",
			"the port %s:%s is withheld for a few seconds, until its agent admits the "
			"host",
			entry->record->traddr, entry->record->trsvcid);
	for (size_t i = 0; i < sight->from.count; i++) {
		const struct host_address *from = &sight->from.items[i];
		struct obstacle obstacle =
			view_obstacle(&inquiry->model->views, now,
				      view_network(now.settings, &from->ip, &from->dialled), entry);

		if (obstacle.code)
			BECAUSE(inquiry, obstacle.code, "the port %s:%s %s%s",
				entry->record->traddr, entry->record->trsvcid, obstacle.words,
				cure_of(&cure, inquiry, obstacle, entry));
	}
	buf_free(&cure);
}

static void explain_member(struct inquiry *inquiry, const struct active_zone *zone,
			   const struct member *member, const struct entry *entry)
{
	const struct model *model = inquiry->model;
	const struct record *record = entry->record;
	struct obstacle obstacle = active_zones_obstacle(
		&model->views.zones, state_now(&model->state), zone, member, entry);
	struct buf cure = {0};

	if (!member_matches_subsystem(member, record))
		explain_mismatches(inquiry, zone, member, entry, "member_mismatch");
	else if (obstacle.code)
		BECAUSE(inquiry, obstacle.code, "zone '%s' of %s: the port %s:%s %s%s", zone->name,
			zone->group->originator, record->traddr, record->trsvcid, obstacle.words,
			cure_of(&cure, inquiry, obstacle, entry));
	else if (!inquiry->sight->lacks_key)
		explain_hidden(inquiry, entry);
	buf_free(&cure);
}

static void explain_host_address(struct inquiry *inquiry, const struct active_zone *zone,
				 const char *has)
{
	char ip[IP_TEXT_SIZE];

	if (waiting_group(&inquiry->model->views, zone->group))
		return;
	if (sight_has_zone(inquiry->sight, zone))
		return;
	EACH_HOST (it, zone, inquiry->mark) {
		const struct member *member = it.member;

		if (strcmp(member->nqn, inquiry->sight->nqn) == 0)
			BECAUSE(inquiry, "host_address",
				"zone '%s' has %s, but wants the host at another address%s%s",
				zone->name, has, member->ip.family ? ": " : "",
				ip_format(&member->ip, ip));
	}
}

static void explain_entry(struct inquiry *inquiry, const struct entry *entry)
{
	uint64_t mark = block_new_mark();
	struct vec zones = {0};

	if (json_array_size(inquiry->reasons) == REASONS_MAX)
		return;
	if (!inquiry->model->state.settings.zoning_enabled) {
		if (!inquiry->sight->lacks_key)
			explain_hidden(inquiry, entry);
		return;
	}
	VEC_EACH (const struct active_zone *, zone, &inquiry->sight->zones)
		EACH_SUBSYSTEM (it, zone, mark)
			if (!it.member->nqn[0] || strcmp(it.member->nqn, entry->record->nqn) == 0)
				explain_member(inquiry, zone, it.member, entry);
	active_zones_of_entry(&inquiry->model->views.zones, state_now(&inquiry->model->state),
			      entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		explain_host_address(inquiry, zone, "both");
	vec_free(&zones);
	fiber_yield();
}

/* A bit for each of the two that the members have, by role. */
static int64_t roles_among(const struct inquiry *inquiry, struct reader members)
{
	const struct index_link *ports = index_first(
		&inquiry->model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(inquiry->subsystem));
	int64_t roles = 0;

	for (struct member member; packed_next_member(&members, &member, NULL);) {
		roles |= sight_matches(inquiry->sight, &member) ? ROLE_HOST : 0;
		if (member.role != ROLE_SUBSYSTEM ||
		    (member.nqn[0] && strcmp(member.nqn, inquiry->subsystem) != 0))
			continue;
		for (const struct index_link *link = ports; link && !(roles & ROLE_SUBSYSTEM);
		     link = link->next)
			roles |= member_matches_subsystem(&member,
							  ((struct entry *)link->item)->record)
					 ? ROLE_SUBSYSTEM
					 : 0;
	}
	return roles;
}

static bool would_pair(const struct inquiry *inquiry, const struct stored_zone *zone)
{
	int64_t roles = 0;

	for (struct span span = spans_of(zone); span_next(&span);) {
		if (span.block && block_mark(span.block, inquiry->mark))
			span.block->note = roles_among(inquiry, span.members);
		roles |= span.block ? span.block->note : roles_among(inquiry, span.members);
	}
	return roles == (ROLE_HOST | ROLE_SUBSYSTEM);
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

			if (would_pair(inquiry, zone) &&
			    !(active && stored_zones_are_equal(active, zone)))
				BECAUSE(inquiry, "not_activated",
					"zone '%s' of '%s' has both, but that version is not "
					"active",
					stored_zone_name(zone), group->name);
			fiber_yield();
		}
	}
	zoneset_free(&delta);
}

static void explain_key(struct inquiry *inquiry)
{
	if (inquiry->sight->lacks_key)
		BECAUSE(inquiry, "no_key",
			"the host has no key and require_authentication asks for one, so it is "
			"given no page");
}

static void hint_at_unused_key(struct inquiry *inquiry)
{
	const struct credential *keys =
		credentials_find(&inquiry->model->credentials, inquiry->sight->nqn);

	if (keys && keys->unused)
		BECAUSE(inquiry, "key_unused",
			"the host has a key and has not authenticated with it yet; until it does, "
			"it is given no page");
}

static void explain_waiting_zone(struct inquiry *inquiry, const struct active_zone *zone)
{
	struct buf cure = {0};

	if (!zone->lifetime.until && waiting_group(&inquiry->model->views, zone->group))
		BECAUSE(inquiry, "zonegroup_waits",
			"zone '%s' has the host, but its ZoneGroup '%s' waits for approval: %s",
			zone->name, zone->group->name,
			waiting_cure(&cure, zone->group->originator));
	buf_free(&cure);
}

static void explain_waiting_groups(struct inquiry *inquiry)
{
	EACH_NAMING (it, index_first(&inquiry->model->views.zones.by_nqn[ENTRY_HOST],
				     key_str(inquiry->sight->nqn)))
		explain_waiting_zone(inquiry, it.zone);
}

/* Paths that wait, or are drained, are told of even where the host has others. */
static void hint_at_waiting_paths(struct inquiry *inquiry)
{
	const struct views *views = &inquiry->model->views;
	uint64_t mark = block_new_mark();

	VEC_EACH (const struct active_zone *, zone, &inquiry->sight->zones)
		EACH_SUBSYSTEM (it, zone, mark) {
			for (const struct index_link *link =
				     active_zones_candidates(&views->zones, it.member);
			     link; link = link->next) {
				const struct entry *entry = link->item;

				if (member_matches_subsystem(it.member, entry->record) &&
				    (!inquiry->subsystem ||
				     strcmp(entry->record->nqn, inquiry->subsystem) == 0) &&
				    ((entry->marks & MARK_DRAINED) ||
				     active_zones_obstacle(&views->zones, state_now(views->state),
							   zone, it.member, entry)
					     .waits))
					explain_member(inquiry, zone, it.member, entry);
			}
			fiber_yield();
		}
}

static void hint_at_unzoned_drains(struct inquiry *inquiry)
{
	INDEX_EACH_KEY (link, &inquiry->model->registry.by_nqn[ENTRY_SUBSYSTEM],
			key_str(inquiry->subsystem))
		if (((const struct entry *)link->item)->marks & MARK_DRAINED)
			explain_hidden(inquiry, link->item);
}

json_t *explain_reasons(const struct sight *sight, const char *subsystem)
{
	struct inquiry inquiry = {sight->model, sight, subsystem, json_array(), block_new_mark()};
	const struct index *registered = &sight->model->registry.by_nqn[ENTRY_SUBSYSTEM];

	explain_key(&inquiry);
	if (!index_first(registered, key_str(subsystem))) {
		BECAUSE(&inquiry, "not_registered", "no subsystem of this name is registered");
		return inquiry.reasons;
	}
	INDEX_EACH_KEY (link, registered, key_str(subsystem))
		explain_entry(&inquiry, link->item);
	explain_waiting_groups(&inquiry);
	if (json_array_size(inquiry.reasons) == 0 && sight->zones.len == 0)
		BECAUSE(&inquiry, "host_in_no_zone", "the host is in no active zone");
	else if (json_array_size(inquiry.reasons) == 0)
		BECAUSE(&inquiry, "no_shared_zone", "none of the host's zones has the subsystem");
	INDEX_EACH (link, &sight->model->zonedb.by_name)
		explain_inactive(&inquiry, link->item);
	return inquiry.reasons;
}

static bool is_known(const struct model *model, enum entry_kind kind, const char *nqn)
{
	return kind == ENTRY_HOST
		       ? hosts_is_known(&model->views, nqn)
		       : index_first(&model->registry.by_nqn[kind], key_str(nqn)) != NULL;
}

/*
 * Real names often differ in one digit. So that counts only if one of the two is unknown, and the
 * list lacks the one that was asked about.
 */
static void hint_from(struct inquiry *inquiry, const struct index *by_nqn, enum entry_kind kind,
		      const char *nqn, const char *where)
{
	static const char *const codes[] = {"", "invisible_characters", "letter_case",
					    "similar_name"};
	bool known = is_known(inquiry->model, kind, nqn),
	     listed = index_first(by_nqn, key_str(nqn));

	INDEX_EACH (link, by_nqn) {
		const char *other = index_key(link);
		enum near_miss miss =
			link == index_siblings(link) ? near_miss(nqn, other) : MISS_NONE;

		if (miss && (miss != MISS_TYPO ||
			     (!listed && (!known || !is_known(inquiry->model, kind, other)))))
			BECAUSE(inquiry, codes[miss], "the %s %s %s, and differs only %s",
				kind == ENTRY_HOST ? "host" : "subsystem", other, where,
				near_miss_how(miss));
		fiber_yield();
	}
}

static void hint_at_names(struct inquiry *inquiry, enum entry_kind kind, const char *nqn)
{
	struct model *model = inquiry->model;

	hint_from(inquiry, &model->views.zones.by_nqn[kind], kind, nqn, "is zoned");
	if (is_known(model, kind, nqn))
		return;
	hint_from(inquiry, &model->registry.by_nqn[kind], kind, nqn, "is known");
	if (kind == ENTRY_HOST)
		hint_from(inquiry, &model->presence.by_nqn, kind, nqn, "is known");
}

static void hint_at_transports(struct inquiry *inquiry, const struct active_zone *zone)
{
	EACH_SUBSYSTEM (it, zone, inquiry->mark)
		for (const struct index_link *link =
			     active_zones_candidates(&inquiry->model->views.zones, it.member);
		     link; link = link->next)
			if (misses_by_transport(it.member,
						((const struct entry *)link->item)->record))
				explain_mismatches(inquiry, zone, it.member, link->item,
						   "wrong_transport");
	fiber_yield();
}

json_t *explain_hints(const struct sight *sight, const char *subsystem)
{
	struct inquiry inquiry = {sight->model, sight, subsystem, json_array(), block_new_mark()};
	bool seen = subsystem && sight_has_subsystem(sight, subsystem);

	hint_at_unused_key(&inquiry);
	if (seen || !subsystem)
		hint_at_waiting_paths(&inquiry);
	if (seen && !sight->model->state.settings.zoning_enabled)
		hint_at_unzoned_drains(&inquiry);
	if (seen)
		return inquiry.reasons;
	if (subsystem) {
		hint_at_names(&inquiry, ENTRY_SUBSYSTEM, subsystem);
	} else {
		explain_key(&inquiry);
		explain_waiting_groups(&inquiry);
		VEC_EACH (const struct active_zone *, zone, &sight->zones)
			hint_at_transports(&inquiry, zone);
		EACH_NAMING (it, index_first(&sight->model->views.zones.by_nqn[ENTRY_HOST],
					     key_str(sight->nqn)))
			if (!sight->zones.len)
				explain_host_address(&inquiry, it.zone, "its NQN");
	}
	if (subsystem || !sight->zones.len)
		hint_at_names(&inquiry, ENTRY_HOST, sight->nqn);
	return inquiry.reasons;
}

json_t *explain_subsystem_hints(struct model *model, const char *subsystem)
{
	struct inquiry inquiry = {model, .reasons = json_array()};

	hint_at_names(&inquiry, ENTRY_SUBSYSTEM, subsystem);
	return inquiry.reasons;
}
