#include "cdcctl/admin/settings.h"

#include "cdcctl/base/names.h"

static bool is_edit(const char *key)
{
	return strchr("+-", key[strlen(key) - 1]);
}

static size_t place_of(const json_t *list, const json_t *item)
{
	size_t place = 0;

	while (place < json_array_size(list) && !json_equal(json_array_get(list, place), item))
		place++;
	return place;
}

static bool edit_list(json_t *list, const char *key, json_t *items, struct error *error)
{
	bool adds = key[strlen(key) - 1] == '+';
	json_t *item;
	size_t i;

	if (!json_is_array(list))
		return FAIL(error, "%s=: no setting of that name is a list", key);
	json_array_foreach (items, i, item) {
		size_t place = place_of(list, item);

		if (adds && place == json_array_size(list))
			json_array_append(list, item);
		else if (!adds && json_array_remove(list, place) != 0)
			return FAIL(error, "%s=: the list does not have that item", key);
	}
	return true;
}

static bool merge_edits(json_t *patch, const json_t *now, struct error *error)
{
	json_t *edits = json_copy(patch), *items;
	const char *key;
	bool ok = true;

	json_object_foreach (edits, key, items) {
		size_t len = strlen(key) - 1;

		if (!ok || !is_edit(key))
			continue;
		if (!json_object_getn(patch, key, len))
			json_object_setn(patch, key, len, json_object_getn(now, key, len));
		ok = edit_list(json_object_getn(patch, key, len), key, items, error);
		json_object_del(patch, key);
	}
	json_decref(edits);
	return ok;
}

bool settings_edit_lists(struct invocation *invocation, struct error *error)
{
	struct answer now = {0};
	bool edits = false;
	const char *key;
	json_t *value;

	json_object_foreach (invocation->body, key, value) {
		edits |= is_edit(key);
		if (is_edit(key) && !json_is_array(value))
			json_object_set_new(invocation->body, key, json_pack("[O]", value));
	}
	if (!edits)
		return true;

	bool ok = names_resolve(invocation, error) &&
		  client_call(&invocation->client, &(struct call){"GET", "/v1/settings"}, &now,
			      error) &&
		  merge_edits(invocation->body, now.json, error);
	if (!invocation_option(invocation, "if-match"))
		memcpy(invocation->read_etag, now.etag, sizeof(now.etag));
	answer_free(&now);
	return ok;
}
