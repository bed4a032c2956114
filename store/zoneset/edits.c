#include "store/zoneset/edits.h"

#include <stdarg.h>
#include <xxhash.h>

#include "common/fiber.h"
#include "store/zoneset/member_list.h"

#define WHOLE_BYTES_MAX (64 * KIB)
#define LOG_BYTES_MAX (2 * MIB)
#define UNFOLDED_BYTES_MAX (4 * MIB)
#define WARNINGS_MAX 50

static void encode(struct buf *out, const struct edit *edit)
{
	const struct edit_side *sides[] = {&edit->before, &edit->after};

	buf_u8(out, (uint8_t)edit->kind);
	buf_u8(out, edit->reduced);
	buf_str(out, edit->originator);
	buf_str(out, edit->group);
	buf_str(out, edit->name);
	for (size_t i = 0; i < ARRAY_LEN(sides); i++) {
		buf_u8(out, sides[i]->exists);
		buf_blob(out, sides[i]->members.at, sides[i]->members.left);
		buf_blob(out, sides[i]->properties.at, sides[i]->properties.left);
	}
}

struct edit edit_decode(struct reader bytes)
{
	struct edit edit;
	struct edit_side *sides[] = {&edit.before, &edit.after};

	edit.kind = reader_u8(&bytes);
	edit.reduced = reader_u8(&bytes);
	edit.originator = reader_str(&bytes);
	edit.group = reader_str(&bytes);
	edit.name = reader_str(&bytes);
	for (size_t i = 0; i < ARRAY_LEN(sides); i++) {
		sides[i]->exists = reader_u8(&bytes);
		sides[i]->members = reader_blob(&bytes);
		sides[i]->properties = reader_blob(&bytes);
	}
	return edit;
}

static void encode_reduced(struct buf *out, struct edit edit)
{
	struct buf removed = {0}, added = {0};

	member_list_subtract(edit.before.members, edit.after.members, &removed);
	member_list_subtract(edit.after.members, edit.before.members, &added);
	edit.before.members = reader_of_buf(&removed);
	edit.after.members = reader_of_buf(&added);
	edit.reduced = true;
	encode(out, &edit);
	buf_free(&removed);
	buf_free(&added);
}

static bool is_odd(const struct member *member)
{
	return member->role && member->nqn[0] && !nqn_is_well_formed(member->nqn);
}

static bool has_odd_nqn(struct reader members)
{
	for (struct member member; packed_next_member(&members, &member, NULL);)
		if (is_odd(&member))
			return true;
	return false;
}

/* Linux targets take any name, so these are allowed; but most are a name that was never given. */
static void warn_of_odd_nqns(struct edit_log *log, const struct edit *edit)
{
	struct buf added = {0};

	if (json_array_size(log->warnings) < WARNINGS_MAX && has_odd_nqn(edit->after.members))
		member_list_subtract(edit->after.members, edit->before.members, &added);

	struct reader members = reader_of_buf(&added);
	for (struct member member; json_array_size(log->warnings) < WARNINGS_MAX &&
				   packed_next_member(&members, &member, NULL);)
		if (is_odd(&member))
			edit_log_warn(log, false,
				      "%s '%s': '%s' is not an NQN, and matches only a %s that "
				      "calls itself exactly that",
				      edit->kind == EDIT_ALIAS ? "alias" : "zone", edit->name,
				      member.nqn, member.role == ROLE_HOST ? "host" : "subsystem");
	buf_free(&added);
}

void edit_log_add(struct edit_log *log, struct edit edit)
{
	struct buf bytes = {0};

	encode(&bytes, &edit);
	log->hash += XXH3_64bits(bytes.data, bytes.len);
	log->count++;
	if (log->kept < EDITS_KEPT && bytes.len > WHOLE_BYTES_MAX) {
		bytes.len = 0;
		encode_reduced(&bytes, edit);
	}
	if (log->kept < EDITS_KEPT && log->edits.len + bytes.len <= LOG_BYTES_MAX) {
		buf_blob(&log->edits, bytes.data, bytes.len);
		log->kept++;
	}
	buf_free(&bytes);
	warn_of_odd_nqns(log, &edit);
}

static bool exists(const struct stored_zone *zone)
{
	return zone && zone->place != PLACE_GONE;
}

static struct edit_side side_of(const struct stored_zone *zone, struct buf *room)
{
	struct zone whole = exists(zone) ? stored_zone_unfold(zone, room) : (struct zone){0};

	return (struct edit_side){exists(zone), whole.members, whole.properties};
}

static size_t cost_of_unfolding(const struct stored_zone *zone)
{
	return zone && zone->blocks.len ? zone->whole_len : 0;
}

static uint64_t hash_folded(const struct stored_zone *zone, uint64_t hash)
{
	if (!exists(zone))
		return ~hash;
	VEC_EACH (const struct block *, block, &zone->blocks)
		hash = XXH3_64bits_withSeed(block->id, BLOCK_ID_SIZE, hash);
	return XXH3_64bits_withSeed(zone->bytes->packed, zone->len, hash);
}

void edit_log_add_zone(struct edit_log *log, struct edit about, const struct stored_zone *before,
		       const struct stored_zone *after, bool unfolds_all)
{
	size_t cost = cost_of_unfolding(before) + cost_of_unfolding(after);
	struct buf rooms[2] = {0};

	if (exists(before) == exists(after) &&
	    (!exists(before) || stored_zones_are_equal(before, after)))
		return;
	if (cost && !unfolds_all && log->unfolded_bytes > UNFOLDED_BYTES_MAX) {
		log->hash += hash_folded(
			after, hash_folded(before, XXH3_64bits(about.group, strlen(about.group))));
		log->count++;
		return;
	}
	log->unfolded_bytes += cost;
	about.before = side_of(before, &rooms[0]);
	about.after = side_of(after, &rooms[1]);
	about.name = stored_zone_name(exists(after) ? after : before);
	edit_log_add(log, about);
	buf_free(&rooms[0]);
	buf_free(&rooms[1]);
}

void edit_log_warn(struct edit_log *log, bool needs_review, const char *format, ...)
{
	json_t *other;
	va_list args;
	size_t i;

	va_start(args, format);
	json_t *warning = json_vsprintf(format, args);
	va_end(args);
	if (!log->warnings)
		log->warnings = json_array();
	/* The first that needs review is never crowded out. */
	bool wanted = json_array_size(log->warnings) < WARNINGS_MAX ||
		      (needs_review && !log->review_reason);
	json_array_foreach (log->warnings, i, other)
		wanted &= !json_equal(warning, other);
	if (wanted)
		json_array_append(log->warnings, warning);
	if (wanted && needs_review && !log->review_reason)
		log->review_reason = json_string_value(warning);
	json_decref(warning);
}

void edit_log_flush(struct edit_log *log)
{
	buf_free(&log->edits);
	log->count = log->kept = 0;
}

void edit_log_free(struct edit_log *log)
{
	edit_log_flush(log);
	json_decref(log->warnings);
	*log = (struct edit_log){0};
}

json_t *edit_log_json(const struct edit_log *log)
{
	json_t *items = json_array();

	for (struct reader in = reader_of_buf(&log->edits); reader_more(&in); fiber_yield()) {
		struct edit edit = edit_decode(reader_blob(&in));

		json_array_append_new(items, edit_json(&edit, false));
	}
	return items;
}

bool edit_stands(const struct edit *edit, struct edit_side now)
{
	struct buf added = {0}, removed = {0};

	member_list_subtract(edit->after.members, edit->before.members, &added);
	member_list_subtract(edit->before.members, edit->after.members, &removed);
	bool stands = now.exists == edit->after.exists &&
		      ((!added.len && !removed.len) ||
		       member_list_has_any(now.members, reader_of_buf(&added)) ||
		       !member_list_has_all(now.members, reader_of_buf(&removed)));
	buf_free(&added);
	buf_free(&removed);
	return stands;
}

static json_t *only_in(struct reader from, struct reader other)
{
	struct buf only = {0};

	member_list_subtract(from, other, &only);
	json_t *members = member_list_json(reader_of_buf(&only));
	buf_free(&only);
	return members;
}

/* A new object with [before, after] for each property that differs. */
static json_t *fields_changed(const struct edit *edit)
{
	static const char *const names[] = {"fabric_enforced", "properties"};
	json_t *before = json_object(), *after = json_object(), *fields = json_object();

	member_list_properties_json(edit->before.properties, before);
	member_list_properties_json(edit->after.properties, after);
	for (size_t i = 0; i < ARRAY_LEN(names); i++) {
		json_t *was = json_object_get(before, names[i]),
		       *is = json_object_get(after, names[i]);

		if (was != is && !json_equal(was, is))
			json_object_set_new(fields, names[i], json_pack("[O?O?]", was, is));
	}
	json_decref(before);
	json_decref(after);
	return fields;
}

json_t *edit_json(const struct edit *edit, bool whole)
{
	struct reader before = edit->before.members, after = edit->after.members;
	const char *action = edit->before.exists ? "change" : "add";
	bool alias = edit->kind == EDIT_ALIAS;

	whole &= !edit->reduced;
	return json_pack("{ss ss ss ss* so* so so so so* so*}", "action",
			 edit->after.exists ? action : "remove", "kind", alias ? "alias" : "zone",
			 "name", edit->name, "group", alias ? NULL : edit->group, "active",
			 alias ? NULL : json_boolean(edit->kind == EDIT_ACTIVE_ZONE), "added",
			 only_in(after, before), "removed", only_in(before, after), "fields",
			 fields_changed(edit), "before", whole ? member_list_json(before) : NULL,
			 "after", whole ? member_list_json(after) : NULL);
}
