/* The zoning routes that write. Each checks what needs no state, and makes one command. */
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
	const char *token =
		request->secret[0] ? request->secret : request_header(request, "Lock-Token");
	uint8_t hash[SECRET_HASH_SIZE];

	zoning.originator = zones_originator(request);
	zoning.name = request->names[0];
	zoning.zone = request->names[1];
	zoning.if_match = request_header(request, MHD_HTTP_HEADER_IF_MATCH);
	zoning.if_none_match = request_header(request, MHD_HTTP_HEADER_IF_NONE_MATCH);
	zoning.force = request_flag(request, "force");
	if (token) {
		secret_hash(hash, token);
		zoning.token_hash = hash;
	}
	return zoning_command(request->actor, &zoning);
}

static void submit(struct http_request *request, struct zoning_request zoning, cluster_done done)
{
	struct buf command = build(request, zoning);

	fiber_yield();
	submit_change(request, &command, done);
}

/* Submits payload if it was read without error. Takes payload. */
static void submit_payload(struct http_request *request, enum zoning_op op, struct buf *payload,
			   bool ok, const struct error *error, cluster_done done)
{
	if (ok && payload->len > ZONEGROUP_PACKED_MAX)
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "this is more than a ZoneGroup holds");
	else if (request_check(request, ok, error))
		submit(request, (struct zoning_request){op, .payload = reader_of_buf(payload)},
		       done);
	buf_free(payload);
}

static unsigned status_of(const struct outcome *outcome)
{
	return outcome->created ? MHD_HTTP_CREATED : MHD_HTTP_OK;
}

static void alias_put(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (request_accept(request, outcome))
		zones_reply_alias(request, status_of(outcome),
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

	submit_payload(request, ZONING_PUT_ALIAS, &members, ok, &error, alias_put);
}

void zones_delete_alias(struct http_request *request)
{
	if (check_alias_name(request))
		submit(request, (struct zoning_request){ZONING_DELETE_ALIAS},
		       request_reply_outcome);
}

static void configured(void *context, const struct outcome *outcome)
{
	if (request_accept(context, outcome))
		zones_reply_summary(context, status_of(outcome), zones_find(context),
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
	submit_payload(request, ZONING_PUT_GROUP, &packed, ok, &error, configured);
}

void zones_delete_group(struct http_request *request)
{
	if (zones_check_names(request))
		submit(request, (struct zoning_request){ZONING_DELETE_GROUP},
		       request_reply_outcome);
}

void zones_put_zone(struct http_request *request)
{
	struct buf packed = {0};
	struct error error;

	if (zones_check_names(request))
		submit_payload(
			request, ZONING_PUT_ZONE, &packed,
			zone_json_read_zone(&packed, request->body, request->names[1], &error),
			&error, configured);
}

void zones_delete_zone(struct http_request *request)
{
	if (zones_check_names(request))
		submit(request, (struct zoning_request){ZONING_DELETE_ZONE}, configured);
}

static void add_members(struct http_request *request, enum zoning_op op, cluster_done done)
{
	json_t *list = json_pack(json_is_array(request->body) ? "{sO}" : "{s[O]}", "members",
				 request->body);
	struct buf members = {0};
	struct error error;
	bool ok = (op == ZONING_ADD_TO_ALIAS ? zone_json_read_alias
					     : zone_json_read_members)(&members, list, &error);

	json_decref(list);
	submit_payload(request, op, &members, ok, &error, done);
}

/* The member's fields are in the query. */
static void remove_member(struct http_request *request, enum zoning_op op, cluster_done done)
{
	static const char *const numbers[] = {"port", "portid"};
	static const char *const terms[] = {"originator", "dry_run", "preview", "comment"};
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
	submit_payload(request, op, &packed, zone_json_read_member(&packed, member, &error), &error,
		       done);
	json_decref(member);
}

void zones_add_members(struct http_request *request)
{
	if (zones_check_names(request))
		add_members(request, ZONING_ADD_MEMBERS, configured);
}

void zones_remove_member(struct http_request *request)
{
	if (zones_check_names(request))
		remove_member(request, ZONING_REMOVE_MEMBERS, configured);
}

void zones_add_to_alias(struct http_request *request)
{
	if (check_alias_name(request))
		add_members(request, ZONING_ADD_TO_ALIAS, alias_put);
}

void zones_remove_from_alias(struct http_request *request)
{
	if (check_alias_name(request))
		remove_member(request, ZONING_REMOVE_FROM_ALIAS, alias_put);
}

static void copy_zone(struct http_request *request, enum zoning_op op)
{
	struct buf payload = {0};
	const char *name = "";
	struct error error;

	if (!zones_check_names(request))
		return;

	bool ok = json_expect_fields(request->body, "name", &error) &&
		  json_require(request->body, "name", &error) &&
		  json_get_string(request->body, "name", &name, &error) &&
		  (packed_check_name(name, ZONE_NAME_MAX, &error) || FAIL_IN_FIELD(&error, "name"));
	buf_str(&payload, name);
	submit_payload(request, op, &payload, ok, &error, configured);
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
		submit(request, (struct zoning_request){ZONING_DISCARD}, configured);
}

static void activated(void *context, const struct outcome *outcome)
{
	if (request_accept(context, outcome))
		zones_reply_summary(context, MHD_HTTP_OK, zones_find(context), ZONE_DB_ACTIVE,
				    outcome->data);
}

static void change_active(struct http_request *request, struct zoning_request zoning,
			  cluster_done done)
{
	if (!zones_check_names(request))
		return;

	struct buf command = build(request, zoning);
	submit_guarded(request, &command, done);
}

void zones_activate(struct http_request *request)
{
	change_active(request, (struct zoning_request){ZONING_ACTIVATE}, activated);
}

void zones_deactivate(struct http_request *request)
{
	change_active(request, (struct zoning_request){ZONING_DEACTIVATE}, request_reply_outcome);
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
		change_active(
			request,
			(struct zoning_request){configured_too ? ZONING_UNDO : ZONING_ROLLBACK,
						.number = generation},
			activated);
}

static void leased(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (!request_accept(request, outcome))
		return;
	json_t *lock = locks_describe(zones_find(request));
	if (request->secret[0])
		json_object_set_new(lock, "token", json_string(request->secret));
	json_object_set(lock, "warnings", outcome->data);
	request_reply_json(request, status_of(outcome), lock);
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
		submit(request, (struct zoning_request){op, .number = seconds}, leased);
}

void zones_lock(struct http_request *request)
{
	secret_generate(request->secret);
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
		submit(request, (struct zoning_request){op}, request_reply_outcome);
}
