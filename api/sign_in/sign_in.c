#include "api/sign_in/sign_in.h"

#include <pthread.h>
#include <stdatomic.h>
#include <strings.h>

#include "api/http/submit.h"
#include "api/sign_in/attempt.h"
#include "common/hex.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "common/text_check.h"
#include "common/text_fold.h"
#include "store/access/sign_ins.h"

/* Threads of their own, since a slow directory must not hold up the workers that write the log. */
#define ATTEMPTS_MAX 32
#define PER_ADDRESS_MAX 4
#define POLL_MS 20
/* Each server has a limit of its own. This one is for a resolver that hangs. */
#define DEADLINE_MS 280000
#define STATE_MAX 253
#define LOGGED_GROUPS_MAX 20
/* Every refusal takes this long, which slows guesses and hides whether the name exists. */
#define REFUSAL_MS 1000

static const char *const result_names[] = {"unavailable", "refused", "no_role", "challenged",
					   "accepted"};
METRIC_BY(results, METRIC_COUNTER, "cdcd_sign_ins_total", "Attempts to sign in as a person.",
	  "result", result_names);
enum result {
	RESULT_UNAVAILABLE,
	RESULT_REFUSED,
	RESULT_NO_ROLE,
	RESULT_CHALLENGED,
	RESULT_ACCEPTED
};

/* The thread owns the first four until it sets done. */
struct sign_in {
	struct attempt attempt;
	enum password_verdict verdict;
	const char *method;
	bool guessed; /* some server has refused it */
	atomic_bool done;

	struct api *api;
	struct http_request *request; /* NULL once it has been answered */
	struct ip from, person;
	uint64_t started_ms;
	uv_timer_t timer;
	struct index_link by_address;
};

static void *check_password(void *context)
{
	struct sign_in *sign_in = context;

	sign_in->method = attempt_run(&sign_in->attempt, &sign_in->verdict, &sign_in->guessed);
	explicit_bzero(sign_in->attempt.password, sizeof(sign_in->attempt.password));
	atomic_store(&sign_in->done, true);
	return NULL;
}

void sign_in_answer(struct http_request *request, const struct outcome *outcome)
{
	tokens_find(&request_model(request)->state, &request->token, (struct instant){0});
	request_reply_json(request, MHD_HTTP_CREATED, tokens_describe(&request->token));
}

static bool give_role(const struct sign_in *sign_in, struct http_request *request)
{
	char *(*fold)(const char *group) =
		strcmp(sign_in->method, "ldap") == 0 ? attempt_fold_dn : text_fold;
	json_t *groups = json_object(), *group;
	struct buf seen = {0};
	size_t i;

	json_array_foreach (sign_in->attempt.groups, i, group) {
		char *folded = fold(json_string_value(group));

		if (!json_object_get(groups, folded) &&
		    json_object_size(groups) < LOGGED_GROUPS_MAX)
			buf_printf(&seen, "%s'%s'", seen.len ? ", " : "", json_string_value(group));
		json_object_set_new_nocheck(groups, folded, json_true());
		free(folded);
	}

	bool has_role = sign_ins_map_groups(&request_model(request)->state.settings, groups, fold,
					    &request->token);
	if (!has_role)
		log_warn("%s is in no group that directory_groups has; the directory gave %zu%s%s",
			 request->token.name, json_object_size(groups), seen.len ? ": " : "",
			 buf_text(&seen));
	json_decref(groups);
	buf_free(&seen);
	return has_role;
}

static enum result refuse_as_unavailable(struct http_request *request)
{
	request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
		     "the directory does not answer, or is not trusted; this node's log says "
		     "which. API tokens still work");
	return RESULT_UNAVAILABLE;
}

/* The state names the server too, which alone can take the answer. */
static enum result challenge(const struct attempt *attempt, struct http_request *request)
{
	struct outcome outcome = {0};
	struct buf state = {0};

	ip_write(&state, &attempt->challenger.ip);
	buf_u16(&state, attempt->challenger.port);
	buf_append(&state, attempt->state.data, attempt->state.len);
	(void)REFUSE_AS(&outcome, OUTCOME_UNAUTHENTICATED, ERROR_NEEDS_CODE, NULL, "%.*s",
			attempt->prompt.len ? (int)attempt->prompt.len : INT_MAX,
			attempt->prompt.len ? (const char *)attempt->prompt.data
					    : "the directory asks for a code");
	outcome.data = json_pack("{so}", "state", json_of_hex(state.data, state.len));
	request_accept(request, &outcome);
	outcome_free(&outcome);
	buf_free(&state);
	return RESULT_CHALLENGED;
}

static enum result admit(const struct sign_in *sign_in, struct http_request *request)
{
	struct token *token = &request->token;
	char *person = text_fold(sign_in->attempt.person);
	size_t len = (size_t)snprintf(token->name, sizeof(token->name), "%s:%s", sign_in->method,
				      person);

	free(person);
	if (len >= sizeof(token->name) || !text_is_clean(token->name)) {
		request_fail(request, MHD_HTTP_FORBIDDEN,
			     "the directory's name for you is too long, or is not text");
		return RESULT_NO_ROLE;
	}
	if (!give_role(sign_in, request)) {
		if (sign_in->attempt.lacks_groups)
			return refuse_as_unavailable(request);
		request_fail(request, MHD_HTTP_FORBIDDEN,
			     "none of your groups is in the setting directory_groups");
		return RESULT_NO_ROLE;
	}
	secret_generate(request->secret);
	secret_hash(token->hash, request->secret);

	struct buf command = sign_ins_add_command(request->actor, token);
	submit_plain(request, &command);
	return RESULT_ACCEPTED;
}

/* The name is not logged: people type passwords into the wrong field. */
static enum result answer(const struct sign_in *sign_in, enum password_verdict verdict,
			  uint64_t now)
{
	struct http_request *request = sign_in->request;

	if (verdict == PASSWORD_ACCEPTED)
		return admit(sign_in, request);
	if (verdict == PASSWORD_CHALLENGED)
		return challenge(&sign_in->attempt, request);
	if (atomic_load(&sign_in->done) && sign_in->guessed) {
		throttle_count(&sign_in->api->sign_ins.by_address, &sign_in->from, now);
		throttle_count(&sign_in->api->sign_ins.by_person, &sign_in->person, now);
	}
	if (verdict == PASSWORD_UNCHECKED)
		return refuse_as_unavailable(request);
	log_warn("refused a sign-in from %s", request->from);
	request_fail(request, MHD_HTTP_UNAUTHORIZED, "the name or the password is wrong");
	return RESULT_REFUSED;
}

static void free_sign_in(uv_handle_t *timer)
{
	struct sign_in *sign_in = timer->data;

	json_decref(sign_in->attempt.groups);
	buf_free(&sign_in->attempt.state);
	buf_free(&sign_in->attempt.prompt);
	free(sign_in);
}

static void poll_sign_in(uv_timer_t *timer)
{
	struct sign_in *sign_in = timer->data;
	uint64_t now = uv_now(timer->loop), age = now - sign_in->started_ms;
	bool done = atomic_load(&sign_in->done);
	enum password_verdict verdict = done ? sign_in->verdict : PASSWORD_UNCHECKED;

	if (sign_in->request &&
	    (done ? verdict == PASSWORD_ACCEPTED || age >= REFUSAL_MS : age >= DEADLINE_MS)) {
		metric_add(&results, answer(sign_in, verdict, now), 1);
		sign_in->request = NULL;
	}
	if (sign_in->request || !done)
		return;
	index_remove(&sign_in->api->sign_ins.under_way, &sign_in->by_address);
	uv_close((uv_handle_t *)timer, free_sign_in);
}

/* A throttle counts by address, so a name is hashed into one, the same for all its forms. */
static struct ip key_of_person(const char *name)
{
	char *folded = text_fold(strchr(name, '\\') ? strchr(name, '\\') + 1 : name);
	uint8_t hash[SECRET_HASH_SIZE];

	folded[strcspn(folded, "@")] = 0;
	secret_hash(hash, folded);
	free(folded);
	return ip_from_bytes(IP_V4, hash);
}

static void start(struct http_request *request, const char *name, const char *password,
		  struct reader state, const struct ip *from)
{
	struct sign_in *sign_in = mem_alloc(sizeof(*sign_in));
	struct api *api = request->api;
	pthread_t thread;

	*sign_in = (struct sign_in){{&api->options.directories, .groups = json_array()},
				    .api = api,
				    .request = request,
				    .from = *from,
				    .person = key_of_person(name),
				    .started_ms = uv_now(api->cluster->loop),
				    .timer.data = sign_in};
	text_copy(sign_in->attempt.name, sizeof(sign_in->attempt.name), name);
	text_copy(sign_in->attempt.password, sizeof(sign_in->attempt.password), password);
	if (state.left) {
		sign_in->attempt.challenger.ip = ip_read(&state);
		sign_in->attempt.challenger.port = reader_u16(&state);
		buf_append(&sign_in->attempt.state, state.at, MIN_OF(state.left, STATE_MAX));
	}
	index_add(&api->sign_ins.under_way, &sign_in->by_address, sign_in, KEY_OF(*from));
	uv_timer_init(api->cluster->loop, &sign_in->timer);
	uv_timer_start(&sign_in->timer, poll_sign_in, POLL_MS, POLL_MS);
	if (pthread_create(&thread, NULL, check_password, sign_in) == 0)
		pthread_detach(thread);
	else
		atomic_store(&sign_in->done, true);
}

/* With an empty password, an LDAP bind succeeds as nobody (RFC 4513, 5.1.2). */
static bool read_body(const json_t *body, const char **name, const char **password,
		      struct buf *state, struct error *error)
{
	const json_t *secret = json_object_get(body, "password");

	if (!json_expect_fields(body, "name password state", error) ||
	    !json_get_hex(body, "state", 2 * STATE_MAX, state, error) ||
	    !json_get_string(body, "name", name, error))
		return false;
	size_t len = strlen(*name);
	if (!len || len > PERSON_NAME_MAX || !text_is_clean(*name) || (*name)[0] == ' ' ||
	    (*name)[len - 1] == ' ')
		return FAIL_AT(error, "name",
			       "must be 1 to %d bytes of text, with no space at either end",
			       PERSON_NAME_MAX);
	*password = json_string_value(secret);
	return (json_string_length(secret) && json_string_length(secret) <= PASSWORD_MAX &&
		strlen(*password) == json_string_length(secret)) ||
	       FAIL_AT(error, "password", "must be 1 to %d bytes", PASSWORD_MAX);
}

static bool has_room(struct http_request *request, const struct ip *from, const char *name)
{
	struct api *api = request->api;
	uint64_t now = uv_now(api->cluster->loop);
	struct ip person = key_of_person(name);

	if (throttle_holds(&api->sign_ins.by_address, from, now) ||
	    throttle_holds(&api->sign_ins.by_person, &person, now) ||
	    index_count(&api->sign_ins.under_way, KEY_OF(*from)) >= PER_ADDRESS_MAX)
		return request_fail(
			request, MHD_HTTP_TOO_MANY_REQUESTS,
			"too many attempts for this name, or from this address; wait a minute");
	return api->sign_ins.under_way.len < ATTEMPTS_MAX ||
	       request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "too many sign-ins at once");
}

void sign_in_post(struct http_request *request)
{
	const struct directories *directories = &request->api->options.directories;
	const char *name = "", *password = "";
	struct buf state = {0};
	struct error error;

	if (!directories->ldap_uri && !directories->radius_server)
		request_fail(request, MHD_HTTP_CONFLICT,
			     "this node has no directory; give it ldap-uri or radius-server");
	else if (!cluster_ready(request->api->cluster))
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "a sign-in needs a quorum");
	else if (request_check(request, read_body(request->body, &name, &password, &state, &error),
			       &error) &&
		 has_room(request, &request->remote, name))
		start(request, name, password, reader_of_buf(&state), &request->remote);
	buf_free(&state);
}

void sign_in_methods(struct http_request *request)
{
	const struct directories *directories = &request->api->options.directories;

	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{sb sb}", "ldap", directories->ldap_uri != NULL, "radius",
				     directories->radius_server != NULL));
}

void sign_in_delete(struct http_request *request)
{
	struct buf command = sign_ins_end_command(request->actor, &request->token);
	submit_plain(request, &command);
}
