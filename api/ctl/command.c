#include "api/ctl/command.h"

#include "api/ctl/print.h"

#define QUERY_OPTIONS                                                                              \
	"stale force dry-run lax-nqn originator generation nqn search ip dialled after "           \
	"activate prune preview"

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

static void show(const struct invocation *invocation, const json_t *answer)
{
	const struct ctl_command *command = invocation->command;
	const json_t *items = json_object_get(answer, "items");

	if (invocation_option(invocation, "json"))
		print_json(answer);
	else if (json_object_get(answer, "paths_gained") && !json_object_get(answer, "changes"))
		print_preview(answer);
	else if (command->print)
		command->print(answer);
	else if (command->columns)
		print_table(items ? items : answer, command->columns);
	if (json_array_size(json_object_get(answer, "unreachable_nodes")))
		print_line(stderr, "cdcctl: no answer from {unreachable_nodes}", answer);
}

bool invocation_run(struct invocation *invocation, struct error *error)
{
	const struct ctl_command *command = invocation->command;
	struct answer answer;
	struct buf path = {0};

	if (command->run)
		return command->run(invocation, error);
	if (command->prepare && !command->prepare(invocation, error))
		return false;
	build_path(&path, invocation);
	bool reads = strcmp(command->method, "GET") == 0;
	struct call call = {command->method,
			    buf_text(&path),
			    invocation->body,
			    invocation_option(invocation, "lock-token"),
			    invocation_option(invocation, "if-match"),
			    invocation->create_only,
			    reads && !command->print && !command->columns ? stdout : NULL};
	bool ok = reads && !call.stream
			  ? client_list(&invocation->client, call.path, &answer, error)
			  : client_call(&invocation->client, &call, &answer, error);
	if (ok && answer.json)
		show(invocation, answer.json);
	if (!ok && command->explain)
		command->explain(invocation, answer.json, error);
	answer_free(&answer);
	buf_free(&path);
	return ok;
}
