#include "api/http/router.h"

#include "common/json.h"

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

bool router_takes(const struct route *route, const char *parameter)
{
	/* Headers start with a capital. */
	return parameter[0] >= 'a' && json_names_include(route->parameters, parameter);
}
