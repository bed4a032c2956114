#include "store/access/credentials.h"

#include "store/model.h"

#define CREDENTIALS_MAX 100000

static bool parse_ring(struct keyring *ring, const char *const texts[KEY_USES], struct error *error)
{
	for (enum key_use use = 0; use < KEY_USES; use++)
		if (texts[use][0] && !nvme_key_parse(&ring->keys[use], use, texts[use], error))
			return FAIL_IN(error, "%s: ", key_names[use]);
	return texts[KEY_HOST][0] || !texts[KEY_CONTROLLER][0] ||
	       FAIL(error, "dhchap_ctrl_key: needs a dhchap_key too");
}

const struct credential *credentials_find(const struct model *model, const char *nqn)
{
	return index_find(&model->credentials, key_str(nqn));
}

static void remember(struct model *model, const char *nqn, const struct keyring *ring,
		     uint64_t stamp)
{
	struct credential *credential = index_find(&model->credentials, key_str(nqn));

	if (!credential) {
		credential = mem_alloc(sizeof(*credential));
		index_add(&model->credentials, &credential->link, credential, key_str(nqn));
	}
	credential->ring = *ring;
	credential->stamp = stamp;
}

static void forget(struct model *model, struct credential *credential)
{
	index_remove(&model->credentials, &credential->link);
	free(credential);
}

json_t *credentials_list(struct model *model, const char *first, size_t limit)
{
	sqlite3_stmt *rows = DB_QUERY(
		&model->db, "SELECT * FROM credentials WHERE nqn >= ? ORDER BY nqn LIMIT ?",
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

static bool remove_keys(struct model *model, struct actor actor, const char *nqn,
			struct outcome *outcome)
{
	struct credential *credential = index_find(&model->credentials, key_str(nqn));

	if (!credential)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "nqn: %s has no keys", nqn);
	forget(model, credential);
	DB_RUN(&model->db, "DELETE FROM credentials WHERE nqn = ?", DB_TEXT(nqn));
	audit_write(model, actor, "credentials.delete", nqn, "%s", "");
	return true;
}

bool credentials_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body), *texts[KEY_USES];
	const struct credential *earlier = credentials_find(model, nqn);
	struct keyring ring = {0};

	for (size_t use = 0; use < KEY_USES; use++)
		texts[use] = reader_str(&command->body);
	ring.tls_compat = reader_u8(&command->body);
	if (!command_complete(command, outcome) || !parse_ring(&ring, texts, &outcome->error)) {
		outcome->code = OUTCOME_INVALID;
		return false;
	}
	if (!ring.keys[KEY_HOST].len && !ring.keys[KEY_TLS].len)
		return remove_keys(model, command->actor, nqn, outcome);
	if (!earlier && model->credentials.len >= CREDENTIALS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "at most %d NQNs can have keys",
			      CREDENTIALS_MAX);
	/* A new stamp ends the NQN's connections, which the same keys again must not. */
	if (earlier && memcmp(&earlier->ring, &ring, sizeof(ring)) == 0)
		return true;
	remember(model, nqn, &ring, model_next_revision(model));
	DB_RUN(&model->db, "REPLACE INTO credentials VALUES (?, ?, ?, ?, ?, ?)", DB_TEXT(nqn),
	       DB_TEXT(texts[KEY_HOST]), DB_TEXT(texts[KEY_CONTROLLER]), DB_TEXT(texts[KEY_TLS]),
	       DB_INT(ring.tls_compat), DB_INT(model_next_revision(model)));
	audit_write(model, command->actor, "credentials.set", nqn, "%s", "");
	return true;
}

void credentials_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM credentials", NULL);
	struct error error;

	while (db_next(rows)) {
		const char *texts[] = {db_text(rows, 1), db_text(rows, 2), db_text(rows, 3)};
		struct keyring ring = {.tls_compat = db_int(rows, 4)};

		parse_ring(&ring, texts, &error);
		remember(model, db_text(rows, 0), &ring, db_int(rows, 5));
	}
}

void credentials_free(struct model *model)
{
	INDEX_EACH (link, &model->credentials)
		forget(model, link->item);
}
