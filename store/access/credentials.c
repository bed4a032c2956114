#include "store/access/credentials.h"

#include "store/state/audit.h"

#define CREDENTIALS_MAX 100000

static bool parse_ring(struct keyring *ring, const char *const texts[KEY_USES], struct error *error)
{
	for (enum key_use use = 0; use < KEY_USES; use++)
		if (texts[use][0] && !nvme_key_parse(&ring->keys[use], use, texts[use], error))
			return FAIL_IN_FIELD(error, "%s", key_names[use]);
	return texts[KEY_HOST][0] || !texts[KEY_CONTROLLER][0] ||
	       FAIL_AT(error, "dhchap_ctrl_key", "needs a dhchap_key too");
}

static struct credential *find(const struct credentials *credentials, const char *nqn,
			       uint64_t revision)
{
	INDEX_EACH_KEY (link, &credentials->by_nqn, key_str(nqn))
		if (lifetime_covers(&((struct credential *)link->item)->lifetime, revision))
			return link->item;
	return NULL;
}

const struct credential *credentials_at(const struct credentials *credentials, const char *nqn,
					uint64_t revision)
{
	return find(credentials, nqn, revision);
}

const struct credential *credentials_find(const struct credentials *credentials, const char *nqn)
{
	return find(credentials, nqn, credentials->state->counters.revision);
}

static struct credential *create(struct credentials *credentials, const char *nqn,
				 const struct keyring *ring, uint64_t stamp)
{
	struct credential *credential = mem_alloc(sizeof(*credential));

	*credential = (struct credential){*ring, stamp};
	index_add(&credentials->by_nqn, &credential->link, credential, key_str(nqn));
	credentials->count++;
	return credential;
}

static void destroy(void *credentials, void *credential)
{
	index_remove(&((struct credentials *)credentials)->by_nqn,
		     &((struct credential *)credential)->link);
	free(credential);
}

/* Either of earlier and ring may be NULL. */
static void replace(struct credentials *credentials, const char *nqn, struct credential *earlier,
		    const struct keyring *ring)
{
	struct state *state = credentials->state;

	stage_keep(state, &credentials->count);
	if (!earlier || !ring)
		(ring ? admitted_add : admitted_drop)(state, nqn);
	if (!state->old.effects_unforeseen)
		STATE_WRITE(state,
			    ring ? "REPLACE INTO unused_keys VALUES (?)"
				 : "DELETE FROM unused_keys WHERE nqn = ?",
			    DB_TEXT(nqn));
	if (earlier) {
		credentials->count--;
		stage_retire(state, &earlier->lifetime, destroy, credentials, earlier);
	}
	if (ring) {
		struct credential *next =
			create(credentials, nqn, ring, state_next_revision(state));

		next->unused = !state->old.effects_unforeseen;
		stage_create(state, &next->lifetime, destroy, credentials, next);
	}
}

bool credentials_is_new_duty(const struct credential *before, const struct credential *after)
{
	if (!after || !before)
		return after;
	return !before->ring.keys[after->ring.keys[KEY_HOST].len ? KEY_HOST : KEY_TLS].len;
}

void credentials_changed(const struct credentials *credentials, size_t position, struct vec *nqns)
{
	struct vec changed = {0};

	stage_objects(credentials->state, position, destroy, &changed);
	VEC_EACH (const struct credential *, credential, &changed)
		vec_push(nqns, index_key(&credential->link));
	vec_free(&changed);
}

json_t *credentials_list(struct credentials *credentials, const char *first, size_t limit)
{
	sqlite3_stmt *rows =
		DB_QUERY(&credentials->state->db,
			 "SELECT * FROM credentials WHERE nqn >= ? ORDER BY nqn LIMIT ?",
			 DB_TEXT(first), DB_INT(limit));
	json_t *items = json_array();

	while (db_next(rows)) {
		json_t *set = json_array();

		for (int use = 0; use < KEY_USES; use++)
			if (db_text(rows, use + 1)[0])
				json_array_append_new(set, json_string(key_names[use]));
		json_array_append_new(items,
				      json_pack("{so so sb}", "nqn", json_of_text(db_text(rows, 0)),
						"keys", set, "tls_compat", db_int(rows, 4) != 0));
	}
	return items;
}

struct buf credentials_command(struct actor actor, const char *nqn,
			       const char *const texts[KEY_USES], bool tls_compat)
{
	struct buf out = command_begin(COMMAND_CREDENTIALS, actor);

	buf_str(&out, nqn);
	for (size_t use = 0; use < KEY_USES; use++)
		buf_str(&out, texts[use]);
	buf_u8(&out, tls_compat);
	return out;
}

static bool remove_keys(struct credentials *credentials, struct actor actor, const char *nqn,
			struct outcome *outcome)
{
	struct credential *credential =
		find(credentials, nqn, credentials->state->counters.revision);

	if (!credential)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "nqn", "%s has no keys", nqn);
	replace(credentials, nqn, credential, NULL);
	STATE_WRITE(credentials->state, "DELETE FROM credentials WHERE nqn = ?", DB_TEXT(nqn));
	audit_write(credentials->state, actor, "credentials.delete", nqn, "%s", "");
	return true;
}

bool credentials_apply(struct credentials *credentials, struct command *command,
		       struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body), *texts[KEY_USES];
	struct credential *earlier = find(credentials, nqn, credentials->state->counters.revision);
	struct keyring ring = {0};

	for (size_t use = 0; use < KEY_USES; use++)
		texts[use] = reader_str(&command->body);
	ring.tls_compat = reader_u8(&command->body);
	if (!command_complete(command, outcome) || !parse_ring(&ring, texts, &outcome->error)) {
		outcome->code = OUTCOME_INVALID;
		return false;
	}
	if (!ring.keys[KEY_HOST].len && !ring.keys[KEY_TLS].len)
		return remove_keys(credentials, command->actor, nqn, outcome);
	if (!earlier && credentials->count >= CREDENTIALS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "at most %d NQNs can have keys",
			      CREDENTIALS_MAX);
	/* A new stamp ends the NQN's connections, which the same keys again must not. */
	if (earlier && memcmp(&earlier->ring, &ring, sizeof(ring)) == 0)
		return true;
	replace(credentials, nqn, earlier, &ring);
	STATE_WRITE(credentials->state, "REPLACE INTO credentials VALUES (?, ?, ?, ?, ?, ?)",
		    DB_TEXT(nqn), DB_TEXT(texts[KEY_HOST]), DB_TEXT(texts[KEY_CONTROLLER]),
		    DB_TEXT(texts[KEY_TLS]), DB_INT(ring.tls_compat),
		    DB_INT(state_next_revision(credentials->state)));
	audit_write(credentials->state, command->actor, "credentials.set", nqn, "%s", "");
	return true;
}

struct buf credentials_used_command(const char *nqn, const struct credential *credential)
{
	struct buf out = command_begin(COMMAND_KEY_USED, ACTOR_SELF);

	buf_str(&out, nqn);
	buf_u64(&out, credential->stamp);
	return out;
}

bool credentials_apply_used(struct credentials *credentials, struct command *command,
			    struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	uint64_t stamp = reader_u64(&command->body);
	struct credential *credential =
		find(credentials, nqn, credentials->state->counters.revision);

	if (!command_complete(command, outcome) || !credential || credential->stamp != stamp)
		return false;
	credential->unused = false;
	STATE_WRITE(credentials->state, "DELETE FROM unused_keys WHERE nqn = ?", DB_TEXT(nqn));
	return true;
}

void credentials_load(struct credentials *credentials)
{
	sqlite3_stmt *rows = db_query(&credentials->state->db,
				      "SELECT *, nqn IN unused_keys FROM credentials", NULL);
	struct error error;

	while (db_next(rows)) {
		const char *texts[] = {db_text(rows, 1), db_text(rows, 2), db_text(rows, 3)};
		struct keyring ring = {.tls_compat = db_int(rows, 4)};

		parse_ring(&ring, texts, &error);
		create(credentials, db_text(rows, 0), &ring, db_int(rows, 5))->unused =
			db_int(rows, 6);
		admitted_add(credentials->state, db_text(rows, 0));
	}
}

void credentials_free(struct credentials *credentials)
{
	INDEX_EACH (link, &credentials->by_nqn)
		destroy(credentials, link->item);
}
