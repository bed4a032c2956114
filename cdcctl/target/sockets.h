/* This machine's TCP connections, the kernel's own among them. It needs the module tcp_diag. */
#pragma once

#include <linux/inet_diag.h>

#include "common/addr.h"

struct tcp_socket {
	struct endpoint local;
	struct ip remote;
	uint8_t family;
	struct inet_diag_sockid id;
};

/* Appends a struct tcp_socket for each connection that can still carry a command. */
bool sockets_list(struct buf *sockets, struct error *error);
/* Resets it, which needs CAP_NET_ADMIN. One that has gone counts as ended. */
bool sockets_end(const struct tcp_socket *socket, struct error *error);
