#include "server/options.h"

#include <getopt.h>
#include <stdio.h>
#include <strings.h>

#include "common/character.h"
#include "common/log.h"
#include "common/text.h"
#include "common/text_check.h"
#include "server/ini_file.h"

enum kind {
	SWITCH,
	TEXT,
	NUMBER,
	ENDPOINT,
	HOST_PORT,
	ENDPOINTS
};

/* Values as they were given, before they are checked against each other. */
struct given {
	const char *config, *data_dir, *name, *key_file, *restore, *log_level;
	const char *api_certificate, *api_key, *audit_syslog;
	bool bootstrap, recover, metrics_need_token, no_mdns, check, help, version;
	struct directories directories;
	struct endpoint api_listen;
	struct host_port peer_listen, peer_advertise, join;
	struct endpoints {
		struct endpoint items[LISTENERS_MAX];
		size_t count;
	} nvme_listen, nvme_tls_listen, nvme_advertise;
	uint64_t stale_limit, serve_alone_after, election_ms, snapshot_entries, min_free_mib;
	uint64_t max_connections, max_per_address;
};

#define AT(field) offsetof(struct given, field)
static const struct spec {
	const char *name, *value;
	enum kind kind;
	size_t offset;
	const char *help;
	bool flag_only;
	uint64_t min, max;
} specs[] = {
	{"config", "FILE", TEXT, AT(config), "read options from an INI file", true},
	{"data-dir", "DIR", TEXT, AT(data_dir), "the node's state (required)"},
	{"name", "NAME", TEXT, AT(name), "the node's name (default: the host name)"},
	{"nvme-listen", "ADDR:PORT", ENDPOINTS, AT(nvme_listen),
	 "NVMe/TCP; repeatable (default: 8009 on all addresses)"},
	{"nvme-tls-listen", "ADDR:PORT", ENDPOINTS, AT(nvme_tls_listen),
	 "the same, but TLS is required there"},
	{"nvme-advertise", "ADDR:PORT", ENDPOINTS, AT(nvme_advertise),
	 "what pages list for this node; repeatable"},
	{"api-listen", "ADDR:PORT", ENDPOINT, AT(api_listen), "REST (default: 127.0.0.1:8010)"},
	{"api-cert", "FILE", TEXT, AT(api_certificate), "a PEM certificate chain for REST"},
	{"api-key", "FILE", TEXT, AT(api_key), "its private key"},
	{"audit-syslog", "PATH|ADDR:PORT", TEXT, AT(audit_syslog),
	 "also send the audit log to this syslog socket"},
	{"ldap-uri", "URI", TEXT, AT(directories.ldap_uri),
	 "people sign in through these LDAP servers"},
	{"ldap-base", "DN", TEXT, AT(directories.ldap_base), "where their entries and groups are"},
	{"ldap-ca-file", "FILE", TEXT, AT(directories.ldap_ca_file),
	 "certificates to trust (default: the system's)"},
	{"ldap-bind-dn", "DN", TEXT, AT(directories.ldap_bind_dn),
	 "the account that searches (default: none)"},
	{"ldap-bind-password-file", "FILE", TEXT, AT(directories.ldap_bind_password_file),
	 "its password"},
	{"ldap-user-filter", "FILTER", TEXT, AT(directories.ldap_user_filter),
	 "finds the entry of the name %u"},
	{"ldap-group-filter", "FILTER", TEXT, AT(directories.ldap_group_filter),
	 "finds the groups of the entry %d"},
	{"radius-server", "HOST:PORT", TEXT, AT(directories.radius_server),
	 "people sign in through these RADIUS servers"},
	{"radius-secret-file", "FILE", TEXT, AT(directories.radius_secret_file),
	 "the secret that is shared with them"},
	{"radius-timeout", "SECONDS", NUMBER, AT(directories.radius_timeout_seconds),
	 "how long one may take, with a second factor (default: 25)", false, 1, 120},
	{"metrics-need-token", NULL, SWITCH, AT(metrics_need_token), "put /metrics behind a token"},
	{"peer-listen", "HOST:PORT", HOST_PORT, AT(peer_listen),
	 "for other nodes (default: 127.0.0.1:8011)"},
	{"peer-advertise", "HOST:PORT", HOST_PORT, AT(peer_advertise),
	 "what they dial, if that differs; may be a DNS name"},
	{"bootstrap", NULL, SWITCH, AT(bootstrap), "found a cluster in an empty directory", true},
	{"restore", "FILE", TEXT, AT(restore), "with --bootstrap: start from a backup", true},
	{"join", "HOST:PORT", HOST_PORT, AT(join), "join through a member's peer address"},
	{"cluster-key-file", "FILE", TEXT, AT(key_file), "a copy of a member's cluster.key"},
	{"recover", NULL, SWITCH, AT(recover), "make this survivor a cluster of one, and exit",
	 true},
	{"no-mdns", NULL, SWITCH, AT(no_mdns), "do not use Avahi"},
	{"stale-limit", "SECONDS", NUMBER, AT(stale_limit),
	 "stop serving after this long not ready (default: never)", false, 0, UINT32_MAX},
	{"serve-alone-after", "SECONDS", NUMBER, AT(serve_alone_after),
	 "serve after a start without a quorum (default: never)", false, 0, UINT32_MAX},
	{"election-timeout", "MS", NUMBER, AT(election_ms),
	 "a leader's longest silence (default: 200)", false, 50, 60000},
	{"snapshot-entries", "N", NUMBER, AT(snapshot_entries),
	 "log entries between snapshots (default: by size)", false, 0, UINT32_MAX},
	{"min-free-mib", "N", NUMBER, AT(min_free_mib),
	 "refuse writes with less free disk space (default: 256)", false, 0, UINT32_MAX},
	{"max-connections", "N", NUMBER, AT(max_connections),
	 "NVMe/TCP, in all (default: by the file limit)", false, 1, UINT16_MAX},
	{"max-connections-per-address", "N", NUMBER, AT(max_per_address),
	 "from one address off loopback (default: 1024)", false, 1, UINT16_MAX},
	{"log-level", "LEVEL", TEXT, AT(log_level), "debug, info, warn or error (default: info)"},
	{"check-config", NULL, SWITCH, AT(check), "print the options in force, and exit", true},
	{"help", NULL, SWITCH, AT(help), "show this", true},
	{"version", NULL, SWITCH, AT(version), "show the version", true},
};

struct parser {
	struct given given;
	struct options *options;
	bool flagged[ARRAY_LEN(specs)];
	int lines[ARRAY_LEN(specs)]; /* where the file sets each, or 0 */
	struct error *error;
};

static bool set_switch(bool *field, const char *text, struct error *error)
{
	static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};

	for (size_t i = 0; i < ARRAY_LEN(words); i++) {
		if (strcasecmp(text, words[i]) == 0) {
			*field = i % 2;
			return true;
		}
	}
	return FAIL(error, "'%s' is neither true nor false", text);
}

static bool add_endpoints(struct endpoints *list, const char *text, struct error *error)
{
	char *copy = mem_strdup(text), *rest = NULL;
	bool ok = true;

	for (char *word = strtok_r(copy, ", \t", &rest); ok && word;
	     word = strtok_r(NULL, ", \t", &rest))
		ok = (list->count < LISTENERS_MAX || FAIL(error, "at most %d", LISTENERS_MAX)) &&
		     endpoint_parse(&list->items[list->count++], word, error);
	free(copy);
	return ok;
}

static bool set(struct parser *parser, const struct spec *spec, const char *text)
{
	void *field = (char *)&parser->given + spec->offset;

	if (!text[0])
		return FAIL(parser->error, "needs a value");
	switch (spec->kind) {
	case SWITCH:
		return set_switch(field, text, parser->error);
	case NUMBER:
		return (text_to_u64(text, spec->max, field) && *(uint64_t *)field >= spec->min) ||
		       FAIL(parser->error, "'%s' is not a whole number from %llu to %llu", text,
			    (unsigned long long)spec->min, (unsigned long long)spec->max);
	case ENDPOINT:
		return endpoint_parse(field, text, parser->error);
	case HOST_PORT:
		return host_port_parse(field, text, parser->error);
	case ENDPOINTS:
		return add_endpoints(field, text, parser->error);
	default:
		*(char **)field = mem_strdup(text);
		if (field == &parser->given.log_level)
			text_copy_lower(*(char **)field, strlen(text) + 1, text);
		vec_push(&parser->options->strings, *(char **)field);
		return true;
	}
}

static bool read_flags(struct parser *parser, int argc, char **argv)
{
	struct option table[ARRAY_LEN(specs) + 1] = {0};

	for (size_t i = 0; i < ARRAY_LEN(specs); i++)
		table[i] =
			(struct option){specs[i].name, specs[i].value != NULL, NULL, (int)i + 256};
	opterr = 0;
	for (int code; (code = getopt_long(argc, argv, ":", table, NULL)) != -1;) {
		if (code < 256)
			return FAIL(parser->error, "%s: %s", argv[optind - 1],
				    code == ':' ? "needs a value" : "unknown option; see --help");
		parser->flagged[code - 256] = true;
		if (!set(parser, &specs[code - 256], specs[code - 256].value ? optarg : "true"))
			return FAIL_IN(parser->error, "--%s: ", specs[code - 256].name);
	}
	return optind == argc || FAIL(parser->error, "%s: unexpected argument", argv[optind]);
}

static size_t find_spec(const char *name)
{
	size_t i = 0;

	while (i < ARRAY_LEN(specs) && strcmp(specs[i].name, name) != 0)
		i++;
	return i;
}

/* Any text would do as a path, so a slip would start the node in another directory. */
static bool check_text(const char *value, struct error *error)
{
	char name[CHARACTER_NAME_SIZE];

	if (!text_check_clean(value, error))
		return false;
	for (const char *at = value; *at; at++)
		if (*at != ' ' &&
		    (character_blank_len(at) || (at == value && strncmp(at, "\xe2\x80", 2) == 0)))
			return FAIL(error, "has %s", character_name(name, at));
	if (value[0] == '~' || value[0] == '$')
		return FAIL(error, "%c is not expanded here; write it out", value[0]);
	return !value[0] || !strchr(";,", value[strlen(value) - 1]) ||
	       FAIL(error, "'%s' ends with a stray %c", value, value[strlen(value) - 1]);
}

static bool take_key(void *context, int line, const char *key, const char *value)
{
	struct parser *parser = context;
	size_t i = find_spec(key);

	if (i == ARRAY_LEN(specs))
		return text_check_ascii(key, parser->error) &&
		       FAIL(parser->error, "unknown key; see --help");
	if (specs[i].flag_only)
		return FAIL(parser->error, "is a flag only, and cannot be set in a file");
	if (parser->lines[i] && specs[i].kind != ENDPOINTS)
		return FAIL(parser->error, "is set twice, first in line %d", parser->lines[i]);
	parser->lines[i] = line;
	return parser->flagged[i] || ((specs[i].kind != TEXT || check_text(value, parser->error)) &&
				      set(parser, &specs[i], value));
}

/* Puts in front of the error where that option was given. Always false. */
static bool blame(const struct parser *parser, const char *name)
{
	size_t i = find_spec(name);

	if (parser->lines[i] && !parser->flagged[i])
		return FAIL_IN(parser->error, "%s:%d: %s: ", parser->given.config, parser->lines[i],
			       name);
	return FAIL_IN(parser->error, "--%s: ", name);
}

#define REFUSE_OPTION(parser, name, ...)                                                           \
	(error_format((parser)->error, __VA_ARGS__), blame(parser, name))

static bool check_addresses(const struct parser *parser, bool advertised)
{
	const struct given *given = &parser->given;

	if (given->nvme_listen.count + given->nvme_tls_listen.count > LISTENERS_MAX)
		return REFUSE_OPTION(parser, "nvme-tls-listen",
				     "a node has at most %d NVMe/TCP listeners", LISTENERS_MAX);
	if (ip_is_wildcard(&given->peer_advertise.endpoint.ip))
		return REFUSE_OPTION(parser, advertised ? "peer-advertise" : "peer-listen",
				     "other nodes cannot dial a wildcard; give --peer-advertise an "
				     "address of this machine");
	for (size_t i = 0; i < given->nvme_advertise.count; i++)
		if (ip_is_wildcard(&given->nvme_advertise.items[i].ip))
			return REFUSE_OPTION(parser, "nvme-advertise",
					     "hosts cannot dial a wildcard");
	return true;
}

static bool check(const struct parser *parser)
{
	const struct given *given = &parser->given;
	struct error *error = parser->error;

	if (!given->data_dir && given->config)
		return FAIL(error, "%s sets no data-dir, so --data-dir is required", given->config);
	if (!given->data_dir)
		return FAIL(error, "--data-dir is required; see --help");
	if (given->bootstrap && (given->join.endpoint.port || given->recover))
		return REFUSE_OPTION(parser, given->recover ? "recover" : "join",
				     "--bootstrap excludes --join and --recover");
	if (given->restore && !given->bootstrap)
		return FAIL(error, "--restore founds a new cluster, so it needs --bootstrap");
	if (!given->api_certificate != !given->api_key)
		return REFUSE_OPTION(parser, given->api_key ? "api-key" : "api-cert",
				     "--api-cert and --api-key go together");
	if (given->name && strlen(given->name) >= NODE_NAME_SIZE)
		return REFUSE_OPTION(parser, "name", "is longer than %d characters",
				     NODE_NAME_SIZE - 1);
	if (given->name &&
	    !(text_check_ascii(given->name, error) && node_check_name(given->name, error)))
		return blame(parser, "name");
	return log_set_level(given->log_level) ||
	       REFUSE_OPTION(parser, "log-level", "must be debug, info, warn or error, not '%s'",
			     given->log_level);
}

/* A restore founds a new cluster, also on a node whose file says how it once joined the old one. */
static void forget_joining(struct parser *parser)
{
	if (!parser->flagged[find_spec("join")])
		parser->given.join = (struct host_port){0};
	if (!parser->flagged[find_spec("cluster-key-file")])
		parser->given.key_file = NULL;
}

static void write_value(struct buf *out, const struct spec *spec, const void *field)
{
	const struct endpoints *list = field;
	char text[HOST_PORT_TEXT_SIZE];

	if (spec->kind == SWITCH)
		buf_printf(out, "%s = %s\n", spec->name, *(const bool *)field ? "true" : "false");
	else if (spec->kind == NUMBER)
		buf_printf(out, "%s = %llu\n", spec->name,
			   (unsigned long long)*(const uint64_t *)field);
	else if (spec->kind == ENDPOINT)
		buf_printf(out, "%s = %s\n", spec->name, endpoint_format(field, text));
	else if (spec->kind == HOST_PORT && ((const struct host_port *)field)->endpoint.port)
		buf_printf(out, "%s = %s\n", spec->name, host_port_format(field, text));
	else if (spec->kind == TEXT && *(char *const *)field)
		buf_printf(out, "%s = %s\n", spec->name, *(char *const *)field);
	for (size_t i = 0; spec->kind == ENDPOINTS && i < list->count; i++)
		buf_printf(out, "%s = %s\n", spec->name, endpoint_format(&list->items[i], text));
}

static void print_help(void)
{
	puts("Usage: cdcd --data-dir DIR [OPTION]...\n"
	     "A highly available NVMe over Fabrics Centralized Discovery controller.\n\nOptions:");
	for (size_t i = 0; i < ARRAY_LEN(specs); i++) {
		int used = printf("  --%s %s", specs[i].name, specs[i].value ? specs[i].value : "");

		printf("%*s%s\n", MAX_OF(35 - used, 2), "", specs[i].help);
	}
}

static void adopt(struct options *options, const struct given *given)
{
	struct cluster_options *cluster = &options->cluster;

	cluster->dir = (struct datadir_options){given->data_dir,  given->name,
						given->bootstrap, given->join.endpoint.port != 0,
						given->key_file,  given->restore};
	cluster->consensus = (struct consensus_options){given->peer_listen, given->peer_advertise,
							given->join, (unsigned)given->election_ms,
							(unsigned)given->snapshot_entries};
	cluster->stale_limit_ms = given->stale_limit * 1000;
	cluster->serve_alone_after_ms = given->serve_alone_after * 1000;
	cluster->min_free_bytes = given->min_free_mib * MIB;
	cluster->self.listener_count = given->nvme_advertise.count;
	memcpy(cluster->self.listeners, given->nvme_advertise.items,
	       sizeof(given->nvme_advertise.items));
	options->nvme.count = given->nvme_listen.count;
	memcpy(options->nvme.endpoints, given->nvme_listen.items, sizeof(given->nvme_listen.items));
	options->nvme.plain_count = options->nvme.count;
	for (size_t i = 0; i < given->nvme_tls_listen.count; i++)
		options->nvme.endpoints[options->nvme.count++] = given->nvme_tls_listen.items[i];
	options->metrics_need_token = given->metrics_need_token;
	options->nvme.max_connections = given->max_connections;
	options->nvme.max_per_address = given->max_per_address;
	options->api_listen = given->api_listen;
	options->api_certificate = given->api_certificate;
	options->api_key = given->api_key;
	options->audit_syslog = given->audit_syslog;
	options->directories = given->directories;
	options->no_mdns = given->no_mdns;
	options->recover = given->recover;
	options->check = given->check;
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error)
{
	static const struct ip loopback = {IP_V4, {127, 0, 0, 1}};
	struct parser parser = {.given = {.log_level = "info",
					  .api_listen = {loopback, 8010},
					  .peer_listen.endpoint = {loopback, 8011},
					  .directories.radius_timeout_seconds = 25,
					  .election_ms = 200,
					  .min_free_mib = 256,
					  .max_connections = UINT16_MAX,
					  .max_per_address = 1024},
				.options = options,
				.error = error};
	struct given *given = &parser.given;

	if (!read_flags(&parser, argc, argv))
		return false;
	if (given->help || given->version) {
		if (given->help)
			print_help();
		else
			puts("cdcd " PACKAGE_VERSION);
		exit(EXIT_SUCCESS);
	}
	if (given->config && !ini_file_read(given->config, take_key, &parser, error))
		return false;
	if (given->restore && given->join.endpoint.port)
		forget_joining(&parser);
	bool advertised = given->peer_advertise.endpoint.port;
	if (!advertised)
		given->peer_advertise = given->peer_listen;
	if (!check(&parser) || !check_addresses(&parser, advertised))
		return false;
	for (size_t i = 0; i < ARRAY_LEN(specs); i++)
		if (!specs[i].flag_only)
			write_value(&options->in_force, &specs[i],
				    (const char *)given + specs[i].offset);
	if (given->check)
		fputs(buf_text(&options->in_force), stdout);
	adopt(options, given);
	return true;
}
