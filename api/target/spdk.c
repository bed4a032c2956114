/* SPDK's target, through JSON-RPC on its Unix socket. */
#include <ctype.h>
#include <errno.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "api/target/target.h"

#define TIMEOUT_SECONDS 5
#define ANSWER_MAX (256 * MIB)
#define READ_SIZE (256 * KIB)

static bool dial(int fd, const char *path, struct error *error)
{
	const struct timeval timeout = {TIMEOUT_SECONDS};
	struct sockaddr_un address = {AF_UNIX};

	if (strlen(path) >= sizeof(address.sun_path))
		return FAIL(error, "the path is too long for a socket");
	memcpy(address.sun_path, path, strlen(path));
	return (fd >= 0 &&
		setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) == 0 &&
		setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) == 0 &&
		connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0) ||
	       FAIL(error, "%s", strerror(errno));
}

static bool may_be_whole(const struct buf *text)
{
	size_t len = text->len;

	while (len && isspace(text->data[len - 1]))
		len--;
	return len && text->data[len - 1] == '}';
}

/* Nothing but its last brace marks the end of an answer. */
static json_t *receive(int fd, struct error *error)
{
	struct buf text = {0};
	json_t *answer = NULL;
	ssize_t got = 1;

	while (!answer && got > 0 && text.len < ANSWER_MAX) {
		got = recv(fd, buf_reserve(&text, READ_SIZE), READ_SIZE, 0);
		text.len += (size_t)MAX_OF(got, 0);
		if (may_be_whole(&text))
			answer = json_loadb((const char *)text.data, text.len, 0, NULL);
	}
	if (!answer)
		error_format(error, "SPDK gave no whole answer: %s",
			     got < 0 ? strerror(errno) : "it is not JSON");
	buf_free(&text);
	return answer;
}

/* Takes parameters, which may be NULL. Returns a new reference to the result, or NULL. */
static json_t *call(const struct target *target, const char *method, json_t *parameters,
		    struct error *error)
{
	json_t *request = json_pack("{ss si ss so*}", "jsonrpc", "2.0", "id", 1, "method", method,
				    "params", parameters);
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	json_t *answer = NULL;
	struct buf text = {0};

	json_write(&text, request);
	if (dial(fd, target->path, error) &&
	    (send(fd, text.data, text.len, MSG_NOSIGNAL) == (ssize_t)text.len ||
	     FAIL(error, "SPDK takes no request")))
		answer = receive(fd, error);

	json_t *result = json_incref(json_object_get(answer, "result"));
	const char *why =
		json_string_value(json_object_get(json_object_get(answer, "error"), "message"));
	if (answer && !result)
		error_format(error, "%s: %s", method, why ? why : "no result");
	if (fd >= 0)
		close(fd);
	buf_free(&text);
	json_decref(request);
	json_decref(answer);
	return result;
}

static const char *text_of(const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : "";
}

/* The field's place among the words, counted from 1; or 0. */
static uint8_t choice(const json_t *object, const char *name, const char *const *words)
{
	for (uint8_t i = 0; words[i]; i++)
		if (strcasecmp(words[i], text_of(object, name)) == 0)
			return i + 1;
	return 0;
}

static void read_listener(struct target *target, const char *nqn, const json_t *listener)
{
	static const char *const transports[] = {"rdma", "fc", "tcp", NULL};
	static const char *const families[] = {"ipv4", "ipv6", "ib", "fc", NULL};
	struct record fields = {.nqn = nqn,
				.traddr = text_of(listener, "traddr"),
				.trsvcid = text_of(listener, "trsvcid"),
				.tsas = (const uint8_t *)"",
				.attributes = (const uint8_t *)"",
				.cntlid = CNTLID_DYNAMIC,
				.asqsz = ASQSZ_DEFAULT,
				.trtype = choice(listener, "trtype", transports),
				.adrfam = choice(listener, "adrfam", families),
				.subtype = SUBTYPE_NVME};

	if (fields.trtype)
		target_add_port(target, &fields);
}

static void read_subsystem(struct target *target, struct host_lists *lists, const json_t *subsystem)
{
	const char *nqn = text_of(subsystem, "nqn");
	json_t *item;
	size_t i;

	json_array_foreach (json_object_get(subsystem, "listen_addresses"), i, item)
		read_listener(target, nqn, item);
	if (!lists)
		return;

	struct host_list *list = host_lists_note(
		lists, nqn, json_is_true(json_object_get(subsystem, "allow_any_host")));
	json_array_foreach (json_object_get(subsystem, "hosts"), i, item)
		host_lists_obtain(list, text_of(item, "nqn"))->present = true;
}

static bool read_all(struct target *target, struct host_lists *lists, struct error *error)
{
	json_t *subsystems = call(target, "nvmf_get_subsystems", NULL, error), *subsystem;
	bool ok = json_is_array(subsystems) || (subsystems && FAIL(error, "SPDK gave no list"));
	size_t i;

	/* SPDK has no ports apart from its subsystems. If it answers, it runs. */
	target->has_ports = ok;
	json_array_foreach (subsystems, i, subsystem)
		if (strcasecmp(text_of(subsystem, "subtype"), "discovery") != 0)
			read_subsystem(target, lists, subsystem);
	json_decref(subsystems);
	return ok;
}

static bool order(const struct target *target, const char *method, json_t *parameters,
		  struct error *error)
{
	json_t *result = call(target, method, parameters, error);
	bool ok = result;

	json_decref(result);
	return ok;
}

static bool allow(const struct target *target, const char *subsystem, const char *host,
		  struct error *error)
{
	return order(target, "nvmf_subsystem_add_host",
		     json_pack("{ss ss}", "nqn", subsystem, "host", host), error);
}

static bool revoke_host(const struct target *target, const char *subsystem, const char *host,
			struct error *error)
{
	return order(target, "nvmf_subsystem_remove_host",
		     json_pack("{ss ss}", "nqn", subsystem, "host", host), error);
}

static bool close_subsystem(const struct target *target, const char *subsystem, struct error *error)
{
	return order(target, "nvmf_subsystem_allow_any_host",
		     json_pack("{ss sb}", "nqn", subsystem, "allow_any_host", false), error);
}

const struct target_kind spdk_target = {"spdk", read_all, allow, revoke_host, close_subsystem};
