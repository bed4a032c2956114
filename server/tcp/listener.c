#include "server/tcp/listener.h"

#include <errno.h>

#include "common/log.h"
#include "common/metric.h"
#include "common/net.h"
#include "common/stream.h"

/* Newcomers then wait in line (turn.h). A full queue in the kernel would have them back off. */
#define ACCEPTS_PER_TURN 256

enum refusal {
	REFUSED_TOTAL,
	REFUSED_ADDRESS
};
static const char *const refusal_names[] = {"max_connections", "max_connections_per_address"};
METRIC_BY(refusals, METRIC_COUNTER, "cdcd_nvme_connections_refused_total",
	  "NVMe/TCP connections that were closed at once.", "cause", refusal_names);

static bool has_room(struct listener *listener, const struct ip *remote)
{
	const struct index *open = &listener->connections.by_address;
	enum refusal why = REFUSED_TOTAL;
	char ip[IP_TEXT_SIZE];

	if (open->len < listener->options.max_connections) {
		/* Proxies and load tests come from loopback, with many hosts behind one address. */
		if (ip_is_loopback(remote) ||
		    index_count(open, KEY_OF(*remote)) < listener->options.max_per_address)
			return true;
		why = REFUSED_ADDRESS;
	}
	metric_add(&refusals, why, 1);
	log_warn("refused a connection from %s: %s is reached", ip_format(remote, ip),
		 refusal_names[why]);
	return false;
}

static bool address_of(int (*get)(const uv_tcp_t *, struct sockaddr *, int *), const uv_tcp_t *tcp,
		       struct endpoint *endpoint)
{
	struct sockaddr_storage address;
	int len = sizeof(address);

	if (get(tcp, (struct sockaddr *)&address, &len) != 0)
		return false;
	*endpoint = endpoint_from_socket((struct sockaddr *)&address);
	return true;
}

static void admit(struct port *port)
{
	uv_stream_t *stream = (uv_stream_t *)&port->tcp;
	struct listener *listener = stream->data;
	struct endpoint remote, local = port->endpoint;
	struct connection *connection = connection_new(stream->loop);
	uv_tcp_t *tcp = &connection->tcp;

	connection->requires_tls = port->requires_tls;
	if (uv_accept(stream, (uv_stream_t *)tcp) == 0 &&
	    address_of(uv_tcp_getpeername, tcp, &remote) && has_room(listener, &remote.ip) &&
	    (!ip_is_wildcard(&local.ip) || address_of(uv_tcp_getsockname, tcp, &local)))
		connection_start(connection, listener->controller, &listener->connections,
				 &remote.ip, &local);
	else
		connection_discard(connection);
}

static void next_turn(uv_idle_t *idle)
{
	struct port *port = CONTAINER_OF(idle, struct port, turn);

	if (port->arrivals > ACCEPTS_PER_TURN)
		admit(port);
	port->arrivals = 0;
	uv_idle_stop(idle);
}

/* libuv stops accepting while a connection that it has offered is not taken. */
static void incoming(uv_stream_t *stream, int status)
{
	struct port *port = CONTAINER_OF(stream, struct port, tcp);

	if (status != 0) {
		log_warn("cannot accept an NVMe/TCP connection: %s", uv_strerror(status));
		return;
	}
	uv_idle_start(&port->turn, next_turn);
	if (++port->arrivals <= ACCEPTS_PER_TURN)
		admit(port);
}

/* [::] takes IPv4 too, unless an IPv4 listener has the same port. */
static bool is_dual_stack(const struct listener_options *options, const struct endpoint *endpoint)
{
	for (size_t i = 0; i < options->count; i++)
		if (options->endpoints[i].port == endpoint->port &&
		    options->endpoints[i].ip.family == IP_V4)
			return false;
	return endpoint->ip.family == IP_V6 && ip_is_wildcard(&endpoint->ip);
}

bool listener_open(struct listener *listener, uv_loop_t *loop, struct controller *controller,
		   const struct listener_options *options, struct error *error)
{
	struct listener_options *own = &listener->options;

	listener->controller = controller;
	connections_init(&listener->connections, loop);
	*own = *options;
	if (own->count == 0)
		own->endpoints[own->count++] =
			(struct endpoint){{.family = IP_V6}, NVME_DISCOVERY_PORT};
	for (size_t i = 0; i < own->count; i++) {
		struct port *port = &listener->ports[i];

		port->endpoint = own->endpoints[i];
		port->requires_tls = options->count && i >= options->plain_count;
		port->dual_stack = is_dual_stack(own, &port->endpoint);
		int fd = net_listen(&port->endpoint, port->dual_stack, error);
		if (fd < 0 && errno == EAFNOSUPPORT && options->count == 0) {
			port->endpoint.ip.family = IP_V4;
			fd = net_listen(&port->endpoint, false, error);
		}
		if (fd < 0)
			return false;
		uv_idle_init(loop, &port->turn);
		uv_tcp_init(loop, &port->tcp);
		port->tcp.data = listener;
		uv_tcp_open(&port->tcp, fd);
		uv_listen((uv_stream_t *)&port->tcp, SOMAXCONN, incoming);
	}
	return true;
}

static void advertise(struct node *node, const struct ip *ip, uint16_t port)
{
	if (node->listener_count < NODE_LISTENERS_MAX)
		node->listeners[node->listener_count++] = (struct endpoint){*ip, port};
}

static void advertise_ports(const struct listener *listener, struct node *node)
{
	struct ip local[NODE_LISTENERS_MAX];
	size_t count = net_local_addresses(local, ARRAY_LEN(local));

	for (size_t i = 0; i < listener->options.count; i++) {
		const struct port *port = &listener->ports[i];

		if (!ip_is_wildcard(&port->endpoint.ip)) {
			advertise(node, &port->endpoint.ip, port->endpoint.port);
			continue;
		}
		for (size_t k = 0; k < count; k++)
			if (!ip_is_loopback(&local[k]) &&
			    (port->dual_stack || local[k].family == port->endpoint.ip.family))
				advertise(node, &local[k], port->endpoint.port);
	}
}

/* An advertised address that is not a listener's own stands for the listener with its port. */
static bool requires_tls(const struct listener *listener, const struct endpoint *advertised)
{
	bool by_port = false;

	for (size_t i = 0; i < listener->options.count; i++) {
		const struct port *port = &listener->ports[i];

		if (endpoint_equal(&port->endpoint, advertised))
			return port->requires_tls;
		by_port |= port->requires_tls && port->endpoint.port == advertised->port;
	}
	return by_port;
}

void listener_advertise(const struct listener *listener, struct node *node)
{
	if (node->listener_count == 0)
		advertise_ports(listener, node);
	for (size_t i = 0; i < node->listener_count; i++)
		node->tls_only |= (uint64_t)requires_tls(listener, &node->listeners[i]) << i;
}

void listener_close(struct listener *listener)
{
	for (size_t i = 0; i < listener->options.count; i++) {
		uv_idle_stop(&listener->ports[i].turn);
		uv_close((uv_handle_t *)&listener->ports[i].tcp, NULL);
	}
}
