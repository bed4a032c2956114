#include "cdcctl/agent/keys.h"

#include "common/secret.h"

/* Of keys that were replaced. */
#define FORMER_MAX 32

/* A host's NQN, and on a line of its own the subsystem's where keys are for one. */
static const char *name_of(struct buf *out, const struct enforcer *enforcer,
			   const struct host_list *list, const struct listed_host *host)
{
	buf_printf(out, "%s\n%s", NQN_OF(host),
		   enforcer->target.kind->keys_per_subsystem ? NQN_OF(list) : "");
	return buf_text(out);
}

json_t *keys_wanted(const struct enforcer *enforcer, const struct host_list *list,
		    const struct listed_host *host)
{
	const json_t *all = enforcer->ledger.maps[LEDGER_KEYS];
	struct buf name = {0};
	json_t *record = json_object_size(all)
				 ? json_object_get(all, name_of(&name, enforcer, list, host))
				 : NULL;

	buf_free(&name);
	return json_object_get(record, "keys");
}

/* A new string. */
static json_t *hash_of(const json_t *keys)
{
	char *text = mem_check(json_dumps(keys, JSON_COMPACT | JSON_SORT_KEYS));
	uint8_t hash[SECRET_HASH_SIZE];

	secret_hash(hash, text);
	free(text);
	return json_of_hex(hash, sizeof(hash));
}

static bool is_former(const json_t *record, const json_t *keys)
{
	json_t *hash = hash_of(keys), *it;
	bool found = false;
	size_t i;

	json_array_foreach (json_object_get(record, "former"), i, it)
		found |= json_equal(it, hash);
	json_decref(hash);
	return found;
}

/*
 * A new record, or NULL if the old one holds. Whoever changes a key on the target is followed, but
 * a key that is missing is not. Nor is a replaced one that a restart has brought back.
 */
static json_t *follow(const json_t *record, json_t *found, bool restarted)
{
	json_t *kept = json_object_get(record, "keys");

	if (!kept)
		return json_pack("{sO s[]}", "keys", found, "former");
	if (json_equal(kept, found) || (restarted && is_former(record, found)))
		return NULL;

	json_t *keys = json_copy(kept), *former = json_copy(json_object_get(record, "former"));
	json_object_update(keys, found);
	if (!json_equal(keys, kept))
		json_array_append_new(former, hash_of(kept));
	if (json_array_size(former) > FORMER_MAX)
		json_array_remove(former, 0);
	return json_pack("{so so*}", "keys", keys, "former", former);
}

void keys_learn(struct enforcer *enforcer, struct host_list *list)
{
	json_t *all = enforcer->ledger.maps[LEDGER_KEYS];
	struct buf name = {0};

	HOSTS_EACH (host, list) {
		if (!host->keys)
			continue;
		name.len = 0;
		name_of(&name, enforcer, list, host);

		json_t *record =
			follow(json_object_get(all, buf_text(&name)), host->keys,
			       enforcer->restarted || !enforcer_is_settled(enforcer, list));
		if (record)
			json_object_set_new_nocheck(all, buf_text(&name), record);
	}
	buf_free(&name);
}

bool keys_forget(struct enforcer *enforcer, const char *nqn)
{
	json_t *all = enforcer->ledger.maps[LEDGER_KEYS], *unused;
	size_t before = json_object_size(all);
	const char *name;
	void *next;

	json_object_foreach_safe (all, next, name, unused) {
		size_t len = strcspn(name, "\n");

		if ((len == strlen(nqn) && strncmp(name, nqn, len) == 0) ||
		    (name[len] && strcmp(name + len + 1, nqn) == 0))
			json_object_del(all, name);
	}
	return json_object_size(all) < before;
}
