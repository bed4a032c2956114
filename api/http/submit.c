#define SUBMIT_IMPLEMENTATION
#include "api/http/submit.h"

#include <malloc.h>

#include "api/http/asking.h"
#include "api/http/bearer.h"
#include "api/http/examine.h"
#include "api/http/repeat.h"
#include "common/assert.h"
#include "common/clock.h"
#include "store/basis.h"
#include "store/command_table.h"
#include "store/request.h"

#define LARGE_EXAMINATION_MS 100
#define SETTLE_TIMEOUT_MS 400
/* An answer about who is connected may be a little old, and must not wait long for a dead node. */
#define INQUIRY_SETTLE_MS 100
/* A write that others overtake is worked out again, until both of these are used up. */
#define TRIES_MIN 3
#define TRYING_MS 10000
/* What the wrapping of a command takes at most, beside its basis and a prepared answer. */
#define WRAPPING_BYTES MIB

static void examine(void *context)
{
	struct http_request *request = context;
	uint64_t started = clock_steady_ms();

	request->done(request, &(struct outcome){0});
	/* A large preview frees its memory into this thread's arena, which no other thread uses. */
	if (clock_steady_ms() - started > LARGE_EXAMINATION_MS) {
		fiber_yield();
		malloc_trim(0);
	}
}

static void cleared_to_examine(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (request_accept(request, outcome) && bearer_confirm(request))
		examine_request(request, examine);
}

static void settled_to_examine(void *request, const json_t *answers)
{
	cluster_read(((struct http_request *)request)->api->cluster, cleared_to_examine, request);
}

void submit_examine(struct http_request *request, proposal_done work)
{
	request->done = work;
	if (!request->dry_run)
		questions_note_write(request->api->cluster);
	query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, SETTLE_TIMEOUT_MS,
		    settled_to_examine, request);
}

void submit_inquiry(struct http_request *request, proposal_done work)
{
	request->done = work;
	if (request_barrier(request) == BARRIER_LOCAL)
		examine_request(request, examine);
	else
		query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, INQUIRY_SETTLE_MS,
			    settled_to_examine, request);
}

static void preview(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct outcome outcome = {0};
	struct change change;
	json_t *report = NULL;

	change_begin_preview(&change, request_model(request));
	if (!request->command.len || change_try(&change, &request->command, &outcome))
		report = change_report(&change);
	change_end_preview(&change);
	if (request_accept(request, &outcome))
		request_reply_json(request, MHD_HTTP_OK, report);
	outcome_free(&outcome);
}

/* A dry run gets here only if a route is marked previewable and its handler makes no preview. */
static bool may_change(struct http_request *request)
{
	return !request->dry_run ||
	       request_fail(request, MHD_HTTP_INTERNAL_SERVER_ERROR,
			    "this request cannot be previewed; nothing was changed");
}

static struct command head_of(const struct buf *bytes)
{
	struct command command;

	command_decode(&command, reader_of_buf(bytes));
	return command;
}

/* A node of the last release would stop at a command that it does not know. */
bool submit_is_in_force(struct http_request *request, enum command_type type)
{
	struct outcome outcome = {0};

	command_check_in_force(request_model(request), type, &outcome);
	return request_accept(request, &outcome);
}

void submit_rest_on(struct http_request *request, json_t *basis)
{
	json_decref(request->basis);
	request->basis = basis;
	request->basis_hash = basis_hash(request_model(request), basis, request->token.scope);
}

/* Takes command. A claim only reserves the key, for work that is done outside the log. */
static void send_to_log(struct http_request *request, struct buf *command, bool claims,
			proposal_done done)
{
	struct buf note = {0};

	request->logged = !claims;
	if (request->keyed && !claims)
		note = repeat_note(
			request, COMMAND_MAX - MIN_OF(command->len + WRAPPING_BYTES, COMMAND_MAX));
	if (request->route->access != ACCESS_PUBLIC && repeat_is_in_force(request))
		*command = request_command(
			request->actor,
			&(struct request_terms){
				request->token.hash, request->keyed ? &request->repeat : NULL,
				reader_of_buf(&note), request->basis, request->basis_hash},
			command);
	buf_free(&note);
	cluster_submit(request->api->cluster, command, done, request);
}

static bool tries_again(struct http_request *request)
{
	uint64_t now = uv_now(request->api->cluster->loop);

	if (!request->tries++)
		request->first_try_ms = now;
	if (request->tries >= TRIES_MIN && now - request->first_try_ms >= TRYING_MS)
		return false;
	request->logged = false;
	json_decref(request->basis);
	request->basis = NULL;
	buf_free(&request->prepared.body);
	request->prepared = (struct repeat_answer){0};
	request_run_after_barrier(request);
	return true;
}

static void applied(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	request->logged = true;
	if (outcome->code == OUTCOME_REPEATED)
		repeat_reply(request);
	else if (outcome->code != OUTCOME_OVERTAKEN || !tries_again(request))
		request_conclude(request, outcome);
}

void submit_plain(struct http_request *request, struct buf *command)
{
	if (may_change(request) && submit_is_in_force(request, head_of(command).type))
		send_to_log(request, command, false, applied);
	else
		buf_free(command);
}

static void send_nothing(struct http_request *request, bool claims, proposal_done done)
{
	struct buf command = command_begin(COMMAND_NOTHING, ACTOR_SELF);

	send_to_log(request, &command, claims, done);
}

void submit_prepared(struct http_request *request)
{
	send_nothing(request, false, applied);
}

/* What is done is done, even if this node can no longer put its answer in the log. */
static void recorded(void *request, const struct outcome *outcome)
{
	applied(request, outcome->code == OUTCOME_REPEATED ? outcome : &(struct outcome){0});
}

static void reconfigured(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;
	struct repeat_answer answer = {0};

	if (!request->keyed || outcome->code != OUTCOME_OK ||
	    life_has_left(request->api->cluster->life)) {
		applied(request, outcome);
		return;
	}
	request->rendered = &answer;
	request_conclude(request, outcome);
	request->rendered = NULL;
	request->prepared = answer;
	send_nothing(request, false, recorded);
}

/* Work outside the log is judged by a command that does nothing else. */
static void claim(struct http_request *request, proposal_done done)
{
	if (!may_change(request))
		return;
	if (repeat_is_in_force(request))
		send_nothing(request, true, done);
	else
		done(request, &(struct outcome){0});
}

/* Whether the request is to go on. If its key was claimed before, the first has no answer yet. */
static bool is_claimed(struct http_request *request, const struct outcome *outcome)
{
	request->tries = request->keyed && !outcome->created;
	if (outcome->code != OUTCOME_OK)
		applied(request, outcome);
	return outcome->code == OUTCOME_OK;
}

static void claimed_to_transfer(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;
	const char *node = json_string_value(request->kept);

	if (!is_claimed(request, outcome))
		return;
	/* A second transfer to any node would move leadership twice. */
	if (request->tries && !node)
		reconfigured(request, outcome);
	else
		reconfigure_transfer(request->api->cluster, node, reconfigured, request);
}

void submit_transfer(struct http_request *request, const char *node)
{
	request->kept = node ? json_string(node) : NULL;
	claim(request, claimed_to_transfer);
}

/* If this fails, the leader forgets the node by itself a moment later. */
static void forgotten(void *request, const struct outcome *outcome)
{
	reconfigured(request, &(struct outcome){0});
}

static void removed(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;
	struct cluster *cluster = request->api->cluster;

	if (outcome->code != OUTCOME_OK && !(outcome->code == OUTCOME_NOT_FOUND && request->tries))
		reconfigured(request, outcome);
	else if (request->command.len && !life_has_left(cluster->life))
		cluster_submit(cluster, &request->command, forgotten, request);
	else
		forgotten(request, outcome);
}

static void claimed_to_remove(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;
	struct cluster *cluster = request->api->cluster;
	const char *node = json_string_value(request->kept);

	if (!is_claimed(request, outcome))
		return;
	for (size_t i = 0; i < cluster->status.member_count; i++)
		if (strcmp(cluster->status.members[i].address.name, node) == 0)
			request->command = nodes_command(COMMAND_NODE_REMOVE, request->actor,
							 cluster->status.members[i].id);
	reconfigure_remove(cluster, node, removed, request);
}

void submit_removal(struct http_request *request, const char *node)
{
	request->kept = json_string(node);
	claim(request, claimed_to_remove);
}

static bool check_emergency(struct http_request *request, const struct change_terms *terms)
{
	if (request_is_for_review(request))
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "emergency",
				       "makes the change at once, so it does not go with a review");
	if (!terms->comment[0])
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "comment",
				       "is needed in an emergency, to say why");
	return submit_is_in_force(request, COMMAND_REVIEW_ADD);
}

bool submit_read_terms(struct http_request *request, struct change_terms *terms)
{
	const char *previewed = request_query(request, "preview"),
		   *comment = request_query(request, "comment");

	*terms = (struct change_terms){request_flag(request, "force"), previewed ? previewed : "",
				       comment ? comment : "", request->token.scope,
				       request_flag(request, "emergency")};
	if (previewed && strlen(previewed) != PREVIEW_ID_SIZE - 1)
		return request_fail_at(request, MHD_HTTP_PRECONDITION_FAILED, "preview",
				       "is not the id of a preview");
	if (strlen(terms->comment) > CHANGE_COMMENT_MAX)
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "comment",
				       "is longer than %d bytes", CHANGE_COMMENT_MAX);
	return !terms->emergency || check_emergency(request, terms);
}

void submit_now(struct http_request *request, struct buf *command)
{
	struct change_terms terms;

	ASSERT(!request_is_for_review(request));
	if (!submit_read_terms(request, &terms) ||
	    !submit_is_in_force(request, head_of(command).type)) {
		buf_free(command);
		return;
	}
	if (terms.force || terms.preview[0] || request_query(request, "comment") || terms.scope)
		*command = change_with_terms(request->actor, terms, command);
	submit_plain(request, command);
}

void submit_for_review(struct http_request *request, struct buf *command, struct reader changes)
{
	struct buf own = buf_move(command);
	struct change_terms terms;

	if (submit_read_terms(request, &terms) && submit_is_in_force(request, COMMAND_REVIEW_ADD) &&
	    asking_wrap(request, terms, changes, &own))
		submit_plain(request, &own);
	buf_free(&own);
}

static void ask_for_review(void *context, const struct outcome *unused)
{
	struct http_request *request = context;

	submit_for_review(request, &request->command, (struct reader){0});
}

static void settled_to_submit(void *context, const json_t *answers)
{
	struct http_request *request = context;

	submit_now(request, &request->command);
}

/* The guard, and a preview's id, go by who is connected. So first every node reports that. */
static bool needs_reports(const struct http_request *request, const struct buf *command)
{
	struct command part;

	for (struct change_parts parts = change_parts_of(reader_of_buf(command));
	     change_next_part(&parts, &part);) {
		struct change_rules rules = command_rules(&part);

		if (!rules.keeps_pages &&
		    (rules.guarded || request_query(request, "preview") ||
		     request_model(request)->state.settings.guard_every_change))
			return true;
	}
	return false;
}

void submit_change(struct http_request *request, struct buf *command)
{
	request->command = buf_move(command);
	if (!request->dry_run)
		questions_note_write(request->api->cluster);
	if (request->dry_run)
		submit_examine(request, preview);
	else if (request_is_for_review(request))
		submit_examine(request, ask_for_review);
	else if (needs_reports(request, &request->command))
		query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, SETTLE_TIMEOUT_MS,
			    settled_to_submit, request);
	else
		submit_now(request, &request->command);
}
