/* ZoneDBConfig and ZoneDBActive: for each originator and name, a copy in either and a lock. */
#pragma once

#include "common/index.h"
#include "common/list.h"
#include "common/secret.h"
#include "common/vec.h"
#include "store/command.h"
#include "store/zonegroup.h"

struct model;

enum zone_db {
	ZONE_DB_CONFIG,
	ZONE_DB_ACTIVE,
	ZONE_DBS
};

/* A ZoneGroup in one database, or an alias. */
struct versioned {
	uint32_t key; /* 0 while there is none; never reused */
	uint32_t generation;
	struct buf packed;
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
	struct lock lock;
	struct vec zones; /* owned by enforce.c */
	struct index_link by_name, by_originator, by_active_key;
};

struct groups {
	struct index by_name, by_originator, by_active_key, by_reserved_key;
	struct list locks;
	size_t packed_bytes, history_bytes;
};

#define ETAG_SIZE 32
/* With its quotes. */
void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE]);
bool versioned_equal(const struct versioned *copy, const struct buf *packed);
/* Gives the copy a key if it has none, and its next generation. Takes packed. */
void versioned_set(struct model *model, struct versioned *copy, struct buf *packed);
/* For a ZoneGroup, an alias or a transfer that does not have one yet. */
uint32_t groups_new_key(struct model *model);
/* Refuses if the database cannot take that much more. */
bool groups_check_room(const struct model *model, const struct versioned *replaced, size_t size,
		       bool for_ddc, struct outcome *outcome);

struct group *groups_find(const struct model *model, const char *originator, const char *name);
/* By the key of its active copy, or the one that a DDC's lock reserved for it. */
struct group *groups_find_key(const struct model *model, uint32_t key);
/* Finds or adds. Follow it with groups_release. */
struct group *groups_obtain(struct model *model, const char *originator, const char *name);
/* Frees the group if it has no copy and no lock. */
void groups_release(struct model *model, struct group *group);
/* Every group, by originator and name. */
void groups_sorted(const struct model *model, struct vec *out);

/* Stores a copy after versioned_set. */
void groups_save(struct model *model, struct group *group, enum zone_db db);
void groups_drop(struct model *model, struct group *group, enum zone_db db);
/* Writes packed over the zeros of the row that was just inserted, and may breathe. */
void groups_fill_definition(struct model *model, const char *table, const struct buf *packed);
void groups_load(struct model *model);
void groups_free(struct model *model);
