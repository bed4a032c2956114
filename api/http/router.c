#include "api/http/router.h"

#include "common/json.h"
#include "store/access/tokens.h"

/* names may be NULL. */
static bool matches(const char *pattern, const char *path, char **names)
{
	while (*pattern && *path) {
		if (*pattern == '{' && *path != '/') {
			size_t len = strcspn(path, "/");

			if (names)
				*names++ = mem_check(strndup(path, len));
			path += len;
			pattern += strcspn(pattern, "/");
		} else if (*pattern++ != *path++) {
			return false;
		}
	}
	return !*pattern && !*path;
}

const struct route *router_find(const struct route *routes, const char *method, const char *path,
				char *names[ROUTE_NAMES_MAX], struct buf *allowed)
{
	if (strcmp(method, "HEAD") == 0)
		method = "GET";
	for (const struct route *route = routes; route->method; route++) {
		if (!matches(route->path, path, NULL))
			continue;
		if (strcmp(route->method, method) == 0) {
			matches(route->path, path, names);
			return route;
		}
		buf_printf(allowed, "%s%s", allowed->len ? ", " : "", route->method);
	}
	return NULL;
}

const struct route *router_by_id(const struct route *routes, const char *id)
{
	for (const struct route *route = routes; route->method; route++)
		if (strcmp(route->id, id) == 0)
			return route;
	return NULL;
}

void router_list_parameters(const struct route *route, struct buf *names)
{
	if (route->barrier == BARRIER_UNLESS_STALE)
		buf_printf(names, "stale ");
	if (route->previewable)
		buf_printf(names, "dry_run preview comment ");
	if (route->previewable && !route->asks_review)
		buf_printf(names, "for_review emergency ");
	if (route->access != ACCESS_PUBLIC && strcmp(route->method, "GET") != 0)
		buf_printf(names, "Idempotency-Key ");
	if (route->parameters)
		buf_printf(names, "%s ", route->parameters);
}

bool router_takes(const struct route *route, const char *name)
{
	struct buf names = {0};

	router_list_parameters(route, &names);
	bool takes = json_names_include(buf_text(&names), name);
	buf_free(&names);
	return takes;
}

uint8_t router_role(const struct route *route)
{
	static const uint8_t roles[] = {[ACCESS_ADMIN] = ROLE_ADMIN,
					[ACCESS_ZONING] = ROLE_ZONING,
					[ACCESS_EDITOR] = ROLE_EDITOR,
					[ACCESS_VIEWER] = ROLE_VIEWER,
					[ACCESS_PUBLIC] = 0};

	return roles[route->access];
}
