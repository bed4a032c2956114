/* cdcctl: the REST interface from a shell. */
#include <getopt.h>

#include "cdcctl/base/command.h"
#include "common/file.h"
#include "common/text.h"
#include "common/text_check.h"

#define DEFAULT_ENDPOINT "http://127.0.0.1:8010"
#define GLOBAL_OPTIONS "endpoint token-file cacert pin json nqns"

enum {
	EXIT_USAGE = 2,
	EXIT_UNAVAILABLE,
	EXIT_DENIED,
	EXIT_NOT_FOUND,
	EXIT_CONFLICT,
	EXIT_LOCKED,
};

static const struct {
	const char *name, *value, *variable, *help;
} options[] = {
	{"endpoint", "URL", "CDC_ENDPOINT",
	 "a node's API; repeatable (default: " DEFAULT_ENDPOINT ")"},
	{"token-file", "FILE", "CDC_TOKEN_FILE", "the API token"},
	{"cacert", "FILE", "CDC_CACERT", "certificates to trust, such as the nodes' api.crt"},
	{"pin", "sha256//HASH", "CDC_PIN", "public keys to trust, with ; between them"},
	{"json", NULL, NULL, "print the answer as JSON"},
	{"nqns", NULL, NULL, "take and print NQNs only, never names"},
	{"stale", NULL, NULL, "read from the node itself, which needs no quorum"},
	{"dry-run", NULL, NULL, "change nothing, and show what would happen"},
	{"force", NULL, NULL, "go on though the guard objects, or a warning must be read"},
	{"preview", "ID", NULL, "only if the effect is still that of this dry run"},
	{"yes", NULL, "CDC_YES", "at a terminal, do not ask before a harmful change"},
	{"comment", "TEXT", NULL, "why, for the audit log"},
	{"for-review", NULL, NULL, "store the change until another person approves it"},
	{"emergency", NULL, NULL, "go round require_review, with a --comment; raises an alert"},
	{"activate", NULL, NULL, "also activate the ZoneGroup, or each of the file"},
	{"prune", NULL, NULL, "also remove what the file's sections do not have"},
	{"originator", "NQN", NULL, "whose ZoneGroup (default: the CDC's)"},
	{"lock-token", "TOKEN", "CDC_LOCK_TOKEN", "from 'lock take'"},
	{"if-match", "ETAG", NULL, "only if nobody has changed it"},
	{"generation", "N", NULL, "an earlier generation"},
	{"fabric-enforced", NULL, NULL, "give the zone that property"},
	{"nqn", "NQN", NULL, "only entries with this name; over NVMe, the subsystem to connect to"},
	{"search", "TEXT", NULL, "only entries with this in a name or address"},
	{"lax-nqn", NULL, NULL, "accept a name that is not an NQN"},
	{"ip", "ADDR", NULL, "the address that the host connects from"},
	{"dialled", "ADDR", NULL, "the address that it connects to"},
	{"after", "ID", NULL, "start after this record"},
	{"since", "TIME", NULL, "from then on: 2031-05-17 in UTC, RFC 3339, or 90m, 2h, 7d ago"},
	{"until", "TIME", NULL, "before then"},
	{"actor", "NAME", NULL, "only what this token did"},
	{"action", "ACTION", NULL, "only this action, such as alias or alias.put"},
	{"target", "NAME", NULL, "only this ZoneGroup, zone, alias or other target"},
	{"host", "HOST", NULL, "only what concerned this host"},
	{"subsystem", "SUBSYSTEM", NULL, "only what concerned this subsystem"},
	{"unzoned", NULL, NULL, "only hosts that are in no active zone"},
	{"flagged", NULL, NULL, "only entries with a warning"},
	{"waiting", NULL, NULL, "only those of which something waits for approval"},
	{"all", NULL, NULL, "also those that are decided or have expired"},
	{"hosts", "FILE", NULL, "the site's hosts: an NQN a line, or a sheet"},
	{"host-nqn", "NQN", NULL, "connect with this name (default: /etc/nvme/hostnqn)"},
	{"source", "ADDR", NULL, "connect from this address"},
	{"hdr-digest", NULL, NULL, "ask for header digests"},
	{"data-digest", NULL, NULL, "ask for data digests"},
	{"dhchap-secret", "KEY|@FILE", NULL, "the host's DH-HMAC-CHAP key"},
	{"dhchap-ctrl-secret", "KEY|@FILE", NULL, "the key that the controller must prove"},
	{"tls", NULL, NULL, "use TLS; --tls-key implies it"},
	{"tls-key", "KEY|@FILE", NULL, "the pre-shared key, as NVMeTLSkey-1:..."},
	{"tls-identity-v0", NULL, NULL, "use the first form of the TLS identity, for SPDK"},
	{"tls-compat", NULL, NULL, "derive the TLS key as libnvme did up to 1.15"},
	{"nvmet", "DIR", NULL, "the target's configuration (default: /sys/kernel/config/nvmet)"},
	{"spdk", "SOCKET", NULL, "the target is SPDK's, with this RPC socket"},
	{"state-dir", "DIR", NULL, "the agent's own files (default: /var/lib/cdcd-agent)"},
	{"enforce", NULL, NULL, "keep the target's allowed hosts equal to the zones"},
	{"adopt", NULL, NULL, "treat zoned hosts that are allowed already as the agent's own"},
	{"exclusive", NULL, NULL, "also revoke unzoned hosts that the agent did not add"},
	{"close-open", NULL, NULL, "turn allow_any_host off on zoned subsystems"},
	{"grace", "SECONDS", NULL, "from unzoning a host to revoking it (default: 30)"},
	{"revoke-max", "HOSTS", NULL, "revoking more at once needs approval (default: 10)"},
	{"deregister", NULL, NULL, "withdraw instead"},
	{"help", NULL, NULL, "show this"},
	{"version", NULL, NULL, "show the version"},
};

static void print_row(const char *prefix, const char *first, const char *second, const char *help)
{
	int used = printf("  %s%s %s", prefix, first, second ? second : "");

	printf("%*s%s", MAX_OF(38 - used, 2), "", help);
}

/* Whether the command is that one, or one below it. */
static bool begins_with(const struct ctl_command *command, const char *words)
{
	size_t len = strlen(words);

	return strncmp(command->words, words, len) == 0 &&
	       (!command->words[len] || command->words[len] == ' ');
}

/* For a word that only begins commands, such as zone, the options are those of them all. */
static bool takes(const struct ctl_command *only, const char *words, const char *option)
{
	if (only)
		return json_names_include(only->options, option);
	for (const struct ctl_command *it = ctl_commands; it->words; it++)
		if ((!words || begins_with(it, words)) && json_names_include(it->options, option))
			return true;
	return !words;
}

static const char *words_asked_about(const struct invocation *invocation)
{
	if (invocation->command)
		return invocation->command->words;
	for (const struct ctl_command *it = ctl_commands; it->words && invocation->count; it++)
		if (begins_with(it, invocation->arguments[0]))
			return invocation->arguments[0];
	return NULL;
}

/* Of one command, or of all. */
static void print_help(const struct invocation *invocation)
{
	const struct ctl_command *only = invocation->command;
	const char *words = words_asked_about(invocation);
	bool has_members = !words;

	puts("Usage: cdcctl [OPTION]... COMMAND [ARGUMENT]...\n\nCommands:");
	for (const struct ctl_command *it = ctl_commands; it->words; it++) {
		if (words && !begins_with(it, words))
			continue;
		print_row("", it->words, it->arguments, it->help);
		putchar('\n');
		has_members |= strstr(it->arguments, "MEMBER") != NULL;
	}
	puts("\nOptions:");
	for (size_t i = 0; i < ARRAY_LEN(options); i++) {
		if (!takes(only, words, options[i].name) &&
		    !json_names_include(GLOBAL_OPTIONS, options[i].name))
			continue;
		print_row("--", options[i].name, options[i].value, options[i].help);
		printf(options[i].variable ? " [%s]\n" : "\n", options[i].variable);
	}
	if (has_members)
		puts("\nA MEMBER is host:NQN, subsystem:NQN or alias:NAME. Fields follow with "
		     "commas, as "
		     "in\n"
		     "subsystem:NQN,ip=192.0.2.7,port=4420; without an NQN, as in "
		     "host:ip=192.0.2.9.\n"
		     "A name (see 'names') can stand for any NQN.");
}

static bool read_options(struct invocation *invocation, int argc, char **argv, struct error *error)
{
	struct option table[ARRAY_LEN(options) + 1] = {0};

	for (size_t i = 0; i < ARRAY_LEN(options); i++)
		table[i] = (struct option){options[i].name, options[i].value != NULL, NULL,
					   (int)i + 256};
	opterr = 0;
	for (int code; (code = getopt_long(argc, argv, ":", table, NULL)) != -1;) {
		if (code < 256)
			return FAIL(error, "%s: %s", argv[optind - 1],
				    code == ':' ? "needs a value" : "unknown option; see --help");
		if (code == 256)
			vec_push(&invocation->client.endpoints, optarg);
		else
			json_object_set_new(invocation->options, options[code - 256].name,
					    json_string_nocheck(optarg ? optarg : "true"));
	}
	invocation->arguments = argv + optind;
	invocation->count = (size_t)(argc - optind);
	return true;
}

/* The command with the most matching words, which are taken off the arguments. */
static void find_command(struct invocation *invocation)
{
	char **given = invocation->arguments;
	size_t taken = 0;

	for (const struct ctl_command *it = ctl_commands; it->words && invocation->count; it++) {
		size_t len = strcspn(it->words, " "), words = it->words[len] ? 2 : 1;

		if (words > taken && words <= invocation->count && strlen(given[0]) == len &&
		    strncmp(it->words, given[0], len) == 0 &&
		    (words == 1 || strcmp(it->words + len + 1, given[1]) == 0)) {
			invocation->command = it;
			taken = words;
		}
	}
	invocation->arguments += taken;
	invocation->count -= taken;
}

static bool check_usage(const struct invocation *invocation, struct error *error)
{
	const struct ctl_command *command = invocation->command;
	size_t least = 0, most = 0;
	const char *name;
	json_t *value;

	if (!command)
		return FAIL(error, "%s; see --help",
			    invocation->count ? "unknown command" : "no command");
	for (const char *at = command->arguments; *at; at += strspn(at, " ")) {
		least += *at != '[';
		most++;
		at += strcspn(at, " ");
	}
	if (invocation->count < least ||
	    (invocation->count > most && !strstr(command->arguments, "...")))
		return FAIL(error, "usage: cdcctl %s %s; see --help", command->words,
			    command->arguments);
	json_object_foreach (invocation->options, name, value)
		if (!json_names_include(GLOBAL_OPTIONS, name) &&
		    !json_names_include(command->options, name))
			return FAIL(error, "'%s' does not take --%s", command->words, name);
	return true;
}

static bool take_variable(struct invocation *invocation, size_t place, const char *value,
			  struct error *error)
{
	char word[8];

	text_copy_lower(word, sizeof(word), value);
	if (options[place].value || json_names_include("1 y yes true on", word))
		json_object_set_new(invocation->options, options[place].name,
				    json_string_nocheck(value));
	else if (!json_names_include("0 n no false off", word))
		return FAIL(error, "%s: must be yes or no", options[place].variable);
	return true;
}

static bool read_environment(struct invocation *invocation, struct error *error)
{
	struct vec *endpoints = &invocation->client.endpoints;
	char *listed = endpoints->len ? NULL : getenv(options[0].variable), *rest = NULL;

	for (char *url = listed ? strtok_r(listed, ", ", &rest) : NULL; url;
	     url = strtok_r(NULL, ", ", &rest))
		vec_push(endpoints, url);
	if (endpoints->len == 0)
		vec_push(endpoints, DEFAULT_ENDPOINT);
	for (size_t i = 1; i < ARRAY_LEN(options); i++) {
		const char *value = options[i].variable ? getenv(options[i].variable) : NULL;

		if (value && value[0] && !invocation_option(invocation, options[i].name) &&
		    (json_names_include(GLOBAL_OPTIONS, options[i].name) ||
		     json_names_include(invocation->command->options, options[i].name)) &&
		    !take_variable(invocation, i, value, error))
			return false;
	}
	return true;
}

static bool prepare_client(struct invocation *invocation, struct error *error)
{
	struct client *client = &invocation->client;
	char own[PATH_MAX];

	client->ca_file = invocation_option(invocation, "cacert");
	client->pin = invocation_option(invocation, "pin");
	if (invocation->command->anonymous)
		return true;
	const char *file = invocation_option(invocation, "token-file");
	if (!file && !file_exists(file = login_token_file(own)))
		return FAIL(
			error,
			"no token: run 'cdcctl login', give --token-file, or set CDC_TOKEN_FILE");
	return file_read_word(file, client->token, sizeof(client->token), error);
}

static int exit_status_of(long refusal)
{
	switch (refusal) {
	case 503:
		return EXIT_UNAVAILABLE;
	case 401:
	case 403:
	case 429:
		return EXIT_DENIED;
	case 404:
		return EXIT_NOT_FOUND;
	case 409:
	case 412:
		return EXIT_CONFLICT;
	case 423:
		return EXIT_LOCKED;
	default:
		return EXIT_FAILURE;
	}
}

static int execute(struct invocation *invocation, int argc, char **argv, struct error *error)
{
	if (!read_options(invocation, argc, argv, error))
		return EXIT_USAGE;
	find_command(invocation);
	if (invocation_option(invocation, "version"))
		puts("cdcctl " PACKAGE_VERSION);
	else if (invocation_option(invocation, "help"))
		print_help(invocation);
	else if (!check_usage(invocation, error) || !read_environment(invocation, error))
		return EXIT_USAGE;
	else if (!prepare_client(invocation, error) || !invocation_run(invocation, error))
		return exit_status_of(invocation->client.refusal);
	return (fflush(stdout) == 0 && !ferror(stdout)) || FAIL(error, "cannot write the output")
		       ? EXIT_SUCCESS
		       : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	struct invocation invocation = {
		.options = json_object(), .query = json_object(), .labels = json_object()};
	struct buf message = {0};
	struct error error;
	int status = execute(&invocation, argc, argv, &error);

	if (status != EXIT_SUCCESS) {
		text_escape(&message, error.text);
		fprintf(stderr, "cdcctl: %s\n", buf_text(&message));
		buf_free(&message);
	}
	client_close(&invocation.client);
	json_decref(invocation.options);
	json_decref(invocation.query);
	json_decref(invocation.body);
	json_decref(invocation.notes);
	json_decref(invocation.labels);
	json_decref(invocation.resolved);
	return status;
}
