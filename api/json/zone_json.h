/* Zones and their members, between JSON and their packed form. Readers append to out. */
#pragma once

#include "store/zoneset/member_list.h"

bool zone_json_read_member(struct buf *out, const json_t *object, struct error *error);
/* The "members" array of object. */
bool zone_json_read_members(struct buf *out, const json_t *object, struct error *error);
/* The same for an alias. */
bool zone_json_read_alias(struct buf *out, const json_t *object, struct error *error);
/* name is the zone's if the path gives it, and otherwise NULL. */
bool zone_json_read_zone(struct buf *out, const json_t *object, const char *name,
			 struct error *error);
/* The "zones" array of object. */
bool zone_json_read_zones(struct buf *out, const json_t *object, struct error *error);
/* If object has that field, it must repeat what the path says. */
bool zone_json_check_echo(const json_t *object, const char *field, const char *expected,
			  struct error *error);

/* A new object. */
json_t *zone_json_zone(struct zone zone);
/* Appends head, an object that is not empty, with "zones". Never one tree in memory, and may yield.
 */
void zone_json_write_group(struct buf *out, const json_t *head, struct reader packed);
