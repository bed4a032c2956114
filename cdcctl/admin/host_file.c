#include "cdcctl/admin/host_file.h"

#include <strings.h>

#include "cdcctl/admin/sheet.h"
#include "cdcctl/base/document.h"
#include "common/character.h"
#include "common/nqn.h"
#include "common/text_check.h"

#define HOSTS_MAX 100000
#define SEPARATORS " \t,;|\"'`[]"

/* An array asked as a mistyped NQN shows nothing, and the real host would then be left out. */
static bool add_host(json_t *hosts, const char *nqn, struct error *error)
{
	if (!text_check_clean(nqn, error) || document_doubt_nqn(nqn, error) ||
	    !nqn_check(nqn, error))
		return false;
	if (!nqn_is_well_formed(nqn))
		return FAIL(error, "'%.223s' is not an NQN, which starts like nqn.2014-08.org",
			    nqn);
	json_object_set_new(hosts, nqn, json_true());
	return json_object_size(hosts) <= HOSTS_MAX ||
	       FAIL(error, "there are more than %d hosts", HOSTS_MAX);
}

static const char *cell_of(const json_t *row, const char *column)
{
	return json_string_value(json_object_get(json_object_get(row, "cells"), column));
}

/* In a sheet of zones, only the rows of hosts count. */
static bool read_row(json_t *hosts, const char *name, const json_t *row, struct error *error)
{
	const char *own = cell_of(row, "host_nqn"), *nqn = own ? own : cell_of(row, "nqn"),
		   *role = cell_of(row, "role");
	size_t line = (size_t)json_integer_value(json_object_get(row, "line"));

	if (!own && role && strcasecmp(role, "subsystem") == 0)
		return true;
	if (!nqn)
		document_warn(name, line, "has no host's NQN, and is passed over");
	return !nqn || add_host(hosts, nqn, error) || FAIL_IN(error, "line %zu: ", line);
}

/* Whatever else the line has, such as the host's name, is for people. It cuts the line up. */
static bool read_line(json_t *hosts, char *line, struct error *error)
{
	const char *found = NULL, *first = NULL;
	char *rest = NULL;

	character_make_spaces_plain(line);
	for (char *word = strtok_r(line, SEPARATORS, &rest);
	     word && word[0] != '#' && strncmp(word, "//", 2) != 0;
	     word = strtok_r(NULL, SEPARATORS, &rest)) {
		first = first ? first : word;
		if (!strcasestr(word, "nqn."))
			continue;
		if (found)
			return FAIL(error, "has more than one NQN; give each host a line, or give "
					   "the hosts' column the header host_nqn");
		found = word;
	}
	return !first || add_host(hosts, found ? found : first, error);
}

static bool read_lines(json_t *hosts, char *text, struct error *error)
{
	for (size_t number = 1; text; number++)
		if (!read_line(hosts, strsep(&text, "\n"), error))
			return FAIL_IN(error, "line %zu: ", number);
	return true;
}

static bool read_hosts(json_t *hosts, struct buf *text, const char *name, struct error *error)
{
	static const char *const columns[] = {"nqn",  "host_nqn", "role", "name",
					      "host", "hostname", NULL};
	json_t *rows = sheet_read_foreign(text, name, columns, error);
	bool ok = rows && (json_is_array(rows) || read_lines(hosts, (char *)buf_text(text), error));

	for (size_t i = 0; ok && i < json_array_size(rows); i++)
		ok = read_row(hosts, name, json_array_get(rows, i), error);
	json_decref(rows);
	return ok && (json_object_size(hosts) || FAIL(error, "it has no host's NQN"));
}

json_t *host_file_read(const struct invocation *invocation, struct error *error)
{
	json_t *hosts = json_object(), *list = NULL, *unused;
	struct buf text = {0};
	const char *nqn;

	if ((invocation_option(invocation, "hosts") ||
	     FAIL(error, "give --hosts FILE, with the NQN of each host")) &&
	    document_read(invocation, &text, error) &&
	    (read_hosts(hosts, &text, document_name(invocation), error) ||
	     FAIL_IN(error, "%s: ", document_name(invocation)))) {
		list = json_array();
		json_object_foreach (hosts, nqn, unused)
			json_array_append_new(list, json_string(nqn));
	}
	json_decref(hosts);
	buf_free(&text);
	return list;
}
