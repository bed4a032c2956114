/* cdcctl support-bundle. It reads only routes that give no secret, and needs no quorum. */
#include <archive.h>
#include <archive_entry.h>
#include <time.h>

#include "cdcctl/base/command.h"
#include "cdcctl/base/names.h"
#include "cdcctl/base/print.h"
#include "common/file.h"
#include "common/text.h"

#define FOLDER "cdcd-support/"
#define LIST "?stale=true&limit=10000"
/* Of the audit log and the timeline, the newest. */
#define PAGES_MAX 20

static const struct part {
	const char *name, *path;
	bool is_bounded; /* by PAGES_MAX */
} parts[] = {
	{"cluster.json", "/v1/cluster?stale=true"},
	{"doctor.json", "/v1/doctor"},
	{"settings.json", "/v1/settings?stale=true"},
	{"zoning/plan.json", "/v1/plan?stale=true"},
	{"zoning/locks.json", "/v1/zoning/locks" LIST},
	{"subsystems.json", "/v1/subsystems" LIST},
	{"hosts.json", "/v1/hosts" LIST},
	{"names.json", "/v1/names" LIST},
	{"ddcs.json", "/v1/ddcs" LIST},
	{"registrants.json", "/v1/registrants" LIST},
	{"agents.json", "/v1/agents" LIST},
	{"connections.json", "/v1/connections" LIST},
	{"audit.json", "/v1/audit?stale=true&order=desc&limit=5000", true},
	{"timeline.json", "/v1/timeline?order=desc&limit=2000", true},
};

struct bundle {
	struct invocation *invocation;
	struct archive *archive;
	struct buf bytes;
	struct buf missing; /* a line for each part that could not be had */
};

static la_ssize_t take_bytes(struct archive *archive, void *out, const void *bytes, size_t len)
{
	buf_append(out, bytes, len);
	return (la_ssize_t)len;
}

static void add_file(struct bundle *bundle, const char *name, const char *text)
{
	struct archive_entry *entry = mem_check(archive_entry_new());
	struct buf path = {0};

	buf_printf(&path, FOLDER "%s", name);
	archive_entry_set_pathname(entry, buf_text(&path));
	archive_entry_set_filetype(entry, AE_IFREG);
	archive_entry_set_perm(entry, 0600);
	archive_entry_set_mtime(entry, time(NULL), 0);
	archive_entry_set_size(entry, (la_int64_t)strlen(text));
	if (archive_write_header(bundle->archive, entry) != ARCHIVE_OK ||
	    archive_write_data(bundle->archive, text, strlen(text)) < 0)
		buf_printf(&bundle->missing, "%s: %s\n", name,
			   archive_error_string(bundle->archive));
	archive_entry_free(entry);
	buf_free(&path);
}

/* Takes value, which may be NULL. */
static void add_json(struct bundle *bundle, const char *name, json_t *value)
{
	char *text = value ? json_dumps(value, JSON_INDENT(1)) : NULL;

	if (text)
		add_file(bundle, name, text);
	free(text);
	json_decref(value);
}

/* A new value, or NULL. */
static json_t *fetch(struct bundle *bundle, const struct part *part)
{
	struct answer answer;
	struct error error;
	json_t *node;
	size_t i;

	bool ok = client_list_some(&bundle->invocation->client, part->path,
				   part->is_bounded ? PAGES_MAX : SIZE_MAX, &answer, &error);
	json_t *value = json_incref(ok ? answer.json : NULL);
	if (!ok)
		buf_printf(&bundle->missing, "%s: %s\n", part->name, error.text);
	if (json_is_string(json_object_get(value, "next")))
		buf_printf(&bundle->missing, "%s: only the newest %zu are there\n", part->name,
			   json_array_size(json_object_get(value, "items")));
	json_array_foreach (json_object_get(value, "unreachable_nodes"), i, node)
		buf_printf(&bundle->missing, "%s: no answer from %s\n", part->name,
			   json_string_value(node));
	answer_free(&answer);
	return value;
}

static const char *text_in(const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : "";
}

static void add_nodes(struct bundle *bundle, const json_t *support)
{
	static const char *const files[][2] = {{"version", "version.txt"},
					       {"options", "options.conf"},
					       {"metrics", "metrics.txt"},
					       {"log", "log.txt"}};
	struct buf name = {0};
	json_t *node;
	size_t i;

	json_array_foreach (json_object_get(support, "items"), i, node)
		for (size_t k = 0; k < ARRAY_LEN(files); k++) {
			name.len = 0;
			buf_printf(&name, "nodes/");
			client_escape(&name, text_in(node, "node"));
			buf_printf(&name, "/%s", files[k][1]);
			add_file(bundle, buf_text(&name), text_in(node, files[k][0]));
		}
	buf_free(&name);
}

/* A plan has only the configured copies, and not the ZoneGroups of DDCs. */
static void add_active_groups(struct bundle *bundle)
{
	struct part part = {"zoning/active.json", "/v1/zoning/active" LIST};
	json_t *list = fetch(bundle, &part), *groups = json_array(), *summary;
	struct buf path = {0};
	size_t i;

	json_array_foreach (json_object_get(list, "items"), i, summary) {
		path.len = 0;
		buf_printf(&path, "/v1/zoning/active/");
		client_escape(&path, text_in(summary, "name"));
		buf_printf(&path, "?stale=true&originator=");
		client_escape(&path, text_in(summary, "originator"));
		part.path = buf_text(&path);
		json_array_append_new(groups, fetch(bundle, &part));
	}
	add_json(bundle, part.name, groups);
	json_decref(list);
	buf_free(&path);
}

/* Only for one host or subsystem are the paths worked out. */
static void add_own_timeline(struct bundle *bundle, const char *role)
{
	const char *nqn = invocation_option(bundle->invocation, role);
	struct buf name = {0}, path = {0};

	if (!nqn)
		return;
	buf_printf(&name, "timeline-%s.json", role);
	buf_printf(&path, "/v1/timeline?order=desc&%s=", role);
	client_escape(&path, nqn);
	add_json(bundle, buf_text(&name),
		 fetch(bundle, &(struct part){buf_text(&name), buf_text(&path), true}));
	buf_free(&name);
	buf_free(&path);
}

static void fill(struct bundle *bundle, const json_t *support)
{
	bundle->archive = mem_check(archive_write_new());
	archive_write_set_format_ustar(bundle->archive);
	archive_write_open(bundle->archive, &bundle->bytes, NULL, take_bytes, NULL);
	add_file(bundle, "cdcctl-version.txt", PACKAGE_VERSION "\n");
	add_nodes(bundle, support);
	for (size_t i = 0; i < ARRAY_LEN(parts); i++)
		add_json(bundle, parts[i].name, fetch(bundle, &parts[i]));
	add_active_groups(bundle);
	add_own_timeline(bundle, "host");
	add_own_timeline(bundle, "subsystem");
	if (bundle->missing.len)
		add_file(bundle, "missing.txt", buf_text(&bundle->missing));
	archive_write_free(bundle->archive);
}

bool bundle_run(struct invocation *invocation, struct error *error)
{
	const char *file = invocation->arguments[0];
	struct bundle bundle = {invocation};
	struct answer support;
	json_t *node;
	size_t i;

	/* It is as much use without a quorum. */
	json_object_set_new(invocation->options, "stale", json_string("true"));
	if (!client_call(&invocation->client, &(struct call){"GET", "/v1/support"}, &support,
			 error)) {
		answer_free(&support);
		return false;
	}
	names_resolve(invocation, &(struct error){0});
	json_array_foreach (json_object_get(support.json, "unreachable_nodes"), i, node)
		buf_printf(&bundle.missing, "nodes: no answer from %s\n", json_string_value(node));
	fill(&bundle, support.json);
	answer_free(&support);

	bool piped = strcmp(file, "-") == 0,
	     ok = piped ? fwrite(bundle.bytes.data, bundle.bytes.len, 1, stdout) ||
				  FAIL(error, "cannot write the output")
			: file_write(file, bundle.bytes.data, bundle.bytes.len, error);
	if (ok && !piped)
		printf("Saved %zu bytes to %s\n", bundle.bytes.len, file);
	for (char *rest = bundle.missing.len ? (char *)buf_text(&bundle.missing) : NULL, *line;
	     ok && (line = strsep(&rest, "\n")) && line[0];) {
		json_t *it = json_pack("{so}", "line", json_of_text(line));

		print_line(stderr, "cdcctl: warning: {line}", it);
		json_decref(it);
	}
	invocation->client.refusal = 0;
	buf_free(&bundle.bytes);
	buf_free(&bundle.missing);
	return ok;
}
