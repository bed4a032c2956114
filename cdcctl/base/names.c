#include "cdcctl/base/names.h"

#include "cdcctl/base/print.h"
#include "common/nqn.h"
#include "common/text.h"
#include "common/text_check.h"
#include "common/text_fold.h"

#define NQN_FIELDS "nqn host subsystem originator loses_last_path_to old new"
#define URL_BYTES_MAX 6000
/* Beyond this many NQNs it is quicker to fetch all names. */
#define ASKED_MAX 500

typedef void (*string_visitor)(void *context, json_t *string, bool is_nqn);

static bool holds_nqns(const char *field)
{
	return json_names_include(NQN_FIELDS, field) || strstr(field, "_nqns");
}

/* NOLINTNEXTLINE(misc-no-recursion): the parser bounds the depth */
static void each_string(json_t *value, bool is_nqn, string_visitor visit, void *context)
{
	const char *field;
	json_t *item;
	size_t i;

	if (json_is_string(value))
		visit(context, value, is_nqn);
	json_array_foreach (value, i, item)
		each_string(item, is_nqn, visit, context);
	json_object_foreach (value, field, item)
		each_string(item, holds_nqns(field), visit, context);
}

static bool fetch(struct invocation *invocation, struct buf *path, const char *key, json_t *found,
		  struct error *error)
{
	long refusal = invocation->client.refusal;
	struct answer answer;
	json_t *item;
	size_t i;

	bool ok = client_list(&invocation->client, buf_text(path), &answer, error);
	json_array_foreach (json_object_get(answer.json, "items"), i, item)
		json_object_set(found, json_string_value(json_object_get(item, key)), item);
	/* Output does without names that cannot be had, so that must not set the exit status. */
	if (ok || strcmp(key, "nqn") == 0)
		invocation->client.refusal = refusal;
	answer_free(&answer);
	buf_free(path);
	return ok;
}

/* Puts into found, by the field key, the items for the keys of wanted. */
static bool look_up(struct invocation *invocation, json_t *wanted, const char *key, bool stale,
		    json_t *found, struct error *error)
{
	struct buf path = {0};
	const char *text;
	json_t *unused;

	if (json_object_size(wanted) > ASKED_MAX && strcmp(key, "nqn") == 0) {
		buf_printf(&path, "/v1/names?stale=%d&limit=10000", stale);
		return fetch(invocation, &path, key, found, error);
	}
	json_object_foreach (wanted, text, unused) {
		if (strlen(text) > NQN_MAX || !text_is_clean(text))
			continue;
		if (path.len)
			buf_u8(&path, ',');
		else
			buf_printf(&path, "/v1/names?stale=%d&%s=", stale, key);
		client_escape(&path, text);
		if (path.len > URL_BYTES_MAX && !fetch(invocation, &path, key, found, error))
			return false;
	}
	return !path.len || fetch(invocation, &path, key, found, error);
}

static void note_name(void *wanted, json_t *string, bool is_nqn)
{
	const char *text = json_string_value(string);

	if (is_nqn && text[0] && strncmp(text, "nqn.", 4) != 0)
		json_object_set_new(wanted, text, json_true());
}

/* The CDC also finds a name that was typed in another case, unless two would then fit. */
static const json_t *find_typed(json_t *found, const char *typed)
{
	json_t *item = json_object_get(found, typed), *other;

	if (item || strncmp(typed, "nqn.", 4) == 0)
		return item;

	char *folded = text_fold(typed);
	const char *name;
	size_t fitting = 0;

	json_object_foreach (found, name, other)
		if (text_fold_is(name, folded))
			item = fitting++ ? NULL : other;
	free(folded);
	return item;
}

static void replace_name(void *found, json_t *string, bool is_nqn)
{
	const json_t *item = is_nqn ? find_typed(found, json_string_value(string)) : NULL;

	if (item)
		json_string_set(string, json_string_value(json_object_get(item, "nqn")));
}

/* A new array with a copy of each argument that the command calls an NQN, and null for the others.
 */
static json_t *nqn_arguments(const struct invocation *invocation)
{
	const char *at = invocation->command->arguments;
	json_t *texts = json_array();

	for (size_t i = 0; i < invocation->count && *at; i++, at += strspn(at, " ")) {
		size_t len = strcspn(at, " ");
		char word[16];

		text_copy(word, MIN_OF(len + 1, sizeof(word)), at);
		json_array_append_new(texts, json_names_include("NQN HOST SUBSYSTEM", word)
						     ? json_string_nocheck(invocation->arguments[i])
						     : json_null());
		at += len;
	}
	return texts;
}

bool names_resolve(struct invocation *invocation, struct error *error)
{
	if (invocation_option(invocation, "nqns") || invocation_option(invocation, "lax-nqn"))
		return true;
	if (!invocation->resolved)
		invocation->resolved = nqn_arguments(invocation);

	json_t *all = json_pack("[{sO}OOO?]", "nqn", invocation->resolved, invocation->options,
				invocation->query, invocation->body);
	json_t *wanted = json_object(), *found = json_object(), *item;
	const char *name;
	size_t i;

	each_string(all, false, note_name, wanted);
	bool ok = look_up(invocation, wanted, "name", invocation_option(invocation, "stale"), found,
			  error);
	each_string(all, false, replace_name, found);
	json_array_foreach (invocation->resolved, i, item)
		if (json_is_string(item))
			invocation->arguments[i] = (char *)json_string_value(item);
	/* Anyone can register any symbolic name, so a change says whom it has taken it for. */
	json_object_foreach (found, name, item)
		if (strcmp(json_string_value(json_object_get(item, "source")), "symbolic") == 0 &&
		    invocation->command->method && strcmp(invocation->command->method, "GET") != 0)
			print_line(stderr, "cdcctl: {name} is the name that {nqn} has given itself",
				   item);
	json_decref(all);
	json_decref(wanted);
	json_decref(found);
	return ok;
}

static void note_nqns(void *wanted, json_t *string, bool is_nqn)
{
	const char *text = json_string_value(string);

	if (is_nqn)
		json_object_set_new(wanted, text, json_true());
	for (size_t len; (text = print_next_nqn(text, &len)); text += len)
		json_object_setn_new(wanted, text, len, json_true());
}

void names_learn(struct invocation *invocation, const json_t *value)
{
	struct error unused;

	if (invocation_option(invocation, "nqns") || invocation_option(invocation, "json"))
		return;

	json_t *wanted = json_object();
	each_string((json_t *)value, false, note_nqns, wanted);

	json_t *found = json_object(), *item;
	const char *nqn;
	void *next;

	look_up(invocation, wanted, "nqn", true, found, &unused);
	/* An alias's only member is named after the alias, which would hide who it is here. */
	json_object_foreach_safe (found, next, nqn, item)
		if (strncmp(invocation->command->words, "alias", 5) == 0 &&
		    strcmp(json_string_value(json_object_get(item, "source")), "alias") == 0)
			json_object_del(found, nqn);
	print_use_names(found);
	json_decref(wanted);
}
