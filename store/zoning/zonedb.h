/* ZoneDBConfig and ZoneDBActive: for each originator and name, a copy in either and a lock. */
#pragma once

#include "common/index.h"
#include "common/list.h"
#include "common/secret.h"
#include "common/vec.h"
#include "store/state/command.h"
#include "store/zoning/zoneset.h"

struct model;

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

struct groups {
	struct index by_name, by_originator, by_active_key, by_reserved_key;
	struct index by_alias; /* of struct alias_uses */
	struct list locks;
	size_t bytes, history_bytes;
};

#define ETAG_SIZE 32
/* With its quotes. */
void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE]);
/* The next generation, with a new key if there was none. */
struct versioned versioned_next(struct model *model, struct versioned now);
/* For a ZoneGroup, an alias or a transfer that does not have one yet. */
uint32_t zonedb_new_key(struct model *model);
/* Refuses if the database cannot let an object grow from one size to the other. */
bool zonedb_check_room(const struct model *model, const struct versioned *object, size_t from,
		       size_t to, bool for_ddc, struct outcome *outcome);
/* The same for a delta to one of a group's copies. */
bool zonedb_check_delta(const struct model *model, const struct group *group, enum zone_db db,
			const struct zoneset *delta, bool for_ddc, struct outcome *outcome);

struct group *zonedb_find(const struct model *model, const char *originator, const char *name);
/* By the key of its active copy, or the one that a DDC's lock reserved for it. */
struct group *zonedb_find_key(const struct model *model, uint32_t key);
/* Finds or adds. Follow it with zonedb_release. */
struct group *zonedb_obtain(struct model *model, const char *originator, const char *name);
/* Frees the group if it has no copy and no lock. */
void zonedb_release(struct model *model, struct group *group);
/* By originator and name. For vec_sort_unique. */
int zonedb_order(const void *a, const void *b);
/* Every group, in that order. */
void zonedb_sorted(const struct model *model, struct vec *out);

/*
 * Gives a copy its next version and the zones of the delta, which is then fit only to be freed. A
 * version without a key drops the copy. It may yield, but the copy changes in one step.
 */
void zonedb_change(struct model *model, struct group *group, enum zone_db db, struct versioned next,
		   struct zoneset *delta);
void zonedb_load(struct model *model);
void zonedb_free(struct model *model);
