#include "store/zoneset/packed.h"

#include "common/bytes.h"
#include "common/text_check.h"

enum {
	GROUP_AT_NAME = 224,
	GROUP_AT_COUNT = 254
};
enum {
	ZONE_AT_MEMBERS = 124,
	ZONE_AT_PROPERTIES = 126,
	ZONE_HEADER_SIZE = 128
};

bool packed_check_name(const char *name, size_t max, struct error *error)
{
	size_t len = strlen(name);

	if (!text_check_ascii(name, error))
		return false;
	if (len == 0 || len > max)
		return FAIL(error, "must be 1 to %zu printable ASCII characters", max);
	return (name[0] != ' ' && name[len - 1] != ' ') ||
	       FAIL(error, "must not start or end with a space");
}

void packed_write_field(struct buf *out, const uint8_t *bytes, size_t len)
{
	len = mem_trim_zeros(bytes, len);
	buf_u16(out, (uint16_t)len);
	buf_append(out, bytes, len);
	buf_u8(out, 0);
}

static struct reader read_field(struct reader *in)
{
	size_t len = reader_u16(in);
	const uint8_t *at = reader_take(in, len + 1);

	if (at && (at[len] != 0 || len > MEMBER_SIZE))
		in->failed = true;
	return reader_of(in->failed ? NULL : at, len);
}

struct zonegroup packed_open(struct reader packed)
{
	struct zonegroup group = {.zones = packed};

	group.originator = (const char *)read_field(&group.zones).at;
	group.name = (const char *)read_field(&group.zones).at;
	return group;
}

bool packed_next_zone(struct reader *zones, struct zone *zone)
{
	if (!reader_more(zones))
		return false;
	struct reader in = reader_blob(zones);
	zone->name = read_field(&in);
	zone->member_count = reader_u16(&in);
	zone->property_count = reader_u16(&in);
	zone->members = reader_blob(&in);
	zone->properties = in;
	return !in.failed;
}

bool packed_next_member(struct reader *members, struct member *member, struct reader *field)
{
	if (!reader_more(members))
		return false;
	struct reader trimmed = read_field(members);
	*member = member_decode(trimmed);
	if (field)
		*field = trimmed;
	return !members->failed;
}

bool packed_next_property(struct reader *properties, uint8_t *type, struct reader *value)
{
	*type = reader_u8(properties);
	size_t len = reader_u16(properties);
	if (properties->failed || len < PROPERTY_HEADER_SIZE)
		return false;
	len -= PROPERTY_HEADER_SIZE;
	*value = reader_of(reader_take(properties, len), len);
	return !properties->failed;
}

size_t packed_count_zones(struct reader packed)
{
	struct reader zones = packed_open(packed).zones;
	size_t count = 0;

	for (; reader_more(&zones); count++)
		reader_blob(&zones);
	return count;
}

size_t packed_count_members(struct reader members)
{
	size_t count = 0;

	for (; reader_more(&members); count++)
		read_field(&members);
	return count;
}

size_t packed_count_aliases(struct reader members)
{
	size_t count = 0;

	while (reader_more(&members)) {
		struct reader field = read_field(&members);

		count += reader_u8(&field) == MEMBER_ALIAS;
	}
	return count;
}

void packed_write_header(struct buf *out, const char *originator, const char *name)
{
	packed_write_field(out, (const uint8_t *)originator, strlen(originator));
	packed_write_field(out, (const uint8_t *)name, strlen(name));
}

void packed_write_zone(struct buf *out, const struct zone *zone)
{
	size_t start = out->len;

	buf_u32(out, 0);
	packed_write_field(out, zone->name.at, zone->name.left);
	buf_u16(out, (uint16_t)zone->member_count);
	buf_u16(out, (uint16_t)zone->property_count);
	buf_blob(out, zone->members.at, zone->members.left);
	buf_append(out, zone->properties.at, zone->properties.left);
	put32(out->data + start, (uint32_t)(out->len - start - 4));
}

static bool pack_members(struct buf *out, struct reader *in, size_t count, struct error *error)
{
	for (size_t i = 0; i < count; i++) {
		const uint8_t *wire = reader_take(in, MEMBER_SIZE);

		if (!wire)
			return FAIL(error, "the data ends in member %zu", i);
		if (!member_check(wire, error))
			return FAIL_IN(error, "member %zu: ", i);
		if (wire[0] == MEMBER_ALIAS)
			return FAIL(error, "member %zu: an active ZoneGroup has no aliases", i);
		packed_write_field(out, wire, MEMBER_SIZE);
	}
	return true;
}

static bool zone_from_wire(struct buf *out, struct reader *in, struct error *error)
{
	const uint8_t *header = reader_take(in, ZONE_HEADER_SIZE);
	struct buf members = {0};
	struct reader value;
	uint8_t type;

	if (!header)
		return FAIL(error, "the data ends in its header");
	if (!memchr(header, 0, ZONE_NAME_MAX + 1) || !text_is_ascii((const char *)header))
		return FAIL(error, "the name is not terminated ASCII");

	struct zone zone = {.name = reader_of(header, ZONE_NAME_MAX + 1),
			    .member_count = get16(header + ZONE_AT_MEMBERS),
			    .property_count = get16(header + ZONE_AT_PROPERTIES)};
	bool ok = pack_members(&members, in, zone.member_count, error);
	zone.members = reader_of_buf(&members);
	zone.properties = *in;
	for (size_t i = 0; ok && i < zone.property_count; i++)
		ok = packed_next_property(in, &type, &value) ||
		     FAIL(error, "property %zu has a wrong length", i);
	zone.properties.left -= in->left;
	if (ok)
		packed_write_zone(out, &zone);
	buf_free(&members);
	return ok;
}

bool packed_from_wire(struct buf *out, const uint8_t *wire, size_t len, struct error *error)
{
	struct reader in = reader_of(wire, len);

	if (!reader_take(&in, ZONEGROUP_HEADER_SIZE))
		return FAIL(error, "the data ends in the ZoneGroup's header");
	if (!memchr(wire, 0, NQN_SIZE) || !memchr(wire + GROUP_AT_NAME, 0, ZONEGROUP_NAME_MAX + 1))
		return FAIL(error, "the originator or the name is not terminated");
	packed_write_field(out, wire, NQN_SIZE);
	packed_write_field(out, wire + GROUP_AT_NAME, ZONEGROUP_NAME_MAX + 1);
	for (size_t i = 0; i < get16(wire + GROUP_AT_COUNT); i++)
		if (!zone_from_wire(out, &in, error))
			return FAIL_IN(error, "zone %zu: ", i);
	return mem_trim_zeros(in.at, in.left) == 0 || FAIL(error, "data follows the last zone");
}

size_t packed_zone_wire_size(const struct zone *zone)
{
	return ZONE_HEADER_SIZE + zone->member_count * MEMBER_SIZE + zone->properties.left;
}

static void paint(const struct wire_window *window, size_t at, struct reader bytes)
{
	size_t from = MAX_OF(at, window->start), to = MIN_OF(at + bytes.left, window->end);

	if (from < to)
		memcpy(window->out + (from - window->start), bytes.at + (from - at), to - from);
}

static void paint_count(const struct wire_window *window, size_t at, size_t count)
{
	uint8_t bytes[2];

	put16(bytes, (uint16_t)count);
	paint(window, at, reader_of(bytes, sizeof(bytes)));
}

void packed_paint_zone(const struct wire_window *window, size_t at, struct zone zone)
{
	paint(window, at, zone.name);
	paint_count(window, at + ZONE_AT_MEMBERS, zone.member_count);
	paint_count(window, at + ZONE_AT_PROPERTIES, zone.property_count);
	at += ZONE_HEADER_SIZE;
	paint(window, at + zone.member_count * MEMBER_SIZE, zone.properties);
	for (; reader_more(&zone.members) && at < window->end; at += MEMBER_SIZE)
		paint(window, at, read_field(&zone.members));
}

void packed_paint_header(const struct wire_window *window, struct reader header, size_t zones)
{
	paint(window, 0, read_field(&header));
	paint(window, GROUP_AT_NAME, read_field(&header));
	paint_count(window, GROUP_AT_COUNT, zones);
}
