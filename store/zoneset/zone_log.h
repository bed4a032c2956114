/*
 * Active zones as they were before a change, for its audit record. From the present zones and
 * these, those of any earlier time can be worked out. An alias's members are held once in each log.
 */
#pragma once

#include "store/zoneset/zoneset.h"

/* Zeroed is empty. */
struct zone_log {
	struct buf bytes;
	struct index blocks; /* that it has */
};

/* The numbers are stored. */
enum zone_item_kind {
	ZONE_ITEM_GROUP, /* the zones that follow are of this ZoneGroup */
	ZONE_ITEM_BLOCK, /* blocks are numbered from 0, in their order */
	ZONE_ITEM_ZONE,
	ZONE_ITEM_SWITCH /* zoning was turned on or off */
};

/* Borrows from the log. */
struct zone_item {
	enum zone_item_kind kind;
	const char *originator, *name;
	uint32_t ordinal;
	bool existed;	       /* for a switch: zoning was on */
	struct reader members; /* a block's, or a zone's own */
	struct reader aliases; /* a zone's: for each a string and the 32-bit number of its block */
};

void zone_log_group(struct zone_log *log, const char *originator, const char *name);
/* like has the name and the ordinal. zone is NULL if there was none. */
void zone_log_zone(struct zone_log *log, const struct stored_zone *like,
		   const struct stored_zone *zone);
void zone_log_switch(struct zone_log *log, bool was_enabled);
void zone_log_free(struct zone_log *log);
bool zone_log_next(struct reader *in, struct zone_item *item);
