#include "api/http/repeat.h"

#include <gnutls/crypto.h>

#include "api/http/bearer.h"
#include "common/hex.h"
#include "common/text.h"
#include "store/command_table.h"

#define KEY_MAX 255

bool repeat_is_in_force(const struct http_request *request)
{
	return command_check_in_force(request_model(request), COMMAND_REQUEST,
				      &(struct outcome){0});
}

/* Appends the token and the key. The draft has the key in quotes, and most clients send it bare. */
static bool read_key(const struct http_request *request, struct buf *out)
{
	const char *key = request_header(request, REPEAT_HEADER);
	size_t len = strlen(key), quoted = len >= 2 && key[0] == '"' && key[len - 1] == '"';

	buf_str(out, bearer_secret(request));
	buf_append(out, key + quoted, len - 2 * quoted);
	return len > 2 * quoted && len - 2 * quoted <= KEY_MAX;
}

static void hash(uint8_t out[SECRET_HASH_SIZE], const struct buf *bytes)
{
	if (gnutls_hash_fast(GNUTLS_DIG_SHA256, bytes->data, bytes->len, out) != 0)
		abort();
}

static void write_target(struct buf *out, const struct http_request *request)
{
	char *query = mem_check(json_dumps(request->query, JSON_COMPACT | JSON_SORT_KEYS));

	buf_str(out, request->route->id);
	for (size_t i = 0; i < ROUTE_NAMES_MAX; i++)
		buf_str(out, request->names[i] ? request->names[i] : "");
	buf_blob(out, query, strlen(query));
	free(query);
}

/* The token is hashed in, since a body may hold keys that must not be open to guessing. */
static void take_fingerprint(struct http_request *request, const struct buf *key)
{
	static const char *const headers[] = {"Lock-Token", "If-Match", "If-None-Match"};
	struct reader body = reader_of_buf(&request->upload);
	struct buf head = {0};
	gnutls_hash_hd_t sum;

	buf_blob(&head, key->data, key->len);
	write_target(&head, request);
	for (size_t i = 0; i < ARRAY_LEN(headers); i++) {
		const char *value = request_header(request, headers[i]);

		buf_blob(&head, value, value ? strlen(value) : 0);
	}
	if (gnutls_hash_init(&sum, GNUTLS_DIG_SHA256) != 0)
		abort();
	gnutls_hash(sum, head.data, head.len);
	for (size_t len; (len = MIN_OF(body.left, 256 * KIB)); fiber_yield())
		gnutls_hash(sum, reader_take(&body, len), len);
	gnutls_hash_deinit(sum, request->repeat.fingerprint);
	buf_free(&head);
}

bool repeat_identify(struct http_request *request)
{
	struct buf key = {0};

	if (request->dry_run || !request_header(request, REPEAT_HEADER) ||
	    !router_takes(request->route, REPEAT_HEADER))
		return true;

	bool ok = read_key(request, &key);
	request->keyed = ok && repeat_is_in_force(request);
	if (request->keyed) {
		hash(request->repeat.key, &key);
		take_fingerprint(request, &key);
		secret_random(request->repeat.nonce, sizeof(request->repeat.nonce));
	}
	buf_free(&key);
	return ok || request_fail_at(request, MHD_HTTP_BAD_REQUEST, REPEAT_HEADER,
				     "must be 1 to %d characters, such as a UUID", KEY_MAX);
}

void repeat_make_secret(struct http_request *request)
{
	uint8_t mac[SECRET_HASH_SIZE];
	struct buf key = {0}, hex = {0};

	if (!request->keyed) {
		secret_generate(request->secret);
		return;
	}
	read_key(request, &key);
	if (gnutls_hmac_fast(GNUTLS_MAC_SHA256, key.data, key.len, request->repeat.nonce,
			     sizeof(request->repeat.nonce), mac) != 0)
		abort();
	hex_append(&hex, mac, sizeof(mac));
	text_copy(request->secret, sizeof(request->secret), buf_text(&hex));
	buf_free(&key);
	buf_free(&hex);
}

struct buf repeat_note(const struct http_request *request, size_t room)
{
	const struct repeat_answer *prepared = &request->prepared;
	bool cut = prepared->body.len > MIN_OF(room, REPEAT_ANSWER_MAX);
	struct buf note = {0};

	write_target(&note, request);
	buf_str(&note, request->subject);
	buf_u16(&note, (uint16_t)prepared->status);
	buf_str(&note, prepared->etag);
	buf_u8(&note, cut);
	if (!cut)
		fiber_append(&note, reader_of_buf(&prepared->body));
	return note;
}

/* The answer goes through the route's own code, with a request that has no connection. */
void repeat_render(void *api, struct reader note, const struct outcome *outcome,
		   struct repeat_answer *answer)
{
	struct http_request request = {api, .rendered = answer};

	request.route = router_by_id(request.api->routes, reader_str(&note));
	for (size_t i = 0; i < ROUTE_NAMES_MAX; i++)
		request.names[i] = (char *)reader_str(&note);

	struct reader query = reader_blob(&note);
	request.query = json_loadb((const char *)query.at, query.left, 0, NULL);
	text_copy(request.subject, sizeof(request.subject), reader_str(&note));
	request.prepared.status = reader_u16(&note);
	text_copy(request.prepared.etag, sizeof(request.prepared.etag), reader_str(&note));
	answer->cut = reader_u8(&note) && outcome->code == OUTCOME_OK;
	buf_append(&request.prepared.body, note.at, note.left);
	if (request.route)
		request_conclude(&request, outcome);
	json_decref(request.query);
	buf_free(&request.prepared.body);
}

void repeat_reply(struct http_request *request)
{
	struct repeat_answer first = {0};

	repeats_recall(&request_model(request)->repeats, &request->repeat, &first);
	if (!first.status)
		first = (struct repeat_answer){MHD_HTTP_OK, .cut = true};
	if (first.cut) {
		request_reply_omission(request, first.status);
	} else if (request->route->gives_secret && first.status < MHD_HTTP_MULTIPLE_CHOICES) {
		repeat_make_secret(request);
		request_reply_json(
			request, first.status,
			json_loadb((const char *)first.body.data, first.body.len, 0, NULL));
	} else {
		request_reply_stored(request, &first);
	}
	request_add_header(request, "Idempotent-Replayed", "true");
	buf_free(&first.body);
}

void repeat_add_window(struct http_request *request)
{
	const struct cluster *cluster = request->api->cluster;
	char text[24];

	if (!life_has_state(cluster->life) || !repeat_is_in_force(request))
		return;
	snprintf(text, sizeof(text), "%llu",
		 (unsigned long long)repeats_window_ms(&cluster->model.repeats,
						       cluster_clock(cluster)) /
			 1000);
	request_add_header(request, "Idempotency-Window", text);
}
