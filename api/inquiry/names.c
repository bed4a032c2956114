/* /v1/names. The rest of the API speaks NQNs, and clients translate with these routes. */
#include "api/http/examine.h"
#include "api/http/submit.h"
#include "api/inquiry/handlers.h"
#include "api/inquiry/known_names.h"

/* Takes item, which may be NULL. */
static void add_if_wanted(const struct http_request *request, json_t *items, json_t *item)
{
	const json_t *source = json_object_get(request->query, "source");

	if (item && (!source || json_equal(source, json_object_get(item, "source"))))
		json_array_append(items, item);
	json_decref(item);
}

/* texts has commas between them, and may be NULL. */
static void add_each(const struct http_request *request, json_t *items,
		     const struct known_names *known, const char *texts,
		     json_t *(*find)(const struct known_names *known, const char *text))
{
	char *copy = mem_strdup(texts ? texts : ""), *rest = texts ? copy : NULL;

	while (rest)
		add_if_wanted(request, items, find(known, strsep(&rest, ",")));
	free(copy);
}

static void list(void *context)
{
	struct http_request *request = context;
	const char *name = request_query(request, "name"), *nqn = request_query(request, "nqn"),
		   *cursor = request_query(request, "cursor"),
		   *source = request_query(request, "source");
	struct known_names known;
	struct vec nqns = {0};
	uint64_t limit;

	if (source && !json_names_include("admin symbolic alias", source)) {
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, "source",
				"must be admin, symbolic or alias");
		return;
	}
	if (!request_limit(request, &limit))
		return;

	json_t *items = json_array(), *next = NULL;
	known_names_open(&known, request_model(request));
	add_each(request, items, &known, name, known_names_by_name);
	add_each(request, items, &known, nqn, known_names_by_nqn);
	if (!name && !nqn)
		known_names_nqns(&known, &nqns);
	for (size_t i = 0; i < nqns.len && json_array_size(items) <= limit; i++, fiber_yield())
		if (!cursor || strcmp(nqns.items[i], cursor) > 0)
			add_if_wanted(request, items, known_names_by_nqn(&known, nqns.items[i]));
	if (nqns.len && json_array_remove(items, limit) == 0)
		next = json_incref(json_object_get(json_array_get(items, limit - 1), "nqn"));
	vec_free(&nqns);
	known_names_close(&known);
	request_reply_list(request, items, next);
}

void names_list(struct http_request *request)
{
	examine_request(request, list);
}

static void get(void *context)
{
	struct http_request *request = context;
	struct known_names known;

	known_names_open(&known, request_model(request));
	json_t *item = known_names_by_nqn(&known, request->names[0]);
	known_names_close(&known);
	if (item)
		request_reply_json(request, MHD_HTTP_OK, item);
	else
		request_fail(request, MHD_HTTP_NOT_FOUND, "%s has no name", request->names[0]);
}

void names_get(struct http_request *request)
{
	examine_request(request, get);
}

static void submit(struct http_request *request, const char *name)
{
	struct error error;

	if (!request_check(request,
			   nqn_check(request->names[0], &error) || FAIL_IN_FIELD(&error, "nqn"),
			   &error))
		return;

	struct buf command = names_command(request->actor, request->names[0], name);
	submit_change(request, &command);
}

void names_answer(struct http_request *request, const struct outcome *outcome)
{
	request_reply_json(request, request_status_of(outcome),
			   json_pack("{ss ss? ss}", "nqn", request->names[0], "name",
				     names_of(&request_model(request)->names, request->names[0]),
				     "source", "admin"));
}

void names_put(struct http_request *request)
{
	const char *name = "";
	struct error error;

	if (!request_check(request,
			   json_expect_fields(request->body, "name nqn source", &error) &&
				   json_require(request->body, "name", &error) &&
				   json_get_string(request->body, "name", &name, &error) &&
				   (names_check(name, &error) || FAIL_IN_FIELD(&error, "name")),
			   &error))
		return;

	const struct names *names = &request_model(request)->names;
	const char *alike =
		names_nqn(names, name) ? NULL : names_lookalike(names, name, request->names[0]);
	if (strcmp(name, request->names[0]) != 0 && !names_nqn(names, name) &&
	    known_names_is_literal(request_model(request), name))
		request_fail_at(request, MHD_HTTP_CONFLICT, "name",
				"a host or a subsystem has '%s' in place of an NQN", name);
	else if (alike)
		request_fail_at(request, MHD_HTTP_CONFLICT, "name", "'%s' is taken by %s",
				names_of(names, alike), alike);
	else
		submit(request, name);
}

void names_delete(struct http_request *request)
{
	submit(request, "");
}
