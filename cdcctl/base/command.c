#include "cdcctl/base/command.h"

#include <strings.h>
#include <unistd.h>

#include "cdcctl/base/names.h"
#include "cdcctl/base/refusal.h"
#include "cdcctl/base/show.h"
#include "common/text.h"

#define QUERY_OPTIONS                                                                              \
	"stale force dry-run lax-nqn originator generation nqn search ip dialled after "           \
	"activate prune preview comment since until actor action target host subsystem unzoned "   \
	"flagged waiting for-review emergency all"
#define TRIES_MAX 20

static void add_parameter(struct buf *path, const char *name, const json_t *value)
{
	struct buf text = {0};

	buf_u8(path, strchr(buf_text(path), '?') ? '&' : '?');
	for (; *name; name++)
		buf_u8(path, *name == '-' ? '_' : (uint8_t)*name);
	buf_u8(path, '=');
	if (json_is_string(value))
		buf_printf(&text, "%s", json_string_value(value));
	else
		json_write(&text, value);
	client_escape(path, buf_text(&text));
	buf_free(&text);
}

static void build_path(struct buf *path, const struct invocation *invocation)
{
	const char *name;
	json_t *value;

	for (const char *at = invocation->command->path; *at; at++) {
		if (*at == '$')
			client_escape(path, invocation->arguments[*++at - '1']);
		else
			buf_u8(path, (uint8_t)*at);
	}
	json_object_foreach (invocation->options, name, value)
		if (json_names_include(QUERY_OPTIONS, name))
			add_parameter(path, name, value);
	json_object_foreach (invocation->query, name, value)
		add_parameter(path, name, value);
}

static void show(struct invocation *invocation, const json_t *answer)
{
	const struct ctl_command *command = invocation->command;
	const json_t *items = json_object_get(answer, "items");
	bool preview = json_object_get(answer, "hosts") && json_object_get(answer, "paths_gained");

	bool review = json_object_get(answer, "author");

	/* Whoever may name an NQN could make a review seem to be about another. */
	if (!command->literal && !review)
		names_learn(invocation, answer);
	if (invocation_option(invocation, "json"))
		print_json(answer);
	else if (json_is_true(json_object_get(answer, "omitted")))
		puts("Done. The first answer was lost, and too long to keep.");
	else if (review)
		show_review(answer);
	else if (json_object_get(answer, "changes"))
		show_changes(answer);
	else if (preview)
		show_preview(answer);
	else if (command->print)
		command->print(answer);
	else if (command->columns)
		print_table(items ? items : answer, command->columns);
	fflush(stdout);
	if (!preview && !invocation->confirmed)
		print_each(stderr, json_object_get(answer, "warnings"), "cdcctl: warning: {it}");
	if (json_array_size(json_object_get(answer, "unreachable_nodes")))
		print_line(stderr, "cdcctl: no answer from {unreachable_nodes}", answer);
	if (!command->judge)
		print_each(stderr, json_object_get(answer, "unknown"),
			   "cdcctl: warning: no host or subsystem '{it}' is known");
	print_each(stderr, json_object_get(answer, "gaps"),
		   "cdcctl: warning: there is a gap: {detail}");
}

static bool request(struct invocation *invocation, struct answer *answer, struct error *error)
{
	const struct ctl_command *command = invocation->command;
	bool reads = strcmp(command->method, "GET") == 0;
	struct buf path = {0};

	build_path(&path, invocation);
	struct call call = {command->method,
			    buf_text(&path),
			    invocation->body,
			    invocation_option(invocation, "lock-token"),
			    invocation->read_etag[0] ? invocation->read_etag
						     : invocation_option(invocation, "if-match"),
			    invocation->create_only,
			    reads && !command->print && !command->columns ? stdout : NULL,
			    .dry_run = strstr(buf_text(&path), "dry_run=true")};
	bool ok = reads && !call.stream ? client_list(&invocation->client, call.path, answer, error)
					: client_call(&invocation->client, &call, answer, error);
	buf_free(&path);
	return ok;
}

static bool should_ask(const struct invocation *invocation)
{
	static const char *const decided[] = {"dry-run", "force", "preview", "yes", "json"};

	for (size_t i = 0; i < ARRAY_LEN(decided); i++)
		if (invocation_option(invocation, decided[i]))
			return false;
	return json_names_include(invocation->command->options, "yes") && isatty(STDIN_FILENO) &&
	       isatty(STDOUT_FILENO);
}

static bool is_harmful(const struct invocation *invocation, const json_t *preview)
{
	return json_integer_value(json_object_get(preview, "paths_lost")) ||
	       json_is_true(json_object_get(preview, "needs_force")) ||
	       json_is_true(json_object_get(preview, "needs_review")) ||
	       json_is_false(json_object_get(invocation->body, "zoning_enabled"));
}

static bool ask(struct invocation *invocation, const json_t *preview, struct error *error)
{
	bool force = json_is_true(json_object_get(preview, "needs_force"));
	char reply[16] = "";

	names_learn(invocation, preview);
	show_effect(preview);
	print_line(stdout, "Paths gained: {paths_gained}, lost: {paths_lost}.", preview);
	printf("%sGo on? [y/N] ", force ? "The guard objects to this. " : "");
	fflush(stdout);
	if (fgets(reply, sizeof(reply), stdin))
		reply[strcspn(reply, " \r\n")] = 0;
	if (strcasecmp(reply, "y") != 0 && strcasecmp(reply, "yes") != 0)
		return FAIL(error, "nothing was changed");
	json_object_set(invocation->query, "preview", json_object_get(preview, "id"));
	if (force)
		json_object_set_new(invocation->query, "force", json_true());
	invocation->confirmed = true;
	return true;
}

/*
 * At a terminal, previews the change, and asks if it is harmful. The request is then bound to that
 * preview. If the preview is refused, answer holds the refusal.
 */
static bool confirm(struct invocation *invocation, struct answer *answer, struct error *error)
{
	if (!should_ask(invocation))
		return true;
	json_object_set_new(invocation->query, "dry_run", json_true());
	if (!request(invocation, answer, error))
		return false;
	json_object_del(invocation->query, "dry_run");

	const json_t *nested = json_object_get(answer->json, "preview"),
		     *preview = nested ? nested : answer->json;
	bool ok = !is_harmful(invocation, preview) || ask(invocation, preview, error);
	answer_free(answer);
	return ok;
}

static void name_in_error(struct invocation *invocation, struct error *error)
{
	json_t *text = json_string(error->text);
	struct buf line = {0};

	names_learn(invocation, text);
	if (text) {
		print_cell(&line, text);
		text_copy(error->text, sizeof(error->text), buf_text(&line));
	}
	buf_free(&line);
	json_decref(text);
}

static bool try_once(struct invocation *invocation, struct answer *answer, struct error *error)
{
	answer_free(answer);
	json_decref(invocation->body);
	invocation->body = NULL;
	return (!invocation->command->prepare || invocation->command->prepare(invocation, error)) &&
	       names_resolve(invocation, error) && confirm(invocation, answer, error) &&
	       request(invocation, answer, error);
}

static bool is_overtaken(const struct invocation *invocation, const struct answer *answer)
{
	return answer->status == 412 && invocation->read_etag[0] && !invocation->confirmed &&
	       !invocation_option(invocation, "preview");
}

bool invocation_run(struct invocation *invocation, struct error *error)
{
	struct answer answer = {0};

	if (invocation->command->run)
		return invocation->command->run(invocation, error);

	bool ok = try_once(invocation, &answer, error);
	for (int tries = 1; tries < TRIES_MAX && is_overtaken(invocation, &answer); tries++)
		ok = try_once(invocation, &answer, error);

	const struct ctl_command *command = invocation->command;
	if (ok && answer.json)
		show(invocation, answer.json);
	if (!ok)
		refusal_reword(invocation, answer.json, error);
	if (!ok && answer.json && command->explain)
		command->explain(invocation, answer.json, error);
	if (!ok && answer.json && !command->literal)
		name_in_error(invocation, error);
	ok = ok && (!command->judge || command->judge(invocation, answer.json, error));
	answer_free(&answer);
	print_use_names(NULL);
	return ok;
}
