/* The zoning routes that write. Each checks what needs no state, and makes one command. */
#include "api/http/repeat.h"
#include "api/http/submit.h"
#include "api/json/zone_json.h"
#include "api/routes/handlers.h"
#include "api/routes/zones.h"
#include "common/text.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"

#define LOCK_SECONDS_DEFAULT 60
/* So that what was read can be put again. */
#define GROUP_FIELDS                                                                               \
	"zones name originator key generation zone_count locked active differs_from_active"

/* Fills in what the path, the query and the headers say. */
static struct buf build(const struct http_request *request, struct zoning_request zoning)
{
	uint8_t hash[SECRET_HASH_SIZE];

	zoning.originator = zones_originator(request);
	zoning.name = request->names[0];
	zoning.zone = request->names[1];
	zoning.if_match = request_header(request, MHD_HTTP_HEADER_IF_MATCH);
	zoning.if_none_match = request_header(request, MHD_HTTP_HEADER_IF_NONE_MATCH);
	zoning.force = request_flag(request, "force");
	zoning.token_hash = request_lock_hash(request, hash);
	return zoning_command(request->actor, &zoning);
}

/* Takes edit. The headers that name a version are the edit's, and its result is what is activated.
 */
static struct buf with_activation(const struct http_request *request, struct buf *edit)
{
	uint8_t hash[SECRET_HASH_SIZE];
	struct buf bundle = command_begin(COMMAND_BUNDLE, request->actor),
		   activation = zoning_command(
			   request->actor,
			   &(struct zoning_request){ZONING_ACTIVATE, zones_originator(request),
						    request->names[0],
						    .token_hash = request_lock_hash(request, hash),
						    .force = request_flag(request, "force")});

	buf_blob(&bundle, edit->data, edit->len);
	buf_blob(&bundle, activation.data, activation.len);
	buf_free(edit);
	buf_free(&activation);
	return bundle;
}

static void submit(struct http_request *request, struct zoning_request zoning)
{
	struct buf command = build(request, zoning);

	if (request_flag(request, "activate"))
		command = with_activation(request, &command);
	fiber_yield();
	submit_change(request, &command);
}

/* Submits payload if it was read without error. Takes payload. */
static void submit_payload(struct http_request *request, enum zoning_op op, struct buf *payload,
			   bool ok, const struct error *error)
{
	if (ok && payload->len > ZONEGROUP_PACKED_MAX)
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "this is more than a ZoneGroup holds");
	else if (request_check(request, ok, error))
		submit(request, (struct zoning_request){op, .payload = reader_of_buf(payload)});
	buf_free(payload);
}

void zones_answer_alias(struct http_request *request, const struct outcome *outcome)
{
	zones_reply_alias(request, request_status_of(outcome),
			  aliases_find(&request_model(request)->zonedb, request->names[0]),
			  outcome->data);
}

static bool check_alias_name(struct http_request *request)
{
	struct error error;

	return request_check(request,
			     packed_check_name(request->names[0], ZONE_NAME_MAX, &error) ||
				     FAIL_IN_FIELD(&error, "name"),
			     &error);
}

void zones_put_alias(struct http_request *request)
{
	struct buf members = {0};
	struct error error;

	if (!check_alias_name(request))
		return;

	bool ok = json_expect_fields(request->body, "name members warnings", &error) &&
		  zone_json_check_echo(request->body, "name", request->names[0], &error) &&
		  zone_json_read_alias(&members, request->body, &error);

	submit_payload(request, ZONING_PUT_ALIAS, &members, ok, &error);
}

void zones_delete_alias(struct http_request *request)
{
	if (check_alias_name(request))
		submit(request, (struct zoning_request){ZONING_DELETE_ALIAS});
}

void zones_answer_config(struct http_request *request, const struct outcome *outcome)
{
	zones_reply_summary(request, request_status_of(outcome), zones_find(request),
			    ZONE_DB_CONFIG, outcome->data);
}

void zones_put_group(struct http_request *request)
{
	struct buf packed = {0};
	struct error error;

	if (!zones_check_names(request))
		return;
	packed_write_header(&packed, zones_originator(request), request->names[0]);
	bool ok = json_expect_fields(request->body, GROUP_FIELDS, &error) &&
		  zone_json_check_echo(request->body, "name", request->names[0], &error) &&
		  zone_json_check_echo(request->body, "originator", zones_originator(request),
				       &error) &&
		  zone_json_read_zones(&packed, request->body, &error);
	request_drop_body(request);
	submit_payload(request, ZONING_PUT_GROUP, &packed, ok, &error);
}

void zones_delete_group(struct http_request *request)
{
	if (zones_check_names(request))
		submit(request, (struct zoning_request){ZONING_DELETE_GROUP});
}

void zones_put_zone(struct http_request *request)
{
	struct buf packed = {0};
	struct error error;

	if (zones_check_names(request))
		submit_payload(
			request, ZONING_PUT_ZONE, &packed,
			zone_json_read_zone(&packed, request->body, request->names[1], &error),
			&error);
}

void zones_delete_zone(struct http_request *request)
{
	if (zones_check_names(request))
		submit(request, (struct zoning_request){ZONING_DELETE_ZONE});
}

static void add_members(struct http_request *request, enum zoning_op op)
{
	json_t *list = json_pack(json_is_array(request->body) ? "{sO}" : "{s[O]}", "members",
				 request->body);
	struct buf members = {0};
	struct error error;
	bool ok = (op == ZONING_ADD_TO_ALIAS ? zone_json_read_alias
					     : zone_json_read_members)(&members, list, &error);

	json_decref(list);
	submit_payload(request, op, &members, ok, &error);
}

/* The member's fields are in the query. */
static void remove_member(struct http_request *request, enum zoning_op op)
{
	static const char *const numbers[] = {"port", "portid"};
	static const char *const terms[] = {"originator", "dry_run",   "preview",  "comment",
					    "for_review", "emergency", "activate", "force"};
	json_t *member = json_copy(request->query);
	struct buf packed = {0};
	struct error error;
	uint64_t number;

	for (size_t i = 0; i < ARRAY_LEN(terms); i++)
		json_object_del(member, terms[i]);
	for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
		if (request_query(request, numbers[i]) &&
		    text_to_u64(request_query(request, numbers[i]), UINT32_MAX, &number))
			json_object_set_new(member, numbers[i], json_of_u64(number));
	submit_payload(request, op, &packed, zone_json_read_member(&packed, member, &error),
		       &error);
	json_decref(member);
}

void zones_add_members(struct http_request *request)
{
	if (zones_check_names(request))
		add_members(request, ZONING_ADD_MEMBERS);
}

void zones_remove_member(struct http_request *request)
{
	if (zones_check_names(request))
		remove_member(request, ZONING_REMOVE_MEMBERS);
}

void zones_add_to_alias(struct http_request *request)
{
	if (check_alias_name(request))
		add_members(request, ZONING_ADD_TO_ALIAS);
}

void zones_remove_from_alias(struct http_request *request)
{
	if (check_alias_name(request))
		remove_member(request, ZONING_REMOVE_FROM_ALIAS);
}

static void copy_zone(struct http_request *request, enum zoning_op op)
{
	struct buf payload = {0};
	const char *name = "";
	struct error error;

	if (!zones_check_names(request))
		return;

	bool ok =
		json_expect_fields(request->body, "name", &error) &&
		json_require(request->body, "name", &error) &&
		json_get_string(request->body, "name", &name, &error) &&
		(packed_check_name(name, ZONE_NAME_MAX, &error) || FAIL_IN_FIELD(&error, "name")) &&
		(!json_names_include(". ..", name) ||
		 FAIL_AT(&error, "name",
			 "must be more than dots, which mean something else in a URL"));
	buf_str(&payload, name);
	submit_payload(request, op, &payload, ok, &error);
}

void zones_rename(struct http_request *request)
{
	copy_zone(request, ZONING_RENAME_ZONE);
}

void zones_clone(struct http_request *request)
{
	copy_zone(request, ZONING_CLONE_ZONE);
}

void zones_discard(struct http_request *request)
{
	if (zones_check_names(request))
		submit(request, (struct zoning_request){ZONING_DISCARD});
}

void zones_answer_active(struct http_request *request, const struct outcome *outcome)
{
	zones_reply_summary(request, MHD_HTTP_OK, zones_find(request), ZONE_DB_ACTIVE,
			    outcome->data);
}

static void change_active(struct http_request *request, struct zoning_request zoning)
{
	if (zones_check_names(request))
		submit(request, zoning);
}

void zones_activate(struct http_request *request)
{
	change_active(request, (struct zoning_request){ZONING_ACTIVATE});
}

void zones_deactivate(struct http_request *request)
{
	change_active(request, (struct zoning_request){ZONING_DEACTIVATE});
}

void zones_roll_back(struct http_request *request)
{
	struct error error;
	uint32_t generation = 0;
	bool configured_too = false;

	if (request_check(
		    request,
		    json_expect_fields(request->body, "generation configured", &error) &&
			    json_get_bool(request->body, "configured", &configured_too, &error) &&
			    (configured_too || json_require(request->body, "generation", &error)) &&
			    json_get_uint(request->body, "generation", 1, UINT32_MAX, &generation,
					  &error),
		    &error))
		change_active(request, (struct zoning_request){configured_too ? ZONING_UNDO
									      : ZONING_ROLLBACK,
							       .number = generation});
}

void zones_answer_lock(struct http_request *request, const struct outcome *outcome)
{
	json_t *lock = locks_describe(zones_find(request));

	json_object_set(lock, "warnings", outcome->data);
	request_reply_json(request, request_status_of(outcome), lock);
}

static void lease(struct http_request *request, enum zoning_op op, uint32_t seconds)
{
	const json_t *body = request->body;
	struct error error;

	if (zones_check_names(request) &&
	    request_check(request,
			  !body || (json_expect_fields(body, "ttl_seconds", &error) &&
				    json_get_uint(body, "ttl_seconds", 1, LOCK_SECONDS_MAX,
						  &seconds, &error)),
			  &error))
		submit(request, (struct zoning_request){op, .number = seconds});
}

void zones_lock(struct http_request *request)
{
	repeat_make_secret(request);
	lease(request, ZONING_LOCK, LOCK_SECONDS_DEFAULT);
}

void zones_renew(struct http_request *request)
{
	lease(request, ZONING_RENEW, 0);
}

void zones_unlock(struct http_request *request)
{
	enum zoning_op op = request_flag(request, "force") ? ZONING_BREAK_LOCK : ZONING_UNLOCK;

	if (zones_check_names(request))
		submit(request, (struct zoning_request){op});
}
