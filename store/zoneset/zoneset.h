/*
 * One copy of a ZoneGroup, zone by zone, so that changing a zone costs the same in a group of any
 * size. A zeroed set is empty. A set owns its header and its zones.
 *
 * A delta is a set too. It has the next header, the zones that are new or different, and a marker
 * for each zone that goes.
 */
#pragma once

#include "common/index.h"
#include "common/list.h"
#include "common/vec.h"
#include "store/zoneset/blocks.h"
#include "store/zoneset/packed.h"

#define PLACE_GONE 0

/* A packed zone. Its configured and its active copy are mostly equal, and then have only one. */
struct zone_bytes {
	unsigned refs;
	uint8_t packed[];
};

struct stored_zone {
	uint64_t place;	  /* orders a set's zones, with gaps; PLACE_GONE makes it a marker */
	uint32_t ordinal; /* among the set's zones of that name: DDCs may repeat one */
	size_t wire_at;
	struct index_link by_name;
	/* An active zone is folded: it has a block for each member that is an alias. See resolve.h.
	 */
	struct vec blocks;
	size_t whole_len, whole_count; /* its bytes and its members, once it is unfolded */

	/* Each of these belongs to the module that it names. */
	uint64_t zonedb_row;
	struct active_zone *enforced;
	struct alias_uses *alias_uses;
	struct list pending;
	uint8_t pending_reason;

	size_t len;
	struct zone_bytes *bytes;
};

struct zoneset_size {
	size_t zones, bytes;	     /* the bytes of the unfolded zones */
	size_t folded_bytes, fields; /* as they are held */
};

struct zoneset {
	struct buf header; /* packed; empty if there is no such copy, or is to be none */
	struct index by_name;
	struct zoneset_size size; /* without the header */
	uint64_t last_place;	  /* the highest that any zone has had */
	struct vec order;	  /* a cache; empty after a change */
	bool has_offsets;	  /* whether wire_at holds for that order */
};

/* A run of a zone's members: its own, or those of one alias. It borrows from the zone. */
struct span {
	struct reader members;
	/* These are zero for its own. field is the alias as a packed member. */
	struct block *block;
	const char *alias;
	struct reader field;

	struct reader rest;
	const struct vec *blocks;
	size_t next_block;
};

static inline const char *stored_zone_name(const struct stored_zone *zone)
{
	return index_key(&zone->by_name);
}

static inline struct reader stored_zone_packed(const struct stored_zone *zone)
{
	return reader_of(zone->bytes->packed, zone->len);
}

/* As it is held, which is folded. */
struct zone stored_zone_open(const struct stored_zone *zone);
/* With the members of its blocks. If it has any, the result borrows from room, which is emptied
 * first. */
struct zone stored_zone_unfold(const struct stored_zone *zone, struct buf *room);
/* To be given to span_next, which goes through its members in order. */
struct span spans_of(const struct stored_zone *zone);
bool span_next(struct span *span);
/* These two compare them unfolded. */
bool stored_zone_equals(const struct stored_zone *zone, struct reader packed);
bool stored_zones_are_equal(const struct stored_zone *a, const struct stored_zone *b);
/* The same bytes as they are held, whatever their blocks. */
bool stored_zones_fold_alike(const struct stored_zone *a, const struct stored_zone *b);
/* And the same blocks. */
bool stored_zones_are_identical(const struct stored_zone *a, const struct stored_zone *b);
/* If other, which may be NULL, has the same bytes, zone gives up its own. */
void stored_zone_share(struct stored_zone *zone, const struct stored_zone *other);
/* Appends the packed form of its marker: its name, and nothing in it. */
void stored_zone_pack_marker(const struct stored_zone *zone, struct buf *out);
/* By place. For vec_sort_unique. */
int stored_zone_order(const void *a, const void *b);

struct stored_zone *zoneset_find(const struct zoneset *set, const char *name, uint32_t ordinal);
/* The zone with the name and ordinal of one from another set, or NULL. */
struct stored_zone *zoneset_match(const struct zoneset *set, const struct stored_zone *other);
/* Copies a packed zone whose name and ordinal the set does not have. NULL if it is malformed. */
struct stored_zone *zoneset_add(struct zoneset *set, struct reader packed, uint32_t ordinal,
				uint64_t place);
/* The same, with new references to a block for each of its aliases. */
struct stored_zone *zoneset_add_folded(struct zoneset *set, struct reader packed,
				       const struct vec *blocks, uint32_t ordinal, uint64_t place);
/* Gives a zone of the set the bytes and the blocks of an equal one. */
void zoneset_refold(struct zoneset *set, struct stored_zone *zone, const struct stored_zone *like);
/* Adds a marker for a zone from another set. */
void zoneset_add_marker(struct zoneset *delta, const struct stored_zone *going);
void zoneset_move(struct zoneset *to, struct zoneset *from, struct stored_zone *zone);
void zoneset_remove(struct zoneset *set, struct stored_zone *zone);
void zoneset_free(struct zoneset *set);

/* The zones by place, markers first. It holds until the set changes. */
const struct vec *zoneset_order(const struct zoneset *set);

/* These three tell of the unfolded set as it would be after delta, which may be NULL. With one
 * they may yield. */
struct zoneset_size zoneset_measure(const struct zoneset *set, const struct zoneset *delta);
void zoneset_list(const struct zoneset *set, const struct zoneset *delta, struct vec *zones);
void zoneset_pack(const struct zoneset *set, const struct zoneset *delta, struct buf *out);

/* These two fill an empty delta that leads from the set, and may yield. False if packed is
 * malformed. */
bool zoneset_delta_to(const struct zoneset *set, struct reader packed, struct zoneset *delta);
void zoneset_delta_to_nothing(const struct zoneset *set, struct zoneset *delta);
bool zoneset_is_changed_by(const struct zoneset *set, const struct zoneset *delta);
/* For a zone that is added at the end. */
uint64_t zoneset_next_place(const struct zoneset *set);

size_t zoneset_wire_size(const struct zoneset *set);
/* Fills out, which is zeroed, with the bytes of the wire form from offset on. */
void zoneset_read_wire(const struct zoneset *set, size_t offset, uint8_t *out, size_t len);
