#include "store/zoning/zone_edit.h"

#define NOTE_MAX 600

/* Members by their packed bytes. */
struct member_set {
	struct index index;
	struct index_link *links;
};

static struct key key_of(struct reader field)
{
	return (struct key){field.at, field.left};
}

static void set_add(struct member_set *set, struct reader field)
{
	index_add(&set->index, &set->links[set->index.len], set, key_of(field));
}

static struct member_set set_of(struct reader members, size_t spare)
{
	size_t count = packed_count_members(members) + spare;
	struct member_set set = {.links = mem_alloc(count * sizeof(struct index_link))};
	struct member member;

	for (struct reader field; packed_next_member(&members, &member, &field);)
		set_add(&set, field);
	return set;
}

static bool set_has(const struct member_set *set, struct reader field)
{
	return index_first(&set->index, key_of(field));
}

static void set_free(struct member_set *set)
{
	INDEX_EACH (link, &set->index)
		index_remove(&set->index, link);
	free(set->links);
}

bool zone_edit_has_all(struct reader members, struct reader wanted)
{
	struct member_set set = set_of(members, 0);
	struct member member;
	bool all = true;

	for (struct reader field; all && packed_next_member(&wanted, &member, &field);)
		all = set_has(&set, field);
	set_free(&set);
	return all;
}

static void add_members(struct reader present, struct reader added, struct buf *out)
{
	struct member_set set = set_of(present, packed_count_members(added));
	struct member member;

	buf_append(out, present.at, present.left);
	for (struct reader field; packed_next_member(&added, &member, &field);) {
		if (set_has(&set, field))
			continue;
		set_add(&set, field);
		packed_write_field(out, field.at, field.left);
	}
	set_free(&set);
}

static bool remove_members(struct reader present, struct reader removed, struct buf *out,
			   struct outcome *outcome)
{
	struct member_set have = set_of(present, 0), going = set_of(removed, 0);
	struct buf absent = {0};
	struct member member;
	struct reader field;

	while (!absent.len && packed_next_member(&removed, &member, &field))
		if (!set_has(&have, field))
			member_describe(&absent, &member);
	while (packed_next_member(&present, &member, &field))
		if (!set_has(&going, field))
			packed_write_field(out, field.at, field.left);
	bool ok = !absent.len || REFUSE(outcome, OUTCOME_NOT_FOUND, "the zone has no member %s",
					buf_text(&absent));
	buf_free(&absent);
	set_free(&have);
	set_free(&going);
	return ok;
}

static bool edit_members(struct zone zone, const struct zoning_request *request, struct buf *out,
			 struct buf *note, struct outcome *outcome)
{
	struct reader named = request->payload;
	struct buf members = {0};
	bool ok = true;

	if (request->op == ZONING_ADD_MEMBERS)
		add_members(zone.members, named, &members);
	else
		ok = remove_members(zone.members, named, &members, outcome);
	zone.members = reader_of_buf(&members);
	zone.member_count = packed_count_members(zone.members);
	if (zone.member_count > ZONE_COUNT_MAX)
		ok = REFUSE(outcome, OUTCOME_FULL, "a zone has at most %d members", ZONE_COUNT_MAX);
	packed_write_zone(out, &zone);
	buf_free(&members);
	for (struct member member;
	     note->len < NOTE_MAX && packed_next_member(&named, &member, NULL);) {
		member_describe(note, &member);
		buf_printf(note, "; ");
	}
	return ok;
}

static bool put_zone(const struct zoneset *config, const struct stored_zone *old, const char *name,
		     struct reader packed, struct zoneset *delta, struct outcome *outcome)
{
	if (old && stored_zone_equals(old, packed))
		return true;
	const struct stored_zone *zone =
		zoneset_add(delta, packed, 0, old ? old->place : zoneset_next_place(config));
	outcome->created = !old;
	return (zone && strcmp(stored_zone_name(zone), name) == 0) ||
	       REFUSE(outcome, OUTCOME_INVALID, "malformed command");
}

bool zone_edit(const struct zoneset *config, const struct zoning_request *request,
	       struct zoneset *delta, struct buf *note, struct outcome *outcome)
{
	const struct stored_zone *old = zoneset_find(config, request->zone, 0);
	struct buf edited = {0};

	buf_printf(note, "zone '%s'; ", request->zone);
	buf_append(&delta->header, config->header.data, config->header.len);
	if (request->op == ZONING_PUT_ZONE)
		return put_zone(config, old, request->zone, request->payload, delta, outcome);
	if (!old)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "the ZoneGroup '%s' has no zone '%s'",
			      request->name, request->zone);
	if (request->op == ZONING_DELETE_ZONE) {
		zoneset_add_marker(delta, old);
		return true;
	}
	bool ok = edit_members(stored_zone_open(old), request, &edited, note, outcome) &&
		  put_zone(config, old, request->zone, reader_of_buf(&edited), delta, outcome);
	buf_free(&edited);
	return ok;
}
