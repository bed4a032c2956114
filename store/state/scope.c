#include "store/state/scope.h"

#include <fnmatch.h>

#include "common/nqn.h"
#include "common/text_check.h"

#define PATTERNS_MAX 64

static const char *const fields[] = {"zonegroups", "subsystems"};

static bool check_patterns(const json_t *patterns, struct error *error)
{
	json_t *item;
	size_t i;

	if (json_array_size(patterns) == 0 || json_array_size(patterns) > PATTERNS_MAX)
		return FAIL(error, "must be an array of 1 to %d patterns", PATTERNS_MAX);
	json_array_foreach (patterns, i, item)
		if (json_string_length(item) == 0 || json_string_length(item) > NQN_MAX ||
		    !text_is_clean(json_string_value(item)))
			return FAIL(error, "a pattern is 1 to %d bytes of text", NQN_MAX);
	return true;
}

bool scope_read_rule(const json_t *object, json_t **rule, struct error *error)
{
	json_t *names = json_object_get(object, fields[0]),
	       *nqns = json_object_get(object, fields[1]);

	*rule = NULL;
	if (!names && !nqns)
		return true;
	if (!check_patterns(names, error))
		return FAIL_IN_FIELD(error, "%s", fields[0]);
	if (nqns && !check_patterns(nqns, error))
		return FAIL_IN_FIELD(error, "%s", fields[1]);
	*rule = json_pack("{sO sO*}", fields[0], names, fields[1], nqns);
	return true;
}

static bool matches(const json_t *patterns, const char *text)
{
	json_t *pattern;
	size_t i;

	json_array_foreach (patterns, i, pattern)
		if (json_is_string(pattern) && fnmatch(json_string_value(pattern), text, 0) == 0)
			return true;
	return false;
}

/* nqn is NULL if only the name matters. */
static bool allows(const json_t *scope, const char *name, const char *nqn)
{
	json_t *rule;
	size_t i;

	json_array_foreach (scope, i, rule) {
		const json_t *nqns = json_object_get(rule, fields[1]);

		if (matches(json_object_get(rule, fields[0]), name) &&
		    (!nqn || !nqns || (nqn[0] && matches(nqns, nqn))))
			return true;
	}
	return !scope;
}

bool scope_has_name(const json_t *scope, const char *name)
{
	return allows(scope, name, NULL);
}

bool scope_has_subsystem(const json_t *scope, const char *name, const char *nqn)
{
	return allows(scope, name, nqn);
}

void scope_describe(const json_t *scope, json_t *object)
{
	json_t *rule;
	size_t i;

	for (size_t k = 0; k < ARRAY_LEN(fields); k++) {
		json_t *all = json_array();

		json_array_foreach (scope, i, rule)
			json_array_extend(all, json_object_get(rule, fields[k]));
		if (json_array_size(all))
			json_object_set(object, fields[k], all);
		json_decref(all);
	}
}

const char *scope_format(const json_t *scope, struct buf *out)
{
	if (scope)
		json_write(out, scope);
	return buf_text(out);
}

/* What cannot be read allows nothing. */
json_t *scope_parse(const char *text)
{
	json_t *scope = text[0] ? json_loads(text, 0, NULL) : NULL;

	return scope || !text[0] ? scope : json_array();
}
