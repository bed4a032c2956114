/* cdcctl compare: where the arrays' own masking and the zones give a host different paths. */
#include <unistd.h>

#include "cdcctl/admin/survey.h"
#include "cdcctl/base/print.h"
#include "common/clock.h"

#define FIRST_PULL_MS 10000
#define FIRST_PULL_PAUSE_US 100000

static bool has_untried_ddc(struct client *client)
{
	struct answer answer;
	bool found = false;
	json_t *ddc;
	size_t i;

	client_list(client, "/v1/ddcs", &answer, &(struct error){0});
	json_array_foreach (json_object_get(answer.json, "items"), i, ddc)
		found |= json_is_null(json_object_get(ddc, "last_pull")) &&
			 json_is_null(json_object_get(ddc, "last_error"));
	answer_free(&answer);
	return found;
}

/* A plan that was applied a moment ago has DDCs whose ports are yet to come. */
static void wait_for_first_pulls(struct client *client)
{
	for (uint64_t until = clock_steady_ms() + FIRST_PULL_MS;
	     has_untried_ddc(client) && clock_steady_ms() < until;)
		usleep(FIRST_PULL_PAUSE_US);
}

static void add_difference(json_t *items, const char *host, const char *only, const json_t *port)
{
	json_t *trtype = json_object_get(port, "trtype"),
	       *trsvcid = json_object_get(port, "trsvcid");

	json_array_append_new(items, json_pack("{ss ss sO ss sO ss}", "host", host, "only", only,
					       "nqn", json_object_get(port, "nqn"), "trtype",
					       trtype ? json_string_value(trtype) : "tcp", "traddr",
					       json_object_get(port, "traddr"), "trsvcid",
					       trsvcid ? json_string_value(trsvcid) : ""));
}

static bool is_referral(const json_t *port)
{
	const char *subtype = json_string_value(json_object_get(port, "subtype"));

	return subtype && strcmp(subtype, "referral") == 0;
}

/* Of a host that could not be asked everywhere, only what the CDC lacks is certain. */
static bool compare_host(const struct survey *survey, struct client *client, const char *host,
			 json_t *items, struct error *error)
{
	json_t *sight = json_object_get(survey->sights, host), *lacking = json_copy(sight), *port;
	struct buf path = {0}, key = {0};
	struct answer view;
	size_t i;

	buf_printf(&path, "/v1/view?limit=10000&host=");
	client_escape(&path, host);

	bool ok = client_list(client, buf_text(&path), &view, error);
	json_array_foreach (json_object_get(view.json, "items"), i, port) {
		json_object_del(lacking, survey_key(&key, port));
		if (!json_object_get(sight, buf_text(&key)) && !is_referral(port) &&
		    !json_object_get(survey->unasked, host))
			add_difference(items, host, "cdc", port);
	}

	struct vec keys = json_sorted_keys(lacking);
	VEC_EACH (const char *, lacked, &keys)
		add_difference(items, host, "array", json_object_get(survey->ports, lacked));
	vec_free(&keys);
	json_decref(lacking);
	answer_free(&view);
	buf_free(&path);
	buf_free(&key);
	return ok;
}

static void show(const struct invocation *invocation, const struct survey *survey, json_t *items)
{
	json_t *unasked = json_array(), *unused;
	const char *host;

	json_object_foreach (survey->unasked, host, unused)
		json_array_append_new(unasked, json_string(host));

	json_t *result =
		json_pack("{so so sO}", "hosts", json_of_u64(json_array_size(survey->hosts)),
			  "unasked", unasked, "items", items);
	if (invocation_option(invocation, "json"))
		print_json(result);
	else if (json_array_size(items))
		print_table(items, "host only nqn trtype traddr trsvcid");
	else if (!survey->failures)
		print_line(stdout,
			   "The arrays and the CDC give each host the same paths. Hosts: {hosts}.",
			   result);
	json_decref(result);
}

static bool judge(const struct survey *survey, struct client *client, const json_t *items,
		  struct error *error)
{
	if (json_array_size(items))
		return FAIL(error,
			    "paths that differ: %zu; 'cdcctl explain HOST SUBSYSTEM' says why",
			    json_array_size(items));
	client->refusal = survey->failures ? 503 : 0;
	return !survey->failures ||
	       FAIL(error, "no path is known to differ, but not all could be asked");
}

bool compare_run(struct invocation *invocation, struct error *error)
{
	struct client *client = &invocation->client;
	json_t *items = json_array();
	struct survey survey;
	bool ok = survey_run(&survey, invocation, 0, error);

	if (ok)
		wait_for_first_pulls(client);
	for (size_t i = 0; ok && i < json_array_size(survey.hosts); i++)
		ok = compare_host(&survey, client,
				  json_string_value(json_array_get(survey.hosts, i)), items, error);
	if (ok)
		show(invocation, &survey, items);
	ok = ok && judge(&survey, client, items, error);
	survey_free(&survey);
	json_decref(items);
	return ok;
}
