#include "api/sign_in/sign_in.h"

#include <pthread.h>
#include <stdatomic.h>
#include <strings.h>

#include "api/http/submit.h"
#include "api/sign_in/attempt.h"
#include "common/file.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "common/text_check.h"
#include "store/access/sign_ins.h"

/* Threads of their own, since a slow directory must not hold up the workers that write the log. */
#define ATTEMPTS_MAX 32
#define PER_ADDRESS_MAX 4
#define POLL_MS 20
#define DEADLINE_MS 10000
/* Every refusal takes this long, which slows guesses and hides whether the name exists. */
#define REFUSAL_MS 1000

static const char *const result_names[] = {"unavailable", "refused", "no_role", "accepted"};
METRIC_BY(results, METRIC_COUNTER, "cdcd_sign_ins_total", "Attempts to sign in as a person.",
	  "result", result_names);
enum result {
	RESULT_UNAVAILABLE,
	RESULT_REFUSED,
	RESULT_NO_ROLE,
	RESULT_ACCEPTED
};

/* The thread owns attempt, verdict and method until it sets done. */
struct sign_in {
	struct attempt attempt;
	enum password_verdict verdict;
	const char *method;
	atomic_bool done;

	struct api *api;
	struct http_request *request; /* NULL once it has been answered */
	struct ip from, person;
	uint64_t started_ms;
	uv_timer_t timer;
	struct index_link by_address;
};

bool attempt_read_secret(const char *path, struct buf *out, struct error *error)
{
	if (!file_read_text(path, out, error))
		return false;
	out->len = strcspn(buf_text(out), "\n");
	return out->len || FAIL(error, "%s: its first line is empty", path);
}

static bool check_secret(const char *path, struct error *error)
{
	struct buf secret = {0};
	bool ok = !path || attempt_read_secret(path, &secret, error);

	buf_free(&secret);
	return ok;
}

static bool check_radius_server(const char *server, struct error *error)
{
	return host_port_parse(&(struct host_port){0}, server, error);
}

static bool check_servers(const char *list, bool (*check)(const char *, struct error *),
			  struct error *error)
{
	char *copy = mem_strdup(list ? list : ""), *rest = NULL;
	bool ok = true;

	for (char *it = strtok_r(copy, ", ", &rest); ok && it; it = strtok_r(NULL, ", ", &rest))
		ok = check(it, error);
	free(copy);
	return ok;
}

bool sign_in_check_options(const struct directories *it, struct error *error)
{
	if (!it->ldap_uri != !it->ldap_base)
		return FAIL(error, "--ldap-uri and --ldap-base go together");
	if (!it->ldap_bind_dn != !it->ldap_bind_password_file)
		return FAIL(error, "--ldap-bind-dn and --ldap-bind-password-file go together");
	if (!it->radius_server != !it->radius_secret_file)
		return FAIL(error, "--radius-server and --radius-secret-file go together");
	if (it->ldap_user_filter && !strstr(it->ldap_user_filter, "%u"))
		return FAIL(error, "--ldap-user-filter: must have %%u, for the name");
	if (it->ldap_group_filter && !strstr(it->ldap_group_filter, "%u") &&
	    !strstr(it->ldap_group_filter, "%d"))
		return FAIL(error, "--ldap-group-filter: must have %%d or %%u, for the person");
	return (check_servers(it->ldap_uri, attempt_check_ldap_uri, error) ||
		FAIL_IN(error, "--ldap-uri: ")) &&
	       (check_servers(it->radius_server, check_radius_server, error) ||
		FAIL_IN(error, "--radius-server: ")) &&
	       check_secret(it->ldap_bind_password_file, error) &&
	       check_secret(it->radius_secret_file, error);
}

/* The first server that gives a verdict decides. */
static enum password_verdict ask_each(struct attempt *attempt, const char *list,
				      enum password_verdict (*ask)(struct attempt *, const char *))
{
	char *copy = mem_strdup(list ? list : ""), *rest = NULL;
	enum password_verdict verdict = list ? PASSWORD_UNCHECKED : PASSWORD_NO_SUCH_PERSON;

	for (char *it = strtok_r(copy, ", ", &rest); !verdict && it;
	     it = strtok_r(NULL, ", ", &rest)) {
		json_array_clear(attempt->groups);
		if (!(verdict = ask(attempt, it)))
			log_warn("cannot check a password with %s: %s", it, attempt->error.text);
	}
	free(copy);
	return verdict;
}

static void *check_password(void *context)
{
	struct sign_in *sign_in = context;
	const struct directories *directories = sign_in->attempt.directories;
	enum password_verdict by_ldap =
		ask_each(&sign_in->attempt, directories->ldap_uri, attempt_ldap);

	sign_in->method = "ldap";
	sign_in->verdict = by_ldap;
	if (by_ldap < PASSWORD_REFUSED && directories->radius_server) {
		sign_in->method = "radius";
		sign_in->verdict =
			ask_each(&sign_in->attempt, directories->radius_server, attempt_radius);
	}
	explicit_bzero(sign_in->attempt.password, sizeof(sign_in->attempt.password));
	atomic_store(&sign_in->done, true);
	return NULL;
}

void sign_in_answer(struct http_request *request, const struct outcome *outcome)
{
	tokens_find(&request_model(request)->state, &request->token, (struct instant){0});
	request_reply_json(request, MHD_HTTP_CREATED, tokens_describe(&request->token));
}

static enum result admit(const struct sign_in *sign_in, struct http_request *request)
{
	struct token *token = &request->token;
	char name[PERSON_NAME_MAX + 1];

	text_copy_lower(name, sizeof(name), sign_in->attempt.name);
	snprintf(token->name, sizeof(token->name), "%s:%s", sign_in->method, name);
	if (!sign_ins_map_groups(&request_model(request)->state.settings, sign_in->attempt.groups,
				 token)) {
		log_warn("%s is in no group that directory_groups has", token->name);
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
	if (verdict == PASSWORD_UNCHECKED) {
		request_fail(
			request, MHD_HTTP_SERVICE_UNAVAILABLE,
			"the directory does not answer, or is not trusted; this node's log says "
			"which. API tokens still work");
		return RESULT_UNAVAILABLE;
	}
	throttle_count(&sign_in->api->sign_ins.by_address, &sign_in->from, now);
	throttle_count(&sign_in->api->sign_ins.by_person, &sign_in->person, now);
	log_warn("refused a sign-in from %s", request->from);
	request_fail(request, MHD_HTTP_UNAUTHORIZED, "the name or the password is wrong");
	return RESULT_REFUSED;
}

static void free_sign_in(uv_handle_t *timer)
{
	struct sign_in *sign_in = timer->data;

	json_decref(sign_in->attempt.groups);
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

/* A throttle counts by address, so a name is hashed into one. */
static struct ip key_of_person(const char *name)
{
	char lower[PERSON_NAME_MAX + 1];
	uint8_t hash[SECRET_HASH_SIZE];

	text_copy_lower(lower, sizeof(lower), name);
	secret_hash(hash, lower);
	return ip_from_bytes(IP_V4, hash);
}

static void start(struct http_request *request, const char *name, const char *password,
		  const struct ip *from)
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
		      struct error *error)
{
	const json_t *secret = json_object_get(body, "password");

	if (!json_expect_fields(body, "name password", error) ||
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
	struct error error;

	if (!directories->ldap_uri && !directories->radius_server)
		request_fail(request, MHD_HTTP_CONFLICT,
			     "this node has no directory; give it ldap-uri or radius-server");
	else if (!cluster_ready(request->api->cluster))
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "a sign-in needs a quorum");
	else if (request_check(request, read_body(request->body, &name, &password, &error),
			       &error) &&
		 has_room(request, &request->remote, name))
		start(request, name, password, &request->remote);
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
