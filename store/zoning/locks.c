#include "store/zoning/locks.h"

#include "common/text.h"

#define LOCKS_MAX 4096
#define LOCKS_PER_DDC 16

bool locks_held(const struct model *model, const struct group *group)
{
	return group && group->lock.fence && group->lock.expires > model->counters.clock;
}

bool locks_held_by_ddc(const struct model *model, const struct group *group)
{
	return locks_held(model, group) && group->lock.reserved_key;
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

bool locks_admit(const struct group *group, const uint8_t *token_hash, struct outcome *outcome)
{
	const struct lock *lock = &group->lock;

	if (!lock->fence)
		return !token_hash || REFUSE(outcome, OUTCOME_CONFLICT,
					     "Lock-Token: the lock has expired or was released; "
					     "take it again and reread the ZoneGroup");
	if (token_hash && !lock->reserved_key &&
	    memcmp(token_hash, lock->token_hash, SECRET_HASH_SIZE) == 0)
		return true;
	return locks_refuse(group, outcome);
}

static void link_lock(struct model *model, struct group *group)
{
	struct lock *lock = &group->lock;

	list_append(&model->groups.locks, &lock->all);
	if (lock->reserved_key)
		index_add(&model->groups.by_reserved_key, &lock->by_key, group,
			  KEY_OF(lock->reserved_key));
}

static bool has_room(struct model *model, const struct group *group, bool ddc)
{
	size_t all = 0, own = 0;

	LIST_EACH (node, &model->groups.locks) {
		const struct group *other = CONTAINER_OF(node, struct group, lock.all);

		all++;
		own += other->lock.reserved_key &&
		       other->by_originator.bucket == group->by_originator.bucket;
	}
	return ddc ? all < LOCKS_MAX / 2 && own < LOCKS_PER_DDC : all < LOCKS_MAX;
}

bool locks_take(struct model *model, struct group *group, struct actor actor,
		const uint8_t *token_hash, uint32_t ttl_seconds, struct outcome *outcome)
{
	struct lock *lock = &group->lock;
	uint32_t key = lock->reserved_key ? lock->reserved_key : group->copies[ZONE_DB_ACTIVE].key;

	if (!lock->fence && !has_room(model, group, !token_hash))
		return REFUSE(outcome, OUTCOME_FULL, "too many ZoneGroups are locked");
	locks_release(model, group);
	lock->fence = ++model->counters.last_fence;
	lock->holder = mem_strdup(actor.who);
	lock->source = mem_strdup(actor.from);
	if (token_hash)
		memcpy(lock->token_hash, token_hash, SECRET_HASH_SIZE);
	else
		lock->reserved_key = key ? key : zonedb_new_key(model);
	link_lock(model, group);
	locks_renew(model, group, ttl_seconds);
	return true;
}

void locks_renew(struct model *model, struct group *group, uint32_t ttl_seconds)
{
	struct lock *lock = &group->lock;

	lock->ttl_seconds = ttl_seconds;
	lock->expires = model->counters.clock + ttl_seconds * 1000ULL;
	lock->expires_wall_ms = model->wall_ms + ttl_seconds * 1000ULL;
	DB_RUN(&model->db, "REPLACE INTO locks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
	       DB_INT(lock->fence), DB_TEXT(group->originator), DB_TEXT(group->name),
	       DB_TEXT(lock->holder), DB_TEXT(lock->source), DB_INT(lock->reserved_key),
	       DB_INT(ttl_seconds), DB_INT(lock->expires), DB_INT(lock->expires_wall_ms),
	       DB_BLOB(lock->token_hash, SECRET_HASH_SIZE));
	model_expect(model, lock->expires);
}

void locks_clear(struct model *model, struct group *group)
{
	struct lock *lock = &group->lock;

	list_remove(&lock->all);
	index_remove(&model->groups.by_reserved_key, &lock->by_key);
	free(lock->holder);
	free(lock->source);
	*lock = (struct lock){0};
}

void locks_release(struct model *model, struct group *group)
{
	if (group->lock.fence)
		DB_RUN(&model->db, "DELETE FROM locks WHERE fence = ?", DB_INT(group->lock.fence));
	locks_clear(model, group);
}

void locks_expire(struct model *model)
{
	LIST_EACH (node, &model->groups.locks) {
		struct group *group = CONTAINER_OF(node, struct group, lock.all);
		struct actor holder = {group->lock.holder, group->lock.source};

		if (locks_held(model, group)) {
			model_expect(model, group->lock.expires);
			continue;
		}
		audit_write(model, holder, "lock.expire", group->name, "originator %s",
			    group->originator);
		locks_release(model, group);
		zonedb_release(model, group);
	}
}

void locks_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM locks ORDER BY fence", NULL);

	list_init(&model->groups.locks);
	while (db_next(rows)) {
		struct group *group = zonedb_obtain(model, db_text(rows, 1), db_text(rows, 2));
		struct reader hash = db_blob(rows, 9);

		group->lock = (struct lock){.fence = db_int(rows, 0),
					    .holder = mem_strdup(db_text(rows, 3)),
					    .source = mem_strdup(db_text(rows, 4)),
					    .reserved_key = (uint32_t)db_int(rows, 5),
					    .ttl_seconds = (uint32_t)db_int(rows, 6),
					    .expires = db_int(rows, 7),
					    .expires_wall_ms = db_int(rows, 8)};
		reader_copy(&hash, group->lock.token_hash, SECRET_HASH_SIZE);
		link_lock(model, group);
	}
}
