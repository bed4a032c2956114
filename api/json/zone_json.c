#include "api/json/zone_json.h"

#include "common/bytes.h"
#include "common/fiber.h"
#include "store/zoneset/member_list.h"

#define MEMBERS_AT_ONCE 500

static bool read_alias(uint8_t *wire, const json_t *object, struct error *error)
{
	struct member member = {.type = MEMBER_ALIAS};

	if (!json_expect_fields(object, "alias", error) ||
	    !json_get_string(object, "alias", &member.nqn, error))
		return false;
	if (!packed_check_name(member.nqn, ZONE_NAME_MAX, error))
		return FAIL_IN_FIELD(error, "alias");
	member_encode(wire, &member);
	return true;
}

static bool read_vendor(uint8_t *wire, const json_t *object, struct error *error)
{
	struct buf data = {0};
	uint32_t type = 0;
	bool ok =
		json_expect_fields(object, "vendor_type data", error) &&
		json_get_uint(object, "vendor_type", MEMBER_VENDOR_FIRST, MEMBER_VENDOR_LAST, &type,
			      error) &&
		json_get_hex(object, "data", MEMBER_SIZE - MEMBER_VENDOR_HEADER_SIZE, &data, error);

	wire[0] = (uint8_t)type;
	put16(wire + 1, MEMBER_SIZE);
	if (ok && data.len)
		memcpy(wire + MEMBER_VENDOR_HEADER_SIZE, data.data, data.len);
	buf_free(&data);
	return ok;
}

static unsigned fields_given(const json_t *object, const struct member *member)
{
	static const char *const names[] = {"nqn", "ip", "protocol", "port", "portid", "adrfam"};
	unsigned fields = 0;

	for (size_t i = 0; i < ARRAY_LEN(names); i++)
		if (json_object_get(object, names[i]))
			fields |= 1U << i;
	/* An address implies its family, and both imply a protocol. */
	if (member->ip.family == member->adrfam)
		fields &= ~(unsigned)FIELD_ADRFAM;
	return fields & (FIELD_IP | FIELD_ADRFAM) ? fields | FIELD_PROTOCOL : fields;
}

static bool read_endpoint(uint8_t *wire, const json_t *object, struct error *error)
{
	struct member member = {.nqn = ""};
	uint32_t port = 0, portid = 0;

	if (!json_expect_fields(object, "role nqn ip protocol port portid adrfam", error) ||
	    !json_require(object, "role", error) ||
	    !json_get_word(object, "role", member_roles, &member.role, error) ||
	    !json_get_string(object, "nqn", &member.nqn, error) ||
	    !json_get_ip(object, "ip", &member.ip, error) ||
	    !json_get_word(object, "protocol", member_protocols, &member.protocol, error) ||
	    !json_get_uint(object, "port", 0, UINT16_MAX, &port, error) ||
	    !json_get_uint(object, "portid", 0, UINT16_MAX, &portid, error) ||
	    !json_get_word(object, "adrfam", member_families, &member.adrfam, error))
		return false;
	unsigned fields = fields_given(object, &member);
	if ((fields & FIELD_NQN) && !nqn_check(member.nqn, error))
		return FAIL_IN_FIELD(error, "nqn");
	if (ip_is_wildcard(&member.ip))
		return FAIL_AT(error, "ip",
			       "a wildcard matches nothing; leave ip out for any address");
	member.type = member_type_with(fields);
	if (!member.type)
		return FAIL(error,
			    "no member type has these fields; use nqn, nqn+ip, nqn+ip+port, "
			    "nqn+ip+port+portid, nqn+portid, nqn+portid+adrfam, ip or ip+port");
	if ((fields & FIELD_PROTOCOL) && !member.protocol)
		member.protocol = PROTOCOL_TCP;
	member.port = (uint16_t)port;
	member.portid = (uint16_t)portid;
	member_encode(wire, &member);
	return true;
}

bool zone_json_read_member(struct buf *out, const json_t *object, struct error *error)
{
	uint8_t wire[MEMBER_SIZE] = {0};
	bool ok;

	if (json_object_get(object, "alias"))
		ok = read_alias(wire, object, error);
	else if (json_object_get(object, "vendor_type"))
		ok = read_vendor(wire, object, error);
	else
		ok = read_endpoint(wire, object, error);
	if (ok)
		packed_write_field(out, wire, sizeof(wire));
	return ok;
}

static bool get_items(const json_t *object, const char *name, json_t **items, struct error *error)
{
	return json_get_array(object, name, items, error) &&
	       (json_array_size(*items) <= ZONE_COUNT_MAX ||
		FAIL_AT(error, name, "has more than %d items", ZONE_COUNT_MAX));
}

bool zone_json_read_members(struct buf *out, const json_t *object, struct error *error)
{
	json_t *members = NULL, *member;
	size_t i;

	if (!json_require(object, "members", error) ||
	    !get_items(object, "members", &members, error))
		return false;
	json_array_foreach (members, i, member)
		if (!zone_json_read_member(out, member, error))
			return FAIL_IN_FIELD(error, "members[%zu]", i);
	return true;
}

bool zone_json_read_alias(struct buf *out, const json_t *object, struct error *error)
{
	json_t *member;
	size_t i;

	json_array_foreach (json_object_get(object, "members"), i, member)
		if (json_object_get(member, "alias"))
			return FAIL(error, "an alias cannot hold another alias") ||
			       FAIL_IN_FIELD(error, "members[%zu]", i);
	return zone_json_read_members(out, object, error);
}

static void add_property(struct buf *out, uint8_t type, const void *value, size_t len)
{
	buf_u8(out, type);
	buf_u16(out, (uint16_t)(PROPERTY_HEADER_SIZE + len));
	buf_append(out, value, len);
}

static bool read_property(struct buf *out, const json_t *object, struct error *error)
{
	struct buf value = {0};
	uint32_t type = 0;
	bool ok = json_expect_fields(object, "type value", error) &&
		  json_require(object, "type", error) &&
		  json_get_uint(object, "type", 0, UINT8_MAX, &type, error) &&
		  json_get_hex(object, "value", UINT16_MAX - PROPERTY_HEADER_SIZE, &value, error);

	if (ok)
		add_property(out, (uint8_t)type, value.data, value.len);
	buf_free(&value);
	return ok;
}

static bool read_properties(struct buf *out, size_t *count, const json_t *object,
			    struct error *error)
{
	json_t *properties = NULL, *property;
	bool enforced = false;
	size_t i;

	if (!json_get_bool(object, "fabric_enforced", &enforced, error) ||
	    !get_items(object, "properties", &properties, error))
		return false;
	if (enforced)
		add_property(out, PROPERTY_FABRIC_ENFORCED, "\1", 1);
	json_array_foreach (properties, i, property)
		if (!read_property(out, property, error))
			return FAIL_IN_FIELD(error, "properties[%zu]", i);
	*count = enforced + json_array_size(properties);
	return *count <= ZONE_COUNT_MAX || FAIL_AT(error, "properties", "there are too many");
}

bool zone_json_check_echo(const json_t *object, const char *field, const char *expected,
			  struct error *error)
{
	const char *given = expected;

	return json_get_string(object, field, &given, error) &&
	       (strcmp(given, expected) == 0 ||
		FAIL_AT(error, field, "the body has '%.64s' and the URL '%s'", given, expected));
}

bool zone_json_read_zone(struct buf *out, const json_t *object, const char *name,
			 struct error *error)
{
	struct buf members = {0}, properties = {0};
	struct zone zone = {0};

	if (!json_expect_fields(object, "name members fabric_enforced properties", error) ||
	    (name ? !zone_json_check_echo(object, "name", name, error)
		  : !json_require(object, "name", error) ||
			     !json_get_string(object, "name", &name, error)))
		return false;
	if (!name || !packed_check_name(name, ZONE_NAME_MAX, error))
		return FAIL_IN_FIELD(error, "name");
	bool ok = zone_json_read_members(&members, object, error) &&
		  read_properties(&properties, &zone.property_count, object, error);
	zone.name = reader_of(name, strlen(name));
	zone.members = reader_of_buf(&members);
	zone.member_count = json_array_size(json_object_get(object, "members"));
	zone.properties = reader_of_buf(&properties);
	if (ok)
		packed_write_zone(out, &zone);
	buf_free(&members);
	buf_free(&properties);
	return ok;
}

bool zone_json_read_zones(struct buf *out, const json_t *object, struct error *error)
{
	json_t *zones = NULL, *seen = json_object();
	bool ok = json_require(object, "zones", error) && get_items(object, "zones", &zones, error);

	for (size_t i = 0; ok && i < json_array_size(zones); i++) {
		const json_t *zone = json_array_get(zones, i);
		const char *name = json_string_value(json_object_get(zone, "name"));

		ok = (zone_json_read_zone(out, zone, NULL, error) &&
		      (!json_object_get(seen, name) ||
		       FAIL_AT(error, "name", "'%s' is used twice", name))) ||
		     FAIL_IN_FIELD(error, "zones[%zu]", i);
		json_object_set_new(seen, name, json_true());
		fiber_yield();
	}
	json_decref(seen);
	return ok;
}

json_t *zone_json_zone(struct zone zone)
{
	json_t *object = json_pack("{ss so}", "name", zone_name(&zone), "members",
				   member_list_json(zone.members));

	member_list_properties_json(zone.properties, object);
	return object;
}

/* A few members at a time, since a zone can have 65,535. */
static void write_members(struct buf *out, struct reader members)
{
	struct member member;

	for (const char *separator = ""; reader_more(&members); separator = ",") {
		struct reader some = members;

		for (size_t i = 0;
		     i < MEMBERS_AT_ONCE && packed_next_member(&members, &member, NULL); i++)
			continue;
		some.left -= members.left;

		json_t *items = member_list_json(some);
		buf_printf(out, "%s", separator);
		json_write_inside(out, items);
		json_decref(items);
		fiber_yield();
	}
}

void zone_json_write_group(struct buf *out, const json_t *head, struct reader packed)
{
	struct reader zones = packed_open(packed).zones;
	const char *separator = "";

	buf_u8(out, '{');
	json_write_inside(out, head);
	buf_printf(out, ",\"zones\":[");
	for (struct zone zone; packed_next_zone(&zones, &zone); separator = ",") {
		json_t *name = json_pack("{so}", "name", json_of_text(zone_name(&zone))),
		       *rest = json_object();

		member_list_properties_json(zone.properties, rest);
		buf_printf(out, "%s{", separator);
		json_write_inside(out, name);
		buf_printf(out, ",\"members\":[");
		write_members(out, zone.members);
		buf_printf(out, "]%s", json_object_size(rest) ? "," : "");
		json_write_inside(out, rest);
		buf_u8(out, '}');
		json_decref(name);
		json_decref(rest);
		fiber_yield();
	}
	buf_printf(out, "]}");
}
