#include "api/openapi.h"

#include <ctype.h>

#include "api/http/embed.h"
#include "api/http/request.h"
#include "api/routes.h"
#include "common/text.h"

EMBED(openapi_base, "api/openapi.json");

static json_t *reference(const char *kind, const char *name, size_t len)
{
	return json_pack("{so}", "$ref",
			 json_sprintf("#/components/%s/%.*s", kind, (int)len, name));
}

static json_t *content_of(const char *name)
{
	if (strchr(name, '/'))
		return json_pack("{s{}}", name);
	bool list = name[0] == '[';
	name += list || name[0] == '?';
	json_t *schema = reference("schemas", name, strlen(name));
	if (list)
		schema = json_pack("{ss s[ss] s{s{ss so} s{s[ss]}}}", "type", "object", "required",
				   "items", "next", "properties", "items", "type", "array", "items",
				   schema, "next", "type", "string", "null");
	return json_pack("{s{so}}", "application/json", "schema", schema);
}

static json_t *parameters_of(const struct route *route)
{
	json_t *parameters = json_array();
	struct buf names = {0};

	for (const char *at = route->path; (at = strchr(at, '{')); at++)
		json_array_append_new(parameters,
				      json_pack("{ss% ss sb s{ss}}", "name", at + 1,
						strcspn(at + 1, "}"), "in", "path", "required",
						true, "schema", "type", "string"));
	router_list_parameters(route, &names);
	for (const char *at = buf_text(&names); *at; at += strspn(at, " ")) {
		size_t len = strcspn(at, " ");

		json_array_append_new(parameters, reference("parameters", at, len));
		at += len;
	}
	buf_free(&names);
	return parameters;
}

/* A new object, or NULL if success has no body. */
static json_t *success_of(const struct route *route)
{
	json_t *content = route->result ? content_of(route->result) : NULL;
	json_t *type = json_object_get(content, "application/json");

	if (!route->previewable)
		return content;
	if (!content)
		return content_of("Unmade");
	json_object_set_new(type, "schema",
			    json_pack("{s[Oo]}", "anyOf", json_object_get(type, "schema"),
				      reference("schemas", "Unmade", 6)));
	return content;
}

static void add_success(json_t *responses, const char *status, const char *description,
			json_t *content)
{
	json_object_set_new(responses, status,
			    json_pack("{ss so*}", "description", description, "content", content));
}

static void add_failure(json_t *responses, bool possible, const char *status)
{
	if (possible)
		json_object_set_new(responses, status, reference("responses", "Problem", 7));
}

static json_t *responses_of(const struct route *route)
{
	bool writes = strcmp(route->method, "GET") != 0, is_public = route->access == ACCESS_PUBLIC;
	json_t *responses = json_object();

	if (route->creates != CREATES_ALWAYS && (route->result || route->previewable))
		add_success(responses, "200",
			    route->result ? "Success" : "The preview of a dry run",
			    success_of(route));
	if (route->creates && route->result)
		add_success(responses, "201", "Created", content_of(route->result));
	if (router_takes(route, "for_review"))
		add_success(responses, "202", "Stored for review", content_of("Review"));
	if (!route->result)
		add_success(responses, "204", "Done", NULL);
	add_failure(responses, true, "400");
	add_failure(responses, !is_public || writes, "401");
	add_failure(responses, router_role(route) > ROLE_VIEWER || (is_public && writes), "403");
	add_failure(responses, strchr(route->path, '{'), "404");
	add_failure(responses, writes, "409");
	add_failure(responses, router_takes(route, "preview") || router_takes(route, "If-Match"),
		    "412");
	add_failure(responses, router_takes(route, "Lock-Token") || route->takes_lock, "423");
	add_failure(responses, true, "503");
	add_failure(responses, true, "default");
	return responses;
}

/* The document's tags each list the first words of their paths. */
static json_t *tags_of(const struct route *route, const json_t *tags)
{
	const char *start = route->path + (strncmp(route->path, "/v1/", 4) == 0 ? 4 : 1);
	char word[32];
	json_t *tag;
	size_t i;

	text_copy(word, MIN_OF(strcspn(start, "/") + 1, sizeof(word)), start);
	json_array_foreach (tags, i, tag)
		if (json_names_include(json_string_value(json_object_get(tag, "x-paths")), word))
			return json_pack("[O]", json_object_get(tag, "name"));
	return json_pack("[s]", "node");
}

static json_t *operation_of(const struct route *route, const json_t *tags)
{
	json_t *operation =
		json_pack("{ss so ss so so so}", "operationId", route->id, "tags",
			  tags_of(route, tags), "summary", route->summary, "description",
			  route->access == ACCESS_PUBLIC
				  ? json_sprintf("%s. Needs no token.", route->summary)
				  : json_sprintf("%s. Needs the role %s.", route->summary,
						 token_roles[router_role(route) - 1].word),
			  "parameters", parameters_of(route), "responses", responses_of(route));

	if (route->access == ACCESS_PUBLIC)
		json_object_set_new(operation, "security", json_array());
	else
		json_object_set_new(operation, "x-role",
				    json_of_word(token_roles, router_role(route)));
	if (route->body)
		json_object_set_new(operation, "requestBody",
				    json_pack("{sb so}", "required", route->body[0] != '?',
					      "content", content_of(route->body)));
	return operation;
}

void openapi_get(struct http_request *request)
{
	json_t *document = mem_check(json_loads(openapi_base, JSON_REJECT_DUPLICATES, NULL));
	json_t *paths = json_object();

	for (const struct route *route = routes; route->method; route++) {
		char method[8] = "";

		for (size_t i = 0; route->method[i]; i++)
			method[i] = (char)tolower(route->method[i]);
		if (!json_object_get(paths, route->path))
			json_object_set_new(paths, route->path, json_object());
		json_object_set_new(json_object_get(paths, route->path), method,
				    operation_of(route, json_object_get(document, "tags")));
	}
	json_object_set_new(document, "paths", paths);
	json_object_set_new(json_object_get(document, "info"), "version",
			    json_string(PACKAGE_VERSION));
	request_reply_json(request, MHD_HTTP_OK, document);
}
