#include "api/http/asking.h"

#include <inttypes.h>

#include "store/review.h"
#include "store/state/scope.h"

#define SUMMED_UP_MAX 3

static const char *text_in(const json_t *object, const char *name)
{
	return json_string_value(json_object_get(object, name));
}

/* A new string, such as "member.add prod, zonegroup.activate prod". */
static json_t *sum_up(const json_t *actions)
{
	size_t count = json_array_size(actions);
	struct buf text = {0};

	for (size_t i = 0; i < MIN_OF(count, SUMMED_UP_MAX); i++) {
		const json_t *action = json_array_get(actions, i);
		const char *target = text_in(action, "target");

		buf_printf(&text, "%s%s %.223s", i ? ", " : "", text_in(action, "action"),
			   target[0] ? target : text_in(action, "detail"));
	}
	if (count > SUMMED_UP_MAX)
		buf_printf(&text, ", and more");

	json_t *summary = json_of_text(buf_text(&text));
	buf_free(&text);
	return summary;
}

static void write_summary(struct buf *out, const json_t *shown, const struct buf *command)
{
	const json_t *preview = json_object_get(shown, "preview");
	json_t *summary = json_pack(
		"{so so sO sO sO}", "summary", sum_up(json_object_get(shown, "actions")), "role",
		json_of_word(token_roles, review_role_for(reader_of_buf(command))), "paths_gained",
		json_object_get(preview, "paths_gained"), "paths_lost",
		json_object_get(preview, "paths_lost"), "needs_force",
		json_object_get(preview, "needs_force"));

	json_write(out, summary);
	json_decref(summary);
}

static void wrap(struct http_request *request, struct change_terms terms, const json_t *shown,
		 struct reader changes, struct buf *command)
{
	const json_t *preview = json_object_get(shown, "preview");
	struct buf summary = {0}, text = {0}, scope = {0}, change = buf_move(command);

	write_summary(&summary, shown, &change);
	request_write_json(&text, shown);
	text.len--;
	buf_printf(&text, ",\"changes\":[");
	fiber_append(&text, changes);
	buf_printf(&text, "]}");
	*command = reviews_add_command(
		request->actor,
		&(struct review_draft){request->token.person, scope_format(terms.scope, &scope),
				       terms.comment, text_in(preview, "id"),
				       json_is_true(json_object_get(preview, "needs_force")),
				       reader_of_buf(&summary), reader_of_buf(&text),
				       reader_of_buf(&change)});
	buf_free(&summary);
	buf_free(&text);
	buf_free(&scope);
	buf_free(&change);
}

bool asking_wrap(struct http_request *request, struct change_terms terms, struct reader changes,
		 struct buf *command)
{
	struct outcome outcome = {0};
	json_t *shown = change_show(request_model(request), command, terms, &outcome);
	bool ok = request_accept(request, &outcome);

	outcome_free(&outcome);
	if (ok && !json_array_size(json_object_get(shown, "actions"))) {
		request_reply_json(request, MHD_HTTP_OK,
				   json_pack("{sb s[]}", "applied", false, "changes"));
		ok = false;
	}
	if (ok)
		wrap(request, terms, shown, changes, command);
	request_discard_json(shown);
	return ok &&
	       (command->len <= COMMAND_MAX - MIB ||
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "the change and its preview are more than a review holds; split it"));
}

void asking_reply(struct http_request *request, unsigned status, uint64_t id)
{
	struct buf text = {0};

	if (!reviews_write(&request_model(request)->state, id, &text)) {
		request_fail_at(request, MHD_HTTP_NOT_FOUND, "id", "there is no review %" PRIu64,
				id);
		return;
	}
	buf_u8(&text, '\n');
	request_reply_bytes(request, status, "application/json", &text);
}
