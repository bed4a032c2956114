#include "cdcctl/base/client.h"

#include <strings.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/secret.h"
#include "common/text.h"

#define CONNECT_TIMEOUT_SECONDS 3L
#define SILENCE_SECONDS 60L
#define PROBE_SECONDS 1L
/* After so long without a byte the node is asked whether it is alive, and has as long to say so. */
#define SUSPICION_SECONDS 3L
#define SUSPICION_ALONE_SECONDS 10L
/* For how long a write whose answer was lost is sent again: longer than an election takes. */
#define RESENDING_MS 10000
#define RESEND_PAUSE_US 100000

struct sink {
	CURL *curl;
	FILE *stream;
	struct answer *answer;
	struct client *client;
	curl_off_t moved; /* bytes, both ways */
	uint64_t heard_ms;
};

static bool try_endpoint(struct client *client, const char *endpoint, const struct call *call,
			 struct answer *answer, struct error *error);

void client_escape(struct buf *out, const char *text)
{
	char *escaped = mem_check(curl_easy_escape(NULL, text, 0));

	buf_printf(out, "%s", escaped);
	curl_free(escaped);
}

static size_t receive(char *bytes, size_t one, size_t len, void *context)
{
	struct sink *sink = context;

	curl_easy_getinfo(sink->curl, CURLINFO_RESPONSE_CODE, &sink->answer->status);
	if (!sink->stream || sink->answer->status != 200) {
		buf_append(&sink->answer->bytes, bytes, len);
		return len;
	}
	len = fwrite(bytes, 1, len, sink->stream);
	return fflush(sink->stream) == 0 ? len : 0;
}

static struct curl_slist *add_header(struct curl_slist *headers, const char *start,
				     const char *value)
{
	struct buf line = {0};

	if (!value || !value[0])
		return headers;
	buf_printf(&line, "%s%.*s", start, (int)strcspn(value, "\r\n"), value);
	headers = mem_check(curl_slist_append(headers, buf_text(&line)));
	buf_free(&line);
	return headers;
}

/* For plain HTTP. It judges the address itself, whatever name or spelling has led to it. */
static curl_socket_t open_on_loopback(void *context, curlsocktype purpose, struct curl_sockaddr *to)
{
	struct client *client = context;
	struct ip ip = endpoint_from_socket(&to->addr).ip;

	if (ip_is_loopback(&ip) || ip_is_wildcard(&ip))
		return socket(to->family, to->socktype, to->protocol);
	client->kept_in = true;
	return CURL_SOCKET_BAD;
}

static void set_security(struct client *client, const char *url)
{
	client->kept_in = false;
	if (strncasecmp(url, "https://", strlen("https://")) != 0) {
		curl_easy_setopt(client->curl, CURLOPT_OPENSOCKETFUNCTION, open_on_loopback);
		curl_easy_setopt(client->curl, CURLOPT_OPENSOCKETDATA, client);
	}
	curl_easy_setopt(client->curl, CURLOPT_PROTOCOLS_STR, "http,https");
	if (client->ca_file)
		curl_easy_setopt(client->curl, CURLOPT_CAINFO, client->ca_file);
	if (client->pin)
		curl_easy_setopt(client->curl, CURLOPT_PINNEDPUBLICKEY, client->pin);
	/* A pin names the key itself, and then no authority is needed to vouch for it. */
	if (client->pin && !client->ca_file) {
		curl_easy_setopt(client->curl, CURLOPT_SSL_VERIFYPEER, 0L);
		curl_easy_setopt(client->curl, CURLOPT_SSL_VERIFYHOST, 0L);
	}
}

/* Of the last answer; "" if it has none. */
static const char *header_of(const struct client *client, const char *name)
{
	struct curl_header *header;

	return curl_easy_header(client->curl, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK
		       ? header->value
		       : "";
}

/* With a handle of its own. Any failure but silence is left for the request itself to explain. */
/* NOLINTNEXTLINE(misc-no-recursion): a call with a limit makes no probe */
static bool is_frozen(const struct client *client, long seconds)
{
	struct client prober = {client->endpoints, client->ca_file, client->pin,
				.curl = mem_check(curl_easy_init())};
	uint64_t start_ms = clock_steady_ms();
	struct answer answer = {0};

	try_endpoint(&prober, client->endpoints.items[client->current],
		     &(struct call){"GET", "/healthz", .anonymous = true, .limit_seconds = seconds},
		     &answer, &(struct error){0});

	bool frozen = !answer.status && clock_steady_ms() - start_ms >= (uint64_t)seconds * 900;
	answer_free(&answer);
	curl_easy_cleanup(prober.curl);
	return frozen;
}

static int watch_progress(void *context, curl_off_t down_total, curl_off_t down,
			  curl_off_t up_total, curl_off_t up)
{
	struct sink *sink = context;
	long seconds =
		sink->client->endpoints.len > 1 ? SUSPICION_SECONDS : SUSPICION_ALONE_SECONDS;

	if (down + up == sink->moved &&
	    clock_steady_ms() - sink->heard_ms < (uint64_t)seconds * 1000)
		return 0;
	if (down + up == sink->moved && is_frozen(sink->client, seconds))
		return 1;
	sink->moved = down + up;
	sink->heard_ms = clock_steady_ms();
	return 0;
}

static CURLcode perform(struct client *client, const char *url, const struct call *call,
			struct answer *answer)
{
	CURL *curl = client->curl;
	struct sink sink = {curl, call->stream, answer, client, .heard_ms = clock_steady_ms()};
	struct curl_slist *headers =
		add_header(NULL, "Authorization: Bearer ", call->anonymous ? NULL : client->token);
	struct buf body = {0};

	headers = add_header(headers, "Lock-Token: ", call->lock_token);
	headers = add_header(headers, "If-Match: ", call->if_match);
	headers = add_header(headers, "If-None-Match: ", call->create_only ? "*" : NULL);
	headers = add_header(headers, "Idempotency-Key: ", call->key);
	curl_easy_reset(curl);
	curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, client->failure);
	/* When an old connection turns out dead, libcurl would send the request again unasked. */
	curl_easy_setopt(curl, CURLOPT_FRESH_CONNECT, call->key ? 1L : 0L);
	curl_easy_setopt(curl, CURLOPT_TIMEOUT, call->limit_seconds);
	if (call->body) {
		json_write(&body, call->body);
		headers = add_header(headers, "Content-Type: ", "application/json");
		curl_easy_setopt(curl, CURLOPT_POSTFIELDS, buf_text(&body));
	}
	set_security(client, url);
	curl_easy_setopt(curl, CURLOPT_URL, url);
	curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
	curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, call->method);
	curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
	curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, CONNECT_TIMEOUT_SECONDS);
	curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
	curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME,
			 call->stream || call->limit_seconds ? 0L : SILENCE_SECONDS);
	curl_easy_setopt(curl, CURLOPT_NOPROGRESS, call->limit_seconds ? 1L : 0L);
	curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, watch_progress);
	curl_easy_setopt(curl, CURLOPT_XFERINFODATA, &sink);
	curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
	curl_easy_setopt(curl, CURLOPT_WRITEDATA, &sink);
	/* The token must not travel through a proxy that the environment names for the web. */
	curl_easy_setopt(curl, CURLOPT_PROXY, "");
	CURLcode code = curl_easy_perform(curl);
	curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &answer->status);
	curl_slist_free_all(headers);
	buf_free(&body);
	return code;
}

/* For an endpoint without one: https, unless a node answers plainly there, which is on loopback. */
static const char *find_scheme(struct client *client, const char *endpoint, int len,
			       long limit_seconds)
{
	struct answer answer = {0};
	struct buf url = {0};

	buf_printf(&url, "http://%.*s/healthz", len, endpoint);
	perform(client, buf_text(&url),
		&(struct call){"GET", .anonymous = true, .limit_seconds = limit_seconds}, &answer);
	answer.json = json_loads(buf_text(&answer.bytes), 0, NULL);
	bool plain = json_object_get(answer.json, "node");
	answer_free(&answer);
	buf_free(&url);
	return plain ? "http://" : "https://";
}

static const char *explain_failure(const struct client *client, CURLcode code)
{
	if (client->kept_in)
		return ": plain HTTP would carry the token in clear, and is for loopback only; use "
		       "https://";
	if (code == CURLE_SSL_PINNEDPUBKEYNOTMATCH)
		return "; the node's key is none of those of --pin";
	if (code != CURLE_PEER_FAILED_VERIFICATION)
		return "";
	if (strstr(client->failure, "subject name"))
		return "; the certificate is trusted, but is not for this name. Dial one that it "
		       "has, or --pin its key";
	if (strstr(client->failure, "expired") || strstr(client->failure, "not yet valid"))
		return "; renew the certificate, or check this machine's clock";
	return client->ca_file ? "; --cacert does not have this certificate or its authority. The "
				 "node may have a newer api.crt"
			       : "; give --cacert the node's api.crt, or --pin its pin";
}

/* Returns whether the endpoint gave an answer that another would give too. */
static bool try_endpoint(struct client *client, const char *endpoint, const struct call *call,
			 struct answer *answer, struct error *error)
{
	int len = (int)strlen(endpoint);
	struct buf url = {0};

	answer_free(answer);
	len -= len && endpoint[len - 1] == '/';
	buf_printf(&url, "%s%.*s%s",
		   strstr(endpoint, "://")
			   ? ""
			   : find_scheme(client, endpoint, len, call->limit_seconds),
		   len, endpoint, call->path);
	CURLcode code = perform(client, buf_text(&url), call, answer);
	buf_free(&url);
	if (code != CURLE_OK) {
		error_format(error, "%s: %s%s", endpoint,
			     code == CURLE_ABORTED_BY_CALLBACK ? "the node has stopped answering"
			     : code == CURLE_PEER_FAILED_VERIFICATION ? client->failure
								      : curl_easy_strerror(code),
			     explain_failure(client, code));
		/* What was streamed cannot be taken back. */
		bool begun = call->stream && answer->status == 200;
		long sent = 0;
		curl_easy_getinfo(client->curl, CURLINFO_REQUEST_SIZE, &sent);
		answer->undecided = sent > 0;
		answer->status = 0;
		return begun;
	}
	answer->json = json_loads(buf_text(&answer->bytes), 0, NULL);
	const char *detail = json_string_value(json_object_get(answer->json, "detail"));
	error_format(error, "%s (HTTP %ld)", detail ? detail : "unexpected answer", answer->status);
	text_copy(answer->etag, sizeof(answer->etag), header_of(client, "ETag"));
	answer->undecided =
		answer->status > 500 && !json_is_false(json_object_get(answer->json, "may_apply"));
	return answer->status <= 500;
}

static const char *current_endpoint(const struct client *client)
{
	return client->endpoints.items[client->current];
}

static void turn_to_next(struct client *client)
{
	client->current = (client->current + 1) % client->endpoints.len;
	client->has_answered = false;
}

/* If all seem frozen, it comes round to the first again, which then gets more time. */
static void skip_frozen(struct client *client)
{
	for (size_t tries = 0; client->endpoints.len > 1 && tries < client->endpoints.len &&
			       !client->has_answered && is_frozen(client, PROBE_SECONDS);
	     tries++)
		turn_to_next(client);
}

/* Whether the node is ready, and knows every write that was sent since then. */
static bool remembers_since(struct client *client, uint64_t sent_ms)
{
	const struct call probe = {"GET", "/readyz", .anonymous = true, .limit_seconds = 1};
	struct answer answer = {0};
	uint64_t window = 0;

	try_endpoint(client, current_endpoint(client), &probe, &answer, &(struct error){0});
	bool remembers =
		answer.status == 200 &&
		text_to_u64(header_of(client, "Idempotency-Window"), UINT32_MAX, &window) &&
		window * 1000 > clock_steady_ms() - sent_ms;
	answer_free(&answer);
	return remembers;
}

/* These two refusals come before the key is looked up, so say nothing of the first try. */
static bool settles(const struct answer *answer)
{
	return answer->status != 401 && answer->status != 429;
}

static void resend(struct client *client, const struct call *call, uint64_t sent_ms,
		   struct answer *answer, struct error *error)
{
	for (uint64_t until = clock_steady_ms() + RESENDING_MS; clock_steady_ms() < until;
	     usleep(RESEND_PAUSE_US)) {
		turn_to_next(client);
		if (!remembers_since(client, sent_ms) ||
		    !try_endpoint(client, current_endpoint(client), call, answer, error))
			continue;
		if (settles(answer))
			return;
		break;
	}
	answer_free(answer);
	(void)FAIL_IN(error, "the outcome is not known, so check before you try again: ");
}

bool client_call(struct client *client, const struct call *call, struct answer *answer,
		 struct error *error)
{
	char key[SECRET_TEXT_SIZE];
	struct call own = *call;

	*answer = (struct answer){0};
	if (!client->curl)
		client->curl = mem_check(curl_easy_init());
	if (strcmp(call->method, "GET") != 0 && !call->anonymous && !call->dry_run) {
		secret_generate(key);
		own.key = key;
	}
	for (size_t tries = 0; tries < client->endpoints.len; tries++, turn_to_next(client)) {
		skip_frozen(client);

		uint64_t sent_ms = clock_steady_ms();
		client->has_answered =
			try_endpoint(client, current_endpoint(client), &own, answer, error);
		if (client->has_answered)
			break;
		if (own.key && answer->undecided) {
			resend(client, &own, sent_ms, answer, error);
			break;
		}
	}
	bool ok = answer->status / 100 == 2;
	client->refusal = ok ? 0 : answer->status && answer->status <= 500 ? answer->status : 503;
	return ok;
}

bool client_list(struct client *client, const char *path, struct answer *answer,
		 struct error *error)
{
	return client_list_some(client, path, SIZE_MAX, answer, error);
}

bool client_list_some(struct client *client, const char *path, size_t pages, struct answer *answer,
		      struct error *error)
{
	bool ok = client_call(client, &(struct call){"GET", path}, answer, error);

	for (const char *cursor;
	     ok && --pages &&
	     (cursor = json_string_value(json_object_get(answer->json, "next")));) {
		struct answer page;
		struct buf more = {0};

		buf_printf(&more, "%s%ccursor=", path, strchr(path, '?') ? '&' : '?');
		client_escape(&more, cursor);
		ok = client_call(client, &(struct call){"GET", buf_text(&more)}, &page, error);
		json_array_extend(json_object_get(answer->json, "items"),
				  json_object_get(page.json, "items"));
		json_t *next = json_object_get(page.json, "next");
		json_object_set(answer->json, "next", next ? next : json_null());
		answer_free(&page);
		buf_free(&more);
	}
	return ok;
}

void client_close(struct client *client)
{
	curl_easy_cleanup(client->curl);
	vec_free(&client->endpoints);
}

void answer_free(struct answer *answer)
{
	buf_free(&answer->bytes);
	json_decref(answer->json);
	*answer = (struct answer){0};
}
