#include "api/ctl/names.h"

#include <unistd.h>

#include "api/ctl/print.h"
#include "common/text.h"

#define NQN_FIELDS "nqn host subsystem originator loses_last_path_to"
#define LOOKUP_MAX 100000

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

/* wanted has the texts as its keys. Gives a new object with what was found, by the field key. */
static json_t *look_up(struct invocation *invocation, json_t *wanted, const char *key, bool stale,
		       struct error *error)
{
	json_t *texts = json_array(),
	       *body = json_pack("{so}", strcmp(key, "nqn") == 0 ? "nqns" : "names", texts),
	       *found = json_object(), *item;
	struct call call = {"POST", stale ? "/v1/name-lookup?stale=true" : "/v1/name-lookup", body};
	struct answer answer = {0};
	const char *text;
	size_t i;

	json_object_foreach (wanted, text, item)
		if (json_array_size(texts) < LOOKUP_MAX)
			json_array_append_new(texts, json_string(text));

	long refusal = invocation->client.refusal;
	/* An older release has no names. */
	bool ok = !json_array_size(texts) ||
		  client_call(&invocation->client, &call, &answer, error) || answer.status == 404;
	json_array_foreach (json_object_get(answer.json, "items"), i, item)
		json_object_set(found, json_string_value(json_object_get(item, key)), item);
	if (ok || strcmp(key, "nqn") == 0)
		invocation->client.refusal = refusal;
	answer_free(&answer);
	json_decref(body);
	if (ok)
		return found;
	json_decref(found);
	return NULL;
}

static void note_name(void *wanted, json_t *string, bool is_nqn)
{
	const char *text = json_string_value(string);

	if (is_nqn && text[0] && strncmp(text, "nqn.", 4) != 0)
		json_object_set_new(wanted, text, json_true());
}

static void replace_name(void *found, json_t *string, bool is_nqn)
{
	const json_t *item = is_nqn ? json_object_get(found, json_string_value(string)) : NULL;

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
	invocation->resolved = nqn_arguments(invocation);

	json_t *all = json_pack("[{sO}OOO?]", "nqn", invocation->resolved, invocation->options,
				invocation->query, invocation->body);
	json_t *wanted = json_object(), *item;
	const char *name;
	size_t i;

	each_string(all, false, note_name, wanted);
	json_t *found =
		look_up(invocation, wanted, "name", invocation_option(invocation, "stale"), error);
	each_string(all, false, replace_name, found);
	json_array_foreach (invocation->resolved, i, item)
		if (json_is_string(item))
			invocation->arguments[i] = (char *)json_string_value(item);
	/* Anyone can register any symbolic name, so a change says whom it has taken it for. */
	json_object_foreach (found, name, item)
		if (strcmp(json_string_value(json_object_get(item, "source")), "symbolic") == 0 &&
		    strcmp(invocation->command->method, "GET") != 0)
			print_line(stderr, "cdcctl: {name} is the name that {nqn} has given itself",
				   item);
	json_decref(all);
	json_decref(wanted);
	json_decref(found);
	return found != NULL;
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
	print_use_names(look_up(invocation, wanted, "nqn", true, &unused), isatty(STDOUT_FILENO));
	json_decref(wanted);
}
