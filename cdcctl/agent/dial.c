#include "cdcctl/agent/dial.h"

#include <netdb.h>

#include "common/clock.h"
#include "common/throttle.h"

#define STAGGER_MS 100
#define RETRY_MS 250
/* Slow enough that a node never locks our address out. */
#define WRONG_KEY_RETRY_MS (THROTTLE_SECONDS * 1000 * 4 / 3 / THROTTLE_FAILURES)
#define KATO_MS 15000
/* A frozen node is left before hosts are given the paths that wait for us. */
#define SILENCE_MS 3000

struct dial_node {
	struct dialer *dialer;
	const char *text;
	struct host_port at;
	struct host host;
	uv_getaddrinfo_t lookup;
	size_t lookups; /* so far; each takes the next of the name's addresses */
	bool looking_up, dialling;
	bool failed; /* in this call of dial_connect */
	uint64_t retry_ms;
};

static bool add_node(struct dialer *dialer, const char *text, struct error *error)
{
	struct dial_node *node = mem_alloc(sizeof(*node));
	struct buf whole = {0};

	*node = (struct dial_node){dialer, text, .at.endpoint.port = NVME_DISCOVERY_PORT};
	vec_push(&dialer->nodes, node);
	if (!text[0])
		return FAIL(error, "a CDC's address is empty");
	buf_printf(&whole, strchr(text, ':') ? "%s" : "%s:%d", text, NVME_DISCOVERY_PORT);

	bool ok = ip_parse(&node->at.endpoint.ip, text) ||
		  host_port_parse(&node->at, buf_text(&whole), error) ||
		  FAIL_IN(error, "%s: ", text);
	buf_free(&whole);
	return ok;
}

bool dial_open(struct dialer *dialer, const struct invocation *invocation, const char *list,
	       bool needs_name, struct error *error)
{
	*dialer = (struct dialer){.invocation = invocation, .list = mem_strdup(list)};
	nvme_client_open(&dialer->client, error);
	uv_timer_init(&dialer->client.loop, &dialer->alarm);
	for (char *rest = dialer->list, *text; (text = strsep(&rest, ","));)
		if (!add_node(dialer, text, error))
			return false;
	if (!nvme_client_read_options(&dialer->options, invocation, NULL, needs_name, error))
		return false;
	dialer->options.registers = true;
	dialer->options.kato_ms = KATO_MS;
	dialer->options.silence_ms = SILENCE_MS;
	return true;
}

static void give_up(struct dial_node *node, uint64_t delay_ms)
{
	host_close(&node->host);
	node->dialling = false;
	node->failed = true;
	node->retry_ms = clock_steady_ms() + delay_ms;
}

static void stop_others(struct dialer *dialer, const struct dial_node *chosen)
{
	VEC_EACH (struct dial_node *, node, &dialer->nodes)
		if (node != chosen && node->dialling)
			give_up(node, RETRY_MS);
}

void dial_hang_up(struct dialer *dialer)
{
	stop_others(dialer, NULL);
	dialer->node = NULL;
}

void dial_close(struct dialer *dialer)
{
	dial_hang_up(dialer);
	uv_close((uv_handle_t *)&dialer->alarm, NULL);
	nvme_client_close(&dialer->client);
	VEC_EACH (struct dial_node *, node, &dialer->nodes)
		free(node);
	vec_free(&dialer->nodes);
	free(dialer->list);
}

static void fail(struct dial_node *node, uint64_t delay_ms)
{
	error_prepend(node->dialer->client.error, "%s: ", node->text);
	give_up(node, delay_ms);
	node->dialer->next_ms = 0;
}

static void on_ready(void *owner)
{
	struct dial_node *node = owner;
	struct dialer *dialer = node->dialer;

	if (!nvme_client_adopt(&dialer->client, &node->host)) {
		fail(node, WRONG_KEY_RETRY_MS);
		return;
	}
	stop_others(dialer, node);
	dialer->node = node->text;
	for (dialer->turn = 1; dialer->nodes.items[dialer->turn - 1] != node;)
		dialer->turn++;
}

static void on_failed(void *owner, const char *why)
{
	struct dial_node *node = owner;

	node->dialer->client.host = &node->host;
	nvme_client_failed(&node->dialer->client, why);
	fail(node, node->host.stage == HOST_AUTHENTICATING ? WRONG_KEY_RETRY_MS : RETRY_MS);
}

static void connect_node(struct dial_node *node)
{
	static const struct host_handler handler = {on_ready, on_failed};
	struct dialer *dialer = node->dialer;

	dialer->options.remote = node->at.endpoint;
	host_connect(&node->host, &dialer->client.loop, &dialer->options, &handler, node);
}

static void take_address(struct dial_node *node, const struct addrinfo *found)
{
	size_t count = 0;

	for (const struct addrinfo *it = found; it; it = it->ai_next)
		count++;
	if (!count)
		return;
	for (size_t skip = node->lookups++ % count; skip; skip--)
		found = found->ai_next;
	node->at.endpoint.ip = endpoint_from_socket(found->ai_addr).ip;
}

/* While DNS is down, the address that the name had last still serves. */
static void looked_up(uv_getaddrinfo_t *lookup, int status, struct addrinfo *found)
{
	struct dial_node *node = CONTAINER_OF(lookup, struct dial_node, lookup);

	node->looking_up = false;
	take_address(node, found);
	uv_freeaddrinfo(found);
	if (!node->dialling)
		return;
	if (node->at.endpoint.ip.family) {
		connect_node(node);
		return;
	}
	error_format(node->dialer->client.error, "cannot resolve it: %s", uv_strerror(status));
	fail(node, RETRY_MS);
}

static void start(struct dial_node *node)
{
	const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};

	node->dialling = true;
	if (!node->at.name[0]) {
		connect_node(node);
	} else if (!node->looking_up) {
		node->looking_up = true;
		int status = uv_getaddrinfo(&node->dialer->client.loop, &node->lookup, looked_up,
					    node->at.name, NULL, &hints);
		if (status)
			looked_up(&node->lookup, status, NULL);
	}
}

/* A key's file may have been replaced. One that is half written leaves the old keys in use. */
static void refresh_keys(struct dialer *dialer)
{
	struct host_options now;

	if (!nvme_client_read_options(&now, dialer->invocation, NULL, false, &(struct error){0}) ||
	    memcmp(now.ring.keys, dialer->options.ring.keys, sizeof(now.ring.keys)) == 0)
		return;
	dialer->options.ring = now.ring;
	VEC_EACH (struct dial_node *, node, &dialer->nodes)
		node->retry_ms = 0;
}

static void dial_next(struct dialer *dialer)
{
	uint64_t now = clock_steady_ms();

	for (size_t i = 0; i < dialer->nodes.len && now >= dialer->next_ms; i++) {
		struct dial_node *node = dialer->nodes.items[dialer->turn++ % dialer->nodes.len];

		if (node->dialling || now < node->retry_ms)
			continue;
		dialer->next_ms = now + STAGGER_MS;
		uv_update_time(&dialer->client.loop);
		start(node);
	}
}

static bool all_have_failed(const struct dialer *dialer)
{
	VEC_EACH (const struct dial_node *, node, &dialer->nodes)
		if (!node->failed)
			return false;
	return true;
}

static void wake(uv_timer_t *alarm)
{
	uv_stop(alarm->loop);
}

void dial_wait(struct dialer *dialer, uint64_t until_ms)
{
	uint64_t now = clock_steady_ms();

	uv_update_time(&dialer->client.loop);
	uv_timer_start(&dialer->alarm, wake, until_ms > now ? until_ms - now : 0, 0);
	uv_run(&dialer->client.loop, UV_RUN_ONCE);
	uv_timer_stop(&dialer->alarm);
}

bool dial_connect(struct dialer *dialer, uint64_t limit_ms)
{
	uint64_t until_ms = clock_steady_ms() + limit_ms;

	refresh_keys(dialer);
	VEC_EACH (struct dial_node *, node, &dialer->nodes)
		node->failed = false;
	while (!dialer->node && !all_have_failed(dialer) && clock_steady_ms() < until_ms) {
		dial_next(dialer);
		dial_wait(dialer, MIN_OF(clock_steady_ms() + STAGGER_MS, until_ms));
	}
	VEC_EACH (const struct dial_node *, node, &dialer->nodes)
		if (node->failed || dialer->node)
			return dialer->node;
	return FAIL(dialer->client.error, "no node answers");
}
