/* ZoneDBConfig and ZoneDBActive: for each originator and name, a copy in either and a lock. */
#pragma once

#include "common/index.h"
#include "common/list.h"
#include "common/secret.h"
#include "common/vec.h"
#include "store/state/state.h"
#include "store/zoneset/edits.h"
#include "store/zoneset/zone_log.h"

enum zone_db {
	ZONE_DB_CONFIG,
	ZONE_DB_ACTIVE,
	ZONE_DBS
};

/* The version of a ZoneGroup in one database, or of an alias. */
struct versioned {
	uint32_t key; /* 0 while there is none; never reused */
	uint32_t generation;
};

struct lock {
	uint64_t fence;	       /* 0 while there is none; rises with each lock taken */
	uint32_t reserved_key; /* set if a DDC holds it: the key that its transfer uses */
	uint32_t ttl_seconds;
	uint64_t expires, expires_wall_ms;
	char *holder, *source;
	uint8_t token_hash[SECRET_HASH_SIZE];
	struct list all; /* by fence */
	struct index_link by_key;
};

struct group {
	char originator[NQN_SIZE], name[ZONEGROUP_NAME_MAX + 1];
	struct versioned copies[ZONE_DBS];
	struct zoneset zones[ZONE_DBS];
	struct list pending; /* see pending.h */
	struct lock lock;
	struct index_link by_name, by_originator, by_active_key;
};

/* Told of each active zone that is about to change. before may be NULL, and after a marker. */
typedef void (*zonedb_observer)(void *context, const struct group *group,
				const struct stored_zone *before, struct stored_zone *after);

struct zonedb {
	struct state *state;
	zonedb_observer observer;
	void *context;
	struct index by_name, by_originator, by_active_key, by_reserved_key;
	struct index aliases;
	struct index by_alias; /* of struct alias_uses */
	struct list locks;
	struct index blocks;
	uint64_t bytes, history_bytes;
	uint64_t active_fields;	       /* the members that active zones and their blocks hold */
	uint64_t change_mark;	       /* new for each call of zonedb_change */
	struct edit_log edits;	       /* of the staged change */
	struct zone_log replaced;      /* the same */
	const json_t *scope;	       /* the same; see confinement.h */
	const char *author, *approver; /* the same, if it was reviewed; their locks let it pass */
};

#define ETAG_SIZE 32
/* With its quotes. */
void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE]);
/* The next generation, with a new key if there was none. */
struct versioned versioned_next(struct zonedb *zonedb, struct versioned now);
/* For a ZoneGroup, an alias or a transfer that does not have one yet. */
uint32_t zonedb_new_key(struct zonedb *zonedb);

struct group *zonedb_find(const struct zonedb *zonedb, const char *originator, const char *name);
/* By the key of its active copy, or the one that a DDC's lock reserved for it. */
struct group *zonedb_find_key(const struct zonedb *zonedb, uint32_t key);
/* Finds or adds. Follow it with zonedb_release. */
struct group *zonedb_obtain(struct zonedb *zonedb, const char *originator, const char *name);
/* Frees the group if it has no copy and no lock. */
void zonedb_release(struct zonedb *zonedb, struct group *group);
/* By originator and name. For vec_sort_unique. */
int zonedb_order(const void *a, const void *b);
/* Every group, in that order. */
void zonedb_sorted(const struct zonedb *zonedb, struct vec *out);

/*
 * Gives a copy its next version and the zones of the delta, which is then fit only to be freed. A
 * version without a key drops the copy. It may yield.
 */
void zonedb_change(struct zonedb *zonedb, struct group *group, enum zone_db db,
		   struct versioned next, struct zoneset *delta);
/* The same for the configured copy's next version, unless there is no room for it. */
bool zonedb_configure(struct zonedb *zonedb, struct group *group, struct zoneset *delta,
		      struct outcome *outcome);
/* Writes the rows of the active zones that have blocks again, when their form has changed. */
void zonedb_save_folded(struct zonedb *zonedb);
/* Appends the groups whose active copy the staged change has replaced from that position on. */
void zonedb_activated(const struct zonedb *zonedb, size_t position, struct vec *groups);
void zonedb_load(struct zonedb *zonedb);
void zonedb_free(struct zonedb *zonedb);
