/* The difference between two forms of a plan's item, for a person to review. */
#include "api/plan/plan.h"

#include "api/json/zone_json.h"

static const char *const kinds[PLAN_SECTIONS] = {"alias", "zonegroup", "subsystem", "ddc",
						 "name",  "drain",     "settings"};

static json_t *text_of(const json_t *value)
{
	struct buf text = {0};

	json_write(&text, value);
	json_t *string = json_string(buf_text(&text));
	buf_free(&text);
	return string;
}

/* A new array of the members of from that other lacks. */
static json_t *members_only_in(const json_t *from, const json_t *other)
{
	json_t *known = json_object(), *only = json_array(), *member;
	size_t i;

	json_array_foreach (json_object_get(other, "members"), i, member) {
		json_t *text = text_of(member);

		json_object_set_new(known, json_string_value(text), text);
	}
	json_array_foreach (json_object_get(from, "members"), i, member) {
		json_t *text = other ? text_of(member) : NULL;

		if (!text || !json_object_get(known, json_string_value(text)))
			json_array_append(only, member);
		json_decref(text);
	}
	json_decref(known);
	return only;
}

/* A new object with [before, after] for each plain field that differs. */
static json_t *fields_changed(json_t *before, json_t *after)
{
	json_t *fields = json_object(), *sides[] = {before, after}, *value;
	const char *name;

	for (size_t i = 0; before && after && i < ARRAY_LEN(sides); i++) {
		json_object_foreach (sides[i], name, value) {
			json_t *was = json_object_get(before, name),
			       *is = json_object_get(after, name);

			if (!json_names_include("members zones", name) && !json_equal(was, is))
				json_object_set_new(fields, name, json_pack("[O?O?]", was, is));
		}
	}
	return fields;
}

/* A new object. */
static json_t *describe(const char *kind, const char *name, json_t *before, json_t *after)
{
	const char *action = before ? "change" : "add";

	return json_pack("{ss ss ss so so so}", "action", after ? action : "remove", "kind", kind,
			 "name", name, "added", members_only_in(after, before), "removed",
			 members_only_in(before, after), "fields", fields_changed(before, after));
}

/* Takes change. */
static void append(struct buf *changes, json_t *change)
{
	if (changes->len)
		buf_u8(changes, ',');
	json_write(changes, change);
	json_decref(change);
}

/* A new object with the packed bytes of each zone, by name. group may be NULL. */
static json_t *zones_by_name(const json_t *group)
{
	struct reader zones =
		group ? packed_open(plan_packed_group(group)).zones : reader_of("", 0);
	const uint8_t *start = zones.at;
	json_t *found = json_object();

	for (struct zone zone; packed_next_zone(&zones, &zone); start = zones.at) {
		json_object_set_new(
			found, zone_name(&zone),
			json_stringn_nocheck((const char *)start, (size_t)(zones.at - start)));
		fiber_yield();
	}
	return found;
}

static json_t *unpack_zone(const json_t *bytes)
{
	struct reader packed = reader_of(json_string_value(bytes), json_string_length(bytes));
	struct zone zone;

	return bytes && packed_next_zone(&packed, &zone) ? zone_json_zone(zone) : NULL;
}

static void describe_zone(struct buf *changes, const char *group, const char *name,
			  const json_t *before, const json_t *after)
{
	fiber_yield();
	if (json_equal(before, after))
		return;

	json_t *was = unpack_zone(before), *is = unpack_zone(after);
	json_t *change = describe("zone", name, was, is);
	json_object_set_new(change, "group", json_string(group));
	append(changes, change);
	json_decref(was);
	json_decref(is);
}

static void describe_zones(struct buf *changes, const char *group, const json_t *before,
			   const json_t *after)
{
	json_t *was = zones_by_name(before), *is = zones_by_name(after), *zone;
	const char *name;

	json_object_foreach (is, name, zone)
		describe_zone(changes, group, name, json_object_get(was, name), zone);
	json_object_foreach (was, name, zone)
		if (!json_object_get(is, name))
			describe_zone(changes, group, name, zone, NULL);
	request_discard_json(was);
	request_discard_json(is);
}

void plan_describe(struct buf *changes, enum plan_section section, const char *key, json_t *before,
		   json_t *after)
{
	json_t *change = describe(kinds[section], key, before, after);

	if (section == PLAN_NAMES)
		json_object_set_new(change, "fields",
				    json_pack("{s[O?O?]}", "name", json_object_get(before, "name"),
					      json_object_get(after, "name")));
	append(changes, change);
	if (section == PLAN_ZONEGROUPS && after)
		describe_zones(changes, key, before, after);
}

void plan_describe_action(struct buf *changes, const char *action, const char *group)
{
	json_t *change = describe(kinds[PLAN_ZONEGROUPS], group, NULL, NULL);

	json_object_set_new(change, "action", json_string(action));
	append(changes, change);
}
