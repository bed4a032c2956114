#include "store/zoning/locks.h"

#include "common/text.h"
#include "store/state/audit.h"
#include "store/zoning/aliases.h"

#define LOCKS_MAX 4096
#define LOCKS_PER_DDC 16

bool locks_held(const struct zonedb *zonedb, const struct group *group)
{
	return group && group->lock.fence && group->lock.expires > zonedb->state->counters.clock;
}

bool locks_held_by_ddc(const struct zonedb *zonedb, const struct group *group)
{
	return locks_held(zonedb, group) && group->lock.reserved_key;
}

json_t *locks_describe(const struct group *group)
{
	const struct lock *lock = &group->lock;

	return json_pack("{ss ss so so ss so si so}", "name", group->name, "originator",
			 group->originator, "holder", json_of_text(lock->holder), "source",
			 json_of_text(lock->source), "interface",
			 lock->reserved_key ? "nvme" : "rest", "fence", json_of_u64(lock->fence),
			 "ttl_seconds", (int)lock->ttl_seconds, "expires",
			 json_of_time(lock->expires_wall_ms));
}

bool locks_refuse(const struct group *group, struct outcome *outcome)
{
	char expires[TIME_TEXT_SIZE];

	text_from_time(expires, group->lock.expires_wall_ms);
	outcome->data = locks_describe(group);
	return REFUSE(outcome, OUTCOME_LOCKED, "the ZoneGroup '%s' is locked by %s until %s",
		      group->name, group->lock.holder, expires);
}

static bool opens(const uint8_t *token_hash, const struct lock *lock)
{
	return token_hash && !lock->reserved_key &&
	       memcmp(token_hash, lock->token_hash, SECRET_HASH_SIZE) == 0;
}

/* A review keeps no token, since the lock that it was for has ended by the time of an approval. */
static bool is_of_reviewers(const struct zonedb *zonedb, const struct lock *lock)
{
	return zonedb->approver && !lock->reserved_key &&
	       (strcmp(lock->holder, zonedb->author) == 0 ||
		strcmp(lock->holder, zonedb->approver) == 0);
}

static bool stops(const struct zonedb *zonedb, const struct lock *lock, struct actor actor,
		  const uint8_t *token_hash)
{
	return lock->fence && !lock->reserved_key && !opens(token_hash, lock) &&
	       strcmp(lock->holder, actor.who) != 0 && !is_of_reviewers(zonedb, lock);
}

bool locks_admit_holder(const struct zonedb *zonedb, const struct group *group, struct actor actor,
			const uint8_t *token_hash, struct outcome *outcome)
{
	return zonedb->state->stage.preview || !stops(zonedb, &group->lock, actor, token_hash) ||
	       locks_refuse(group, outcome);
}

bool locks_admit(const struct zonedb *zonedb, const struct group *group, const uint8_t *token_hash,
		 struct outcome *outcome)
{
	if (group->lock.fence)
		return opens(token_hash, &group->lock) || is_of_reviewers(zonedb, &group->lock) ||
		       locks_refuse(group, outcome);
	if (!token_hash)
		return true;
	LIST_EACH (node, &zonedb->locks) {
		const struct group *other = CONTAINER_OF(node, struct group, lock.all);

		if (opens(token_hash, &other->lock))
			return REFUSE_AT(outcome, OUTCOME_CONFLICT, "Lock-Token",
					 "is for the ZoneGroup '%s'; '%s' is not locked, "
					 "so send no token",
					 other->name, group->name);
	}
	return REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_LOCK_ENDED, "Lock-Token",
			 "the lock has expired or was released; "
			 "take it again and reread the ZoneGroup");
}

bool locks_admit_alias(const struct zonedb *zonedb, const char *alias, struct actor actor,
		       const uint8_t *token_hash, struct outcome *outcome)
{
	const struct group *first = NULL;

	if (zonedb->state->old.aliases_plain || zonedb->state->stage.preview ||
	    list_empty(&zonedb->locks))
		return true;
	INDEX_EACH_KEY (link, &zonedb->by_alias, key_str(alias)) {
		const struct group *user = ((const struct alias_uses *)link->item)->group;
		const struct lock *lock = &user->lock;

		if (stops(zonedb, lock, actor, token_hash) &&
		    (!first || lock->fence < first->lock.fence))
			first = user;
	}
	return !first || locks_refuse(first, outcome) ||
	       FAIL_IN(&outcome->error, "the alias '%s' is in use, and ", alias);
}

static void link_lock(struct zonedb *zonedb, struct group *group)
{
	struct lock *lock = &group->lock;
	struct list *next = &zonedb->locks;

	while (next->prev != &zonedb->locks &&
	       CONTAINER_OF(next->prev, struct lock, all)->fence > lock->fence)
		next = next->prev;
	list_append(next, &lock->all);
	if (lock->reserved_key)
		index_add(&zonedb->by_reserved_key, &lock->by_key, group,
			  KEY_OF(lock->reserved_key));
}

struct earlier_lock {
	struct group *group;
	struct lock lock;
};

static void forget_earlier(void *unused, void *object)
{
	struct earlier_lock *earlier = object;

	free(earlier->lock.holder);
	free(earlier->lock.source);
	free(earlier);
}

static void restore_earlier(void *zonedb, void *object)
{
	struct earlier_lock *earlier = object;

	locks_clear(zonedb, earlier->group);
	earlier->group->lock = earlier->lock;
	if (earlier->lock.fence)
		link_lock(zonedb, earlier->group);
	free(earlier);
}

/* Call it before the lock changes. */
static void keep_earlier(struct zonedb *zonedb, struct group *group)
{
	struct earlier_lock *earlier = mem_alloc(sizeof(*earlier));

	*earlier = (struct earlier_lock){group, group->lock};
	earlier->lock.all = (struct list){0};
	earlier->lock.by_key = (struct index_link){0};
	if (group->lock.fence) {
		earlier->lock.holder = mem_strdup(group->lock.holder);
		earlier->lock.source = mem_strdup(group->lock.source);
	}
	stage_add(zonedb->state, forget_earlier, restore_earlier, zonedb, earlier);
}

static bool has_room(struct zonedb *zonedb, const struct group *group, bool ddc)
{
	size_t all = 0, own = 0;

	LIST_EACH (node, &zonedb->locks) {
		const struct group *other = CONTAINER_OF(node, struct group, lock.all);

		all++;
		own += other->lock.reserved_key &&
		       other->by_originator.bucket == group->by_originator.bucket;
	}
	return ddc ? all < LOCKS_MAX / 2 && own < LOCKS_PER_DDC : all < LOCKS_MAX;
}

bool locks_take(struct zonedb *zonedb, struct group *group, struct actor actor,
		const uint8_t *token_hash, uint32_t ttl_seconds, struct outcome *outcome)
{
	struct lock *lock = &group->lock;
	uint32_t key = lock->reserved_key ? lock->reserved_key : group->copies[ZONE_DB_ACTIVE].key;

	if (!lock->fence && !has_room(zonedb, group, !token_hash))
		return REFUSE(outcome, OUTCOME_FULL, "too many ZoneGroups are locked");
	locks_release(zonedb, group);
	lock->fence = ++zonedb->state->counters.last_fence;
	lock->holder = mem_strdup(actor.who);
	lock->source = mem_strdup(actor.from);
	if (token_hash)
		memcpy(lock->token_hash, token_hash, SECRET_HASH_SIZE);
	else
		lock->reserved_key = key ? key : zonedb_new_key(zonedb);
	link_lock(zonedb, group);
	locks_renew(zonedb, group, ttl_seconds);
	return true;
}

void locks_renew(struct zonedb *zonedb, struct group *group, uint32_t ttl_seconds)
{
	struct lock *lock = &group->lock;

	keep_earlier(zonedb, group);
	lock->ttl_seconds = ttl_seconds;
	lock->expires = zonedb->state->counters.clock + ttl_seconds * 1000ULL;
	lock->expires_wall_ms = zonedb->state->wall_ms + ttl_seconds * 1000ULL;
	STATE_WRITE(zonedb->state, "REPLACE INTO locks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
		    DB_INT(lock->fence), DB_TEXT(group->originator), DB_TEXT(group->name),
		    DB_TEXT(lock->holder), DB_TEXT(lock->source), DB_INT(lock->reserved_key),
		    DB_INT(ttl_seconds), DB_INT(lock->expires), DB_INT(lock->expires_wall_ms),
		    DB_BLOB(lock->token_hash, SECRET_HASH_SIZE));
	state_expect(zonedb->state, lock->expires);
}

void locks_clear(struct zonedb *zonedb, struct group *group)
{
	struct lock *lock = &group->lock;

	list_remove(&lock->all);
	index_remove(&zonedb->by_reserved_key, &lock->by_key);
	free(lock->holder);
	free(lock->source);
	*lock = (struct lock){0};
}

void locks_release(struct zonedb *zonedb, struct group *group)
{
	keep_earlier(zonedb, group);
	if (group->lock.fence)
		STATE_WRITE(zonedb->state, "DELETE FROM locks WHERE fence = ?",
			    DB_INT(group->lock.fence));
	locks_clear(zonedb, group);
}

void locks_expire(struct zonedb *zonedb)
{
	LIST_EACH (node, &zonedb->locks) {
		struct group *group = CONTAINER_OF(node, struct group, lock.all);
		struct actor holder = {group->lock.holder, group->lock.source};

		if (locks_held(zonedb, group)) {
			state_expect(zonedb->state, group->lock.expires);
			continue;
		}
		audit_write(zonedb->state, holder, "lock.expire", group->name, "originator %s",
			    group->originator);
		locks_release(zonedb, group);
		zonedb_release(zonedb, group);
	}
}

void locks_load(struct zonedb *zonedb)
{
	sqlite3_stmt *rows =
		db_query(&zonedb->state->db, "SELECT * FROM locks ORDER BY fence", NULL);

	while (db_next(rows)) {
		struct group *group = zonedb_obtain(zonedb, db_text(rows, 1), db_text(rows, 2));
		struct reader hash = db_blob(rows, 9);

		group->lock = (struct lock){.fence = db_int(rows, 0),
					    .holder = mem_strdup(db_text(rows, 3)),
					    .source = mem_strdup(db_text(rows, 4)),
					    .reserved_key = (uint32_t)db_int(rows, 5),
					    .ttl_seconds = (uint32_t)db_int(rows, 6),
					    .expires = db_int(rows, 7),
					    .expires_wall_ms = db_int(rows, 8)};
		reader_copy(&hash, group->lock.token_hash, SECRET_HASH_SIZE);
		link_lock(zonedb, group);
	}
}
