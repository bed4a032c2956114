/* cdcctl kickstart: asks a CDC for a pull, on behalf of a target that cannot. */
#include <unistd.h>

#include "cdcctl/base/nvme_client.h"
#include "cdcctl/base/print.h"

struct exchange {
	struct nvme_client client;
	struct queue *queue;
	struct kickstart request;
	char cdc_nqn[NQN_SIZE];
	bool forbidden;
};

static void failed(void *owner, const char *why)
{
	nvme_client_failed(&((struct exchange *)owner)->client, why);
}

static void answered(void *context, const struct completion *completion)
{
	struct exchange *exchange = context;
	struct error why;

	queue_close(exchange->queue);
	exchange->forbidden = completion->result == KICKSTART_UNSPECIFIED;
	if (completion->result) {
		error_format(&why, "refused with FAILRSN %02Xh: %s", completion->result,
			     completion->result & KICKSTART_RESOURCES ? "the CDC has no room"
			     : exchange->request.expected
				     ? "the CDC's log says why; a port must be at the address that "
				       "asks (--source), or in pull_subnets"
				     : "the CDC's log says why; only whoever asked for a pull can "
				       "end it");
		failed(exchange, why.text);
	} else if (!nqn_from_field(exchange->cdc_nqn, completion->data.at, NQN_FIELD_SIZE)) {
		failed(exchange, "the answer has no NQN");
	} else {
		nvme_client_done(&exchange->client);
	}
}

static void initialized(void *owner)
{
	struct exchange *exchange = owner;

	queue_kickstart(exchange->queue, &exchange->request, answered, exchange);
}

static bool ask(struct exchange *exchange, const struct host_options *options, struct error *error)
{
	static const struct queue_handler handler = {initialized, failed};
	struct nvme_client *client = &exchange->client;

	nvme_client_open(client, error);
	exchange->queue = queue_dial(&client->loop, options, true, &handler, exchange);
	bool ok = nvme_client_wait(client);
	nvme_client_close(client);
	return ok;
}

static bool is_this_machine(const struct ip *ip)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_socket(&(struct endpoint){*ip, 0}, &address);
	int fd = socket(address.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool bound = fd >= 0 && bind(fd, (struct sockaddr *)&address, len) == 0;

	if (fd >= 0)
		close(fd);
	return bound;
}

static struct host_options from_port(struct host_options options, const struct endpoint *port)
{
	if (is_this_machine(&port->ip) && port->ip.family == options.remote.ip.family &&
	    !ip_is_wildcard(&port->ip))
		options.source = port->ip;
	return options;
}

/*
 * Naming all ports from each tells the CDC that they are one target's, so that none of its paths
 * waits for approval. If it does not take that, they wait, and say so there.
 */
static void vouch_from_each(struct exchange *exchange, struct host_options options,
			    struct kickstart whole)
{
	for (size_t i = 0; i < whole.count; i++) {
		struct host_options own = from_port(options, &whole.ports[i]);

		exchange->request = whole;
		ask(exchange, &own, &(struct error){0});
	}
}

/* One request cannot come from several addresses. */
static bool ask_from_each(struct exchange *exchange, struct host_options options,
			  struct error *error)
{
	const struct kickstart whole = exchange->request;
	char text[ENDPOINT_TEXT_SIZE];
	struct error problem;
	size_t accepted = 0;

	for (size_t i = 0; i < whole.count; i++) {
		const struct endpoint *port = &whole.ports[i];
		struct host_options own = from_port(options, port);

		exchange->request = (struct kickstart){port, 1, whole.expected};
		if (ask(exchange, &own, &problem))
			accepted++;
		else
			error_format(error, "%s: %s", endpoint_format(port, text), problem.text);
	}
	if (accepted == whole.count && whole.expected)
		vouch_from_each(exchange, options, whole);
	return accepted == whole.count ||
	       FAIL_IN(error, "%zu of %zu ports were accepted; ", accepted, whole.count);
}

static bool read_ports(struct endpoint *ports, const struct invocation *invocation,
		       struct error *error)
{
	ports[0] = (struct endpoint){{IP_V4}, NVME_DISCOVERY_PORT};
	for (size_t i = 1; i < invocation->count; i++)
		if (!nvme_client_parse_address(&ports[i - 1], invocation->arguments[i], error))
			return false;
	return true;
}

bool kickstart_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0];
	size_t count = MAX_OF(invocation->count - 1, 1);
	struct endpoint *ports = mem_alloc(count * sizeof(*ports));
	/* NUMDIE only has to be above zero: the pull finds the real number. */
	struct exchange exchange = {
		.request = {ports, count, !invocation_option(invocation, "deregister")}};
	struct host_options options;
	bool ok = read_ports(ports, invocation, error) &&
		  nvme_client_read_options(&options, invocation, cdc, false, error) &&
		  (ask(&exchange, &options, error) ||
		   (exchange.forbidden && count > 1 && ask_from_each(&exchange, options, error)) ||
		   FAIL_IN(error, "%s: ", cdc));
	json_t *answer = json_pack("{ss}", "nqn", exchange.cdc_nqn);

	if (ok && invocation_option(invocation, "json"))
		print_json(answer);
	else if (ok)
		print_line(stdout,
			   invocation_option(invocation, "deregister")
				   ? "Accepted"
				   : "Accepted. The CDC connects as the host {nqn}",
			   answer);
	json_decref(answer);
	free(ports);
	return ok;
}
