#include "api/sign_in/attempt.h"

#include <netdb.h>
#include <stdatomic.h>

#include "api/sign_in/sign_in.h"
#include "common/file.h"
#include "common/log.h"

#define ADDRESSES_MAX 16

struct protocol {
	bool (*parse)(struct host_port *at, const char *server, struct error *error);
	enum password_verdict (*ask)(struct attempt *attempt, const char *server,
				     const struct endpoint *at);
	/* The place of the address that answered last. Asking it first spares the wait for a dead
	 * one. */
	atomic_size_t first;
};

static struct protocol ldap = {attempt_parse_ldap_uri, attempt_ldap},
		       radius = {host_port_parse, attempt_radius};

struct candidates {
	struct {
		const char *server;
		struct endpoint at;
	} items[ADDRESSES_MAX];
	size_t count;
};

bool attempt_read_secret(const char *path, struct buf *out, struct error *error)
{
	if (!file_read_text(path, out, error))
		return false;
	out->len = strcspn(buf_text(out), "\n");
	return out->len || FAIL(error, "%s: its first line is empty", path);
}

static bool check_secret(const char *path, struct error *error)
{
	struct buf secret = {0};
	bool ok = !path || attempt_read_secret(path, &secret, error);

	buf_free(&secret);
	return ok;
}

static bool check_servers(const char *list, const struct protocol *protocol, struct error *error)
{
	char *copy = mem_strdup(list ? list : ""), *rest = NULL;
	bool ok = true;

	for (char *it = strtok_r(copy, ", ", &rest); ok && it; it = strtok_r(NULL, ", ", &rest))
		ok = protocol->parse(&(struct host_port){0}, it, error);
	free(copy);
	return ok;
}

bool sign_in_check_options(const struct directories *it, struct error *error)
{
	if (!it->ldap_uri != !it->ldap_base)
		return FAIL(error, "--ldap-uri and --ldap-base go together");
	if (!it->ldap_bind_dn != !it->ldap_bind_password_file)
		return FAIL(error, "--ldap-bind-dn and --ldap-bind-password-file go together");
	if (!it->radius_server != !it->radius_secret_file)
		return FAIL(error, "--radius-server and --radius-secret-file go together");
	if (it->ldap_user_filter && !strstr(it->ldap_user_filter, "%u"))
		return FAIL(error, "--ldap-user-filter: must have %%u, for the name");
	if (it->ldap_group_filter && !strstr(it->ldap_group_filter, "%u") &&
	    !strstr(it->ldap_group_filter, "%d"))
		return FAIL(error, "--ldap-group-filter: must have %%d or %%u, for the person");
	return (check_servers(it->ldap_uri, &ldap, error) || FAIL_IN(error, "--ldap-uri: ")) &&
	       (check_servers(it->radius_server, &radius, error) ||
		FAIL_IN(error, "--radius-server: ")) &&
	       check_secret(it->ldap_bind_password_file, error) &&
	       check_secret(it->radius_secret_file, error);
}

static void add_candidate(struct candidates *all, const char *server, struct endpoint at)
{
	if (all->count == ADDRESSES_MAX)
		return;
	all->items[all->count].server = server;
	all->items[all->count++].at = at;
}

static void add_addresses(struct candidates *all, const char *server, const struct host_port *given)
{
	struct addrinfo *found = NULL;

	if (!given->name[0]) {
		add_candidate(all, server, given->endpoint);
		return;
	}

	int status = getaddrinfo(given->name, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM},
				 &found);
	if (status != 0) {
		log_warn("cannot check a password with %s: %s", server, gai_strerror(status));
		return;
	}
	for (const struct addrinfo *it = found; it; it = it->ai_next)
		add_candidate(all, server,
			      (struct endpoint){endpoint_from_socket(it->ai_addr).ip,
						given->endpoint.port});
	freeaddrinfo(found);
}

/* The first that gives a verdict decides. Only the one that has made a challenge takes its answer.
 */
static enum password_verdict ask_each(struct attempt *attempt, const char *list,
				      struct protocol *protocol)
{
	char *copy = mem_strdup(list), *rest = NULL, address[ENDPOINT_TEXT_SIZE];
	enum password_verdict verdict = PASSWORD_UNCHECKED;
	size_t first = atomic_load(&protocol->first);
	struct candidates all = {0};
	struct host_port given;

	for (char *it = strtok_r(copy, ", ", &rest); it; it = strtok_r(NULL, ", ", &rest))
		if (protocol->parse(&given, it, &attempt->error))
			add_addresses(&all, it, &given);
	for (size_t i = 0; !verdict && i < all.count; i++) {
		size_t place = (first + i) % all.count;
		const struct endpoint *at = &all.items[place].at;

		if (attempt->challenger.port && !endpoint_equal(&attempt->challenger, at))
			continue;
		json_array_clear(attempt->groups);
		if ((verdict = protocol->ask(attempt, all.items[place].server, at)))
			atomic_store(&protocol->first, place);
		else
			log_warn("cannot check a password with %s at %s: %s",
				 all.items[place].server, endpoint_format(at, address),
				 attempt->error.text);
	}
	free(copy);
	return verdict;
}

const char *attempt_run(struct attempt *attempt, enum password_verdict *verdict, bool *guessed)
{
	const struct directories *directories = attempt->directories;
	enum password_verdict by_ldap = directories->ldap_uri && !attempt->challenger.port
						? ask_each(attempt, directories->ldap_uri, &ldap)
						: PASSWORD_NO_SUCH_PERSON;
	bool by_radius = by_ldap < PASSWORD_REFUSED && directories->radius_server;

	*verdict = by_radius ? ask_each(attempt, directories->radius_server, &radius) : by_ldap;
	*guessed = *verdict == PASSWORD_NO_SUCH_PERSON || *verdict == PASSWORD_REFUSED;
	/* The person may be one whom only the silent directory knows. */
	if (by_ldap == PASSWORD_UNCHECKED && *verdict == PASSWORD_REFUSED)
		*verdict = PASSWORD_UNCHECKED;
	return by_radius ? "radius" : "ldap";
}
