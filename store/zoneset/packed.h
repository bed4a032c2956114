/*
 * A ZoneGroup's definition (TP8010 8.NEW.3.2 and 3.3). It is kept packed: the wire form without
 * the zeros that pad its fields, which is a third of the size and loses nothing.
 *
 *   field   u16 length, the bytes up to the last that is not zero, a NUL
 *   group   field originator, field name, zones
 *   zone    blob of: field name, u16 members, u16 properties, blob of member fields, properties
 *
 * Everything that is read from a packed form borrows it.
 */
#pragma once

#include "store/zoneset/member.h"

#define ZONEGROUP_NAME_MAX 29
#define ZONEGROUP_HEADER_SIZE 256
#define ZONEGROUP_WIRE_MAX (64 * MIB)
#define ZONEGROUP_PACKED_MAX (24 * MIB)
/* Of zones in a group, and of members or properties in a zone. */
#define ZONE_COUNT_MAX UINT16_MAX
#define PROPERTY_HEADER_SIZE 3
#define PROPERTY_FABRIC_ENFORCED 1

struct zonegroup {
	const char *originator, *name;
	struct reader zones;
};

struct zone {
	struct reader name; /* a field; name.at is a C string */
	size_t member_count, property_count;
	struct reader members;
	struct reader properties; /* in their wire form */
};

static inline const char *zone_name(const struct zone *zone)
{
	return (const char *)zone->name.at;
}

/* 1 to max printable ASCII characters, with no space at either end. */
bool packed_check_name(const char *name, size_t max, struct error *error);

struct zonegroup packed_open(struct reader packed);
bool packed_next_zone(struct reader *zones, struct zone *zone);
/* field, unless NULL, is given the member's trimmed wire form. */
bool packed_next_member(struct reader *members, struct member *member, struct reader *field);
bool packed_next_property(struct reader *properties, uint8_t *type, struct reader *value);
size_t packed_count_zones(struct reader packed);
size_t packed_count_members(struct reader members);
size_t packed_count_aliases(struct reader members);

/* These append the parts of a packed form. */
void packed_write_header(struct buf *out, const char *originator, const char *name);
void packed_write_zone(struct buf *out, const struct zone *zone);
void packed_write_field(struct buf *out, const uint8_t *bytes, size_t len);

/* Checks a ZoneGroup from a DDC and appends its packed form. Zeros may follow the last zone. */
bool packed_from_wire(struct buf *out, const uint8_t *wire, size_t len, struct error *error);
size_t packed_zone_wire_size(const struct zone *zone);

/* The part of the wire form that is wanted. out is zeroed, and has room for it. */
struct wire_window {
	uint8_t *out;
	size_t start, end;
};

/* These write what lies within the window. at is the zone's offset in the wire form. */
void packed_paint_header(const struct wire_window *window, struct reader header, size_t zones);
void packed_paint_zone(const struct wire_window *window, size_t at, struct zone zone);
