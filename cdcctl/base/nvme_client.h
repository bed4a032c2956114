/* The NVMe host as a command uses it: set up from the flags, and run until it has an answer. */
#pragma once

#include <signal.h>

#include "cdcctl/base/command.h"
#include "server/host/host.h"

/* The flags of every connection, and those of one that goes on to Connect. */
#define NVME_TRANSPORT_OPTIONS                                                                     \
	"source host-nqn nqn hdr-digest data-digest tls tls-key tls-identity-v0 tls-compat"
#define NVME_HOST_OPTIONS NVME_TRANSPORT_OPTIONS " dhchap-secret dhchap-ctrl-secret"

/* It is the owner in the host's callbacks. A function that returns false has set error. */
struct nvme_client {
	uv_loop_t loop;
	struct host *host; /* own, or one that it has adopted */
	struct host own;
	struct error *error;
	bool done, failed;
	sighandler_t on_sigpipe;
};

/* ADDR, ADDR:PORT or a host name; the port defaults to that of discovery. */
bool nvme_client_parse_address(struct endpoint *endpoint, const char *text, struct error *error);
/*
 * Fills options from the flags. The host's NQN is that of --host-nqn, else the machine's, else a
 * fixed one unless needs_name is set. target may be NULL.
 */
bool nvme_client_read_options(struct host_options *options, const struct invocation *invocation,
			      const char *target, bool needs_name, struct error *error);

void nvme_client_open(struct nvme_client *client, struct error *error);
void nvme_client_close(struct nvme_client *client);
/* Returns once the controller is ready for commands. */
bool nvme_client_connect(struct nvme_client *client, const struct host_options *options);
/*
 * Goes on with a host that the caller has connected on the client's loop, and keeps in place. Fails
 * if there is a controller key, and the controller has not proved that it has it.
 */
bool nvme_client_adopt(struct nvme_client *client, struct host *host);
/* What a command gave. The caller frees data. */
struct nvme_answer {
	unsigned status;
	uint32_t result;
	struct buf data; /* appended to */

	/* Private. */
	struct nvme_client *client;
	bool reads;
};
/* Like queue_run, but waits. After an error status it is false, and the connection stays. */
bool nvme_client_run(struct nvme_client *client, struct sqe sqe, struct buf *data, size_t len,
		     struct nvme_answer *answer);
/* Whether the controller is a cdcd that offers us that log of its own. */
bool nvme_client_has_log(struct nvme_client *client, enum log_id lid);
/* Puts the failure of any host in a user's words. */
void nvme_client_explain(const struct host *host, const char *why, struct error *error);
/* Runs the loop until one of the two callbacks below has been called. */
bool nvme_client_wait(struct nvme_client *client);
void nvme_client_done(void *client);
void nvme_client_failed(void *client, const char *why);
