#include "cdcctl/base/refusal.h"

#include <ctype.h>

static const struct {
	const char *code, *flag, *advice;
} cures[] = {
	{"needs_force", "force", "see it with --dry-run, or insist with --force"},
	{"needs_review", "force",
	 "read it with --dry-run and give its id to --preview, or insist with --force"},
	{"needs_approval", "for-review", "give --for-review"},
	{"not_an_nqn", "lax-nqn", "give --lax-nqn if it really has this name"},
};

static const char *text_in(const json_t *object, const char *name)
{
	return json_string_value(json_object_get(object, name));
}

/* Appends what the user has typed for it, and ": "; or nothing for what cdcctl has sent unasked. */
static void name_field(struct buf *out, const struct invocation *invocation, const char *field)
{
	size_t head = strcspn(field, "]"), len = head + (field[head] == ']');
	const char *label = json_string_value(json_object_getn(invocation->labels, field, len));
	char flag[32] = "";

	for (size_t i = 0; field[i] && i < sizeof(flag) - 1; i++)
		flag[i] = (char)(field[i] == '_' ? '-' : tolower((unsigned char)field[i]));
	if (label)
		buf_printf(out, "%s%s%s: ", label, field[len] ? ": " : "",
			   field + len + (field[len] == '.'));
	else if (invocation_option(invocation, flag) || (strcmp(field, "comment") == 0))
		buf_printf(out, "--%s: ", flag);
	else if (!isupper((unsigned char)field[0]))
		for (const char *step = field; *step; step += len + (step[len] == '.'))
			buf_printf(out, "%.*s: ", (int)(len = strcspn(step, ".")), step);
}

void refusal_reword(const struct invocation *invocation, const json_t *problem, struct error *error)
{
	const char *field = text_in(problem, "field"), *reason = text_in(problem, "reason"),
		   *code = text_in(problem, "code");
	struct buf text = {0};

	if (!reason || !code)
		return;
	if (field)
		name_field(&text, invocation, field);
	buf_printf(&text, "%s", reason);
	for (size_t i = 0; i < ARRAY_LEN(cures); i++)
		if (strcmp(code, cures[i].code) == 0 &&
		    json_names_include(invocation->command->options, cures[i].flag))
			buf_printf(&text, "; %s", cures[i].advice);
	error_format(error, "%s (HTTP %" JSON_INTEGER_FORMAT ")", buf_text(&text),
		     json_integer_value(json_object_get(problem, "status")));
	buf_free(&text);
}
