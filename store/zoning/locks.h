/*
 * ZoneGroup locks: leases on the model's clock, shared by REST and NVMe. An administrator proves
 * ownership with a token, a DDC with its NQN and the lock's fence.
 */
#pragma once

#include "store/zoning/zonedb.h"

#define LOCK_DDC_SECONDS 30 /* TP8010 8.NEW.3.8.3 */
#define LOCK_SECONDS_MAX 3600

/* Between ticks a lock can be past its time and still there, so readers ask this. */
bool locks_held(const struct zonedb *zonedb, const struct group *group);
bool locks_held_by_ddc(const struct zonedb *zonedb, const struct group *group);
/* A new object that describes the lock, without its token. */
json_t *locks_describe(const struct group *group);
/* Refuses with OUTCOME_LOCKED and the description. Always false. */
bool locks_refuse(const struct group *group, struct outcome *outcome);
/* Lets an administrator through if the token, which may be NULL, agrees with the lock. */
bool locks_admit(const struct zonedb *zonedb, const struct group *group, const uint8_t *token_hash,
		 struct outcome *outcome);
/* The same for a change of many groups, which has one token at most: the holder needs none. */
bool locks_admit_holder(const struct zonedb *zonedb, const struct group *group, struct actor actor,
			const uint8_t *token_hash, struct outcome *outcome);
/*
 * A lock covers the aliases that its group uses. An alias can be under
 * several locks and a request has one token, so the actor who holds a lock needs none.
 */
bool locks_admit_alias(const struct zonedb *zonedb, const char *alias, struct actor actor,
		       const uint8_t *token_hash, struct outcome *outcome);

/* Replaces any lock. token_hash is NULL for a DDC. */
bool locks_take(struct zonedb *zonedb, struct group *group, struct actor actor,
		const uint8_t *token_hash, uint32_t ttl_seconds, struct outcome *outcome);
void locks_renew(struct zonedb *zonedb, struct group *group, uint32_t ttl_seconds);
void locks_release(struct zonedb *zonedb, struct group *group);
/* Releases the locks whose time is up, and the groups that had nothing else. */
void locks_expire(struct zonedb *zonedb);

/* Frees the lock's memory without a change of state. */
void locks_clear(struct zonedb *zonedb, struct group *group);
void locks_load(struct zonedb *zonedb);
