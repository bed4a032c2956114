#include "cdcctl/base/nvme_client.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/file.h"
#include "common/text.h"

#define HOSTNQN_FILE "/etc/nvme/hostnqn"
#define HOSTNQN_DEFAULT "nqn.2014-08.org.nvmexpress:uuid:00000000-0000-4000-8000-00000000cdcd"
#define KEY_TEXT_SIZE 128

bool nvme_client_parse_address(struct endpoint *endpoint, const char *text, struct error *error)
{
	struct buf whole = {0};

	endpoint->port = NVME_DISCOVERY_PORT;
	buf_printf(&whole, strchr(text, ':') ? "%s" : "%s:%d", text, NVME_DISCOVERY_PORT);
	bool ok = ip_parse(&endpoint->ip, text) ||
		  endpoint_resolve(endpoint, buf_text(&whole), error);
	buf_free(&whole);
	return ok;
}

static bool read_names(struct host_options *options, const struct invocation *invocation,
		       bool needs_name, struct error *error)
{
	const char *hostnqn = invocation_option(invocation, "host-nqn");
	const char *subnqn = invocation_option(invocation, "nqn");
	char own[NQN_SIZE];

	if (!hostnqn && file_read_word(HOSTNQN_FILE, own, sizeof(own), error))
		hostnqn = own;
	if (!hostnqn && needs_name)
		return FAIL_IN(error, "give --host-nqn: ");
	if (hostnqn && !nqn_check(hostnqn, error))
		return FAIL_IN(error, "--host-nqn: ");
	if (subnqn && !nqn_check(subnqn, error))
		return FAIL_IN(error, "--nqn: ");
	text_copy(options->hostnqn, NQN_SIZE, hostnqn ? hostnqn : HOSTNQN_DEFAULT);
	text_copy(options->subnqn, NQN_SIZE, subnqn ? subnqn : NQN_DISCOVERY);
	return true;
}

/* given is the key, or @FILE, which keeps it out of the list of processes. */
static bool read_key(struct nvme_key *key, enum key_use use, const char *given, struct error *error)
{
	char text[KEY_TEXT_SIZE];

	if (given[0] != '@')
		return nvme_key_parse(key, use, given, error);
	return file_read_word(given + 1, text, sizeof(text), error) &&
	       nvme_key_parse(key, use, text, error);
}

static bool read_keys(struct host_options *options, const struct invocation *invocation,
		      struct error *error)
{
	static const char *const flags[KEY_USES] = {"dhchap-secret", "dhchap-ctrl-secret",
						    "tls-key"};
	/* A flag that would be ignored without another must not leave a connection unprotected. */
	static const struct {
		const char *flag;
		enum key_use needs;
	} companions[] = {{"dhchap-ctrl-secret", KEY_HOST},
			  {"tls", KEY_TLS},
			  {"tls-identity-v0", KEY_TLS},
			  {"tls-compat", KEY_TLS}};
	struct keyring *ring = &options->ring;

	for (enum key_use use = 0; use < KEY_USES; use++) {
		const char *given = invocation_option(invocation, flags[use]);

		if (given && !read_key(&ring->keys[use], use, given, error))
			return FAIL_IN(error, "--%s: ", flags[use]);
	}
	for (size_t i = 0; i < ARRAY_LEN(companions); i++)
		if (invocation_option(invocation, companions[i].flag) &&
		    !ring->keys[companions[i].needs].len)
			return FAIL(error, "--%s: needs --%s too", companions[i].flag,
				    flags[companions[i].needs]);
	options->tls = ring->keys[KEY_TLS].len;
	options->tls_identity_v0 = invocation_option(invocation, "tls-identity-v0");
	ring->tls_compat = invocation_option(invocation, "tls-compat");
	return true;
}

bool nvme_client_read_options(struct host_options *options, const struct invocation *invocation,
			      const char *target, bool needs_name, struct error *error)
{
	const char *source = invocation_option(invocation, "source");

	*options =
		(struct host_options){.header_digest = invocation_option(invocation, "hdr-digest"),
				      .data_digest = invocation_option(invocation, "data-digest")};
	if (!read_names(options, invocation, needs_name, error) ||
	    !read_keys(options, invocation, error))
		return false;
	if (source && !ip_parse(&options->source, source))
		return FAIL(error, "--source: '%s' is not an IP address", source);
	return !target || nvme_client_parse_address(&options->remote, target, error) ||
	       FAIL_IN(error, "%s: ", target);
}

void nvme_client_open(struct nvme_client *client, struct error *error)
{
	/* libuv aborts if it is given the number of a standard stream that was closed. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			open("/dev/null", O_RDONLY);
	*client = (struct nvme_client){
		.host = &client->own, .error = error, .on_sigpipe = signal(SIGPIPE, SIG_IGN)};
	if (uv_loop_init(&client->loop) != 0)
		mem_check(NULL);
}

void nvme_client_close(struct nvme_client *client)
{
	host_close(client->host);
	uv_run(&client->loop, UV_RUN_DEFAULT);
	uv_loop_close(&client->loop);
	signal(SIGPIPE, client->on_sigpipe);
}

void nvme_client_done(void *client)
{
	((struct nvme_client *)client)->done = true;
}

static void explain_refusal(struct error *error, unsigned status)
{
	static const struct {
		enum status status;
		const char *meaning;
	} known[] = {
		{STATUS_CONNECT_BUSY, "the controller is not ready to serve hosts"},
		{STATUS_INTERNAL, "the controller cannot do that now; a CDC may have no quorum"},
		{STATUS_INVALID_DISCOVERY, "the controller refused the entries; its log says why"},
		{STATUS_NO_RESOURCES, "the controller has no room for the entries"},
	};
	bool denied = status == STATUS_CAUSE(STATUS_CONNECT_HOST) ||
		      status == STATUS_CAUSE(STATUS_DENIED);

	error_format(error, "the controller answered with status type %u, code %02Xh%s",
		     status >> 9, status >> 1 & 0xff,
		     denied ? ": it does not admit this host, and may require a key or TLS" : "");
	for (size_t i = 0; i < ARRAY_LEN(known); i++)
		if (status == STATUS_CAUSE(known[i].status))
			error_format(error, "%s", known[i].meaning);
}

void nvme_client_explain(const struct host *host, const char *why, struct error *error)
{
	if (host->refusal)
		explain_refusal(error, host->refusal);
	else if (host_lacks_key(host))
		error_format(error, "%s must authenticate: give --dhchap-secret",
			     host->options.hostnqn);
	else
		error_format(error, "%s", why);
}

void nvme_client_failed(void *client, const char *why)
{
	struct nvme_client *it = client;

	it->failed = true;
	nvme_client_explain(it->host, why, it->error);
}

bool nvme_client_wait(struct nvme_client *client)
{
	while (!client->done && !client->failed)
		uv_run(&client->loop, UV_RUN_ONCE);
	/* An answer stands even if the connection was lost right after it. */
	bool done = client->done;
	client->done = false;
	return done;
}

static const struct host_handler handler = {nvme_client_done, nvme_client_failed};

bool nvme_client_connect(struct nvme_client *client, const struct host_options *options)
{
	client->failed = client->done = false;
	uv_update_time(&client->loop);
	host_connect(&client->own, &client->loop, options, &handler, client);
	return nvme_client_wait(client) && !client->failed &&
	       nvme_client_adopt(client, &client->own);
}

bool nvme_client_adopt(struct nvme_client *client, struct host *host)
{
	client->host = host;
	client->failed = client->done = false;
	host_hand_over(host, &handler, client);
	return !client->host->options.ring.keys[KEY_CONTROLLER].len ||
	       client->host->controller_authenticated ||
	       FAIL(client->error, "authentication failed: it did not ask for any, and so has not "
				   "proved that it has the controller key");
}

static void answered(void *context, const struct completion *completion)
{
	struct nvme_answer *answer = context;

	answer->status = completion->status;
	answer->result = completion->result;
	if (completion->status)
		explain_refusal(answer->client->error, completion->status);
	else if (answer->reads)
		buf_append(&answer->data, completion->data.at, completion->data.left);
	nvme_client_done(answer->client);
}

bool nvme_client_run(struct nvme_client *client, struct sqe sqe, struct buf *data, size_t len,
		     struct nvme_answer *answer)
{
	answer->client = client;
	answer->status = 0;
	answer->reads = len;
	if (client->failed) {
		if (data)
			buf_free(data);
		return false;
	}
	uv_update_time(&client->loop);
	queue_run(client->host->queue, sqe, data, len, answered, answer);
	return nvme_client_wait(client) && !answer->status;
}

/*
 * Another maker's CDC may mean something else by a vendor's log. One of ours lists a new log only
 * once it has been upgraded.
 */
bool nvme_client_has_log(struct nvme_client *client, enum log_id lid)
{
	struct nvme_answer answer = {0};
	bool has = strcmp(client->host->model, ID_MODEL) == 0 &&
		   nvme_client_run(client, host_get_log(LID_SUPPORTED, 0, 0, LOG_HEADER_SIZE), NULL,
				   LOG_HEADER_SIZE, &answer) &&
		   (get32(answer.data.data + 4UL * lid) & 1);

	buf_free(&answer.data);
	return has;
}
