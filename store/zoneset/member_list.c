#include "store/zoneset/member_list.h"

#include "common/index.h"

#define NOTE_MAX 600

const struct json_word member_roles[] = {
	{"host", ROLE_HOST}, {"subsystem", ROLE_SUBSYSTEM}, {NULL, 0}};
const struct json_word member_protocols[] = {
	{"tcp", PROTOCOL_TCP}, {"udp", PROTOCOL_UDP}, {NULL, 0}};
const struct json_word member_families[] = {{"ipv4", IP_V4}, {"ipv6", IP_V6}, {NULL, 0}};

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

void member_list_subtract(struct reader from, struct reader other, struct buf *out)
{
	struct member member;

	if (!from.left)
		return;

	struct member_set set = set_of(other, 0);
	for (struct reader field; packed_next_member(&from, &member, &field);)
		if (!set_has(&set, field))
			packed_write_field(out, field.at, field.left);
	set_free(&set);
}

static size_t bytes_missing(struct reader members, struct reader wanted)
{
	struct buf missing = {0};

	member_list_subtract(wanted, members, &missing);
	size_t len = missing.len;
	buf_free(&missing);
	return len;
}

bool member_list_has_all(struct reader members, struct reader wanted)
{
	return bytes_missing(members, wanted) == 0;
}

bool member_list_has_any(struct reader members, struct reader wanted)
{
	return bytes_missing(members, wanted) < wanted.left;
}

bool member_list_has_nqn(struct reader members, const char *nqn)
{
	for (struct member member; packed_next_member(&members, &member, NULL);)
		if (member.role && strcmp(member.nqn, nqn) == 0)
			return true;
	return false;
}

bool member_list_has_alias(struct reader members, const char *name)
{
	for (struct member member; packed_next_member(&members, &member, NULL);)
		if (member.type == MEMBER_ALIAS && strcmp(member.nqn, name) == 0)
			return true;
	return false;
}

bool member_list_add(struct reader present, struct reader added, const char *owner, struct buf *out,
		     struct outcome *outcome)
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
	return packed_count_members(reader_of_buf(out)) <= ZONE_COUNT_MAX ||
	       REFUSE(outcome, OUTCOME_FULL, "the %s can have at most %d members", owner,
		      ZONE_COUNT_MAX);
}

bool member_list_remove(struct reader present, struct reader removed, const char *owner,
			struct buf *out, struct outcome *outcome)
{
	struct buf absent = {0}, text = {0};
	struct member member;

	member_list_subtract(removed, present, &absent);
	struct reader first = reader_of_buf(&absent);
	bool ok = !packed_next_member(&first, &member, NULL);
	if (ok) {
		member_list_subtract(present, removed, out);
	} else {
		member_describe(&text, &member);
		(void)REFUSE(outcome, OUTCOME_NOT_FOUND, "the %s has no member %s", owner,
			     buf_text(&text));
	}
	buf_free(&absent);
	buf_free(&text);
	return ok;
}

void member_list_note(struct reader members, struct buf *note)
{
	for (struct member member;
	     note->len < NOTE_MAX && packed_next_member(&members, &member, NULL);) {
		member_describe(note, &member);
		buf_printf(note, "; ");
	}
}

static json_t *describe(const struct member *member, struct reader field)
{
	unsigned fields = member_fields(member->type);

	if (member->type == MEMBER_ALIAS)
		return json_pack("{ss}", "alias", member->nqn);
	if (!fields) {
		reader_take(&field, MEMBER_VENDOR_HEADER_SIZE);
		return json_pack("{si so}", "vendor_type", member->type, "data",
				 json_of_hex(field.at, field.left));
	}
	return json_pack(
		"{so ss* so* so* so* so* so*}", "role", json_of_word(member_roles, member->role),
		"nqn", fields & FIELD_NQN ? member->nqn : NULL, "ip",
		fields & FIELD_IP ? json_of_ip(&member->ip) : NULL, "protocol",
		fields & FIELD_PROTOCOL ? json_of_word(member_protocols, member->protocol) : NULL,
		"port", fields & FIELD_PORT ? json_integer(member->port) : NULL, "portid",
		fields & FIELD_PORTID ? json_integer(member->portid) : NULL, "adrfam",
		fields & FIELD_ADRFAM ? json_of_word(member_families, member->adrfam) : NULL);
}

json_t *member_list_json(struct reader members)
{
	json_t *items = json_array();
	struct member member;

	for (struct reader field; packed_next_member(&members, &member, &field);)
		json_array_append_new(items, describe(&member, field));
	return items;
}

void member_list_properties_json(struct reader properties, json_t *object)
{
	json_t *others = json_array();
	struct reader value;

	for (uint8_t type; packed_next_property(&properties, &type, &value);) {
		if (type == PROPERTY_FABRIC_ENFORCED && value.left == 1 && value.at[0] == 1)
			json_object_set_new(object, "fabric_enforced", json_true());
		else
			json_array_append_new(others, json_pack("{si so}", "type", type, "value",
								json_of_hex(value.at, value.left)));
	}
	if (json_array_size(others))
		json_object_set(object, "properties", others);
	json_decref(others);
}
