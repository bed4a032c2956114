/* This machine's sockets and addresses. */
#pragma once

#include "common/addr.h"

/*
 * A non-blocking, listening TCP socket that the caller owns, or -1 with errno set. Its connections
 * inherit TCP_NODELAY. With dual_stack an IPv6 socket takes IPv4 too. The address need not be up
 * yet.
 */
int net_listen(const struct endpoint *endpoint, bool dual_stack, struct error *error);
/* Blocks. Of a name's addresses it prefers one of this machine, and one off loopback. */
bool net_own_endpoint(struct endpoint *out, const struct host_port *given, struct error *error);
/* The index of the interface that has ip, or with on_link a subnet around it; 0 if none has. */
unsigned net_interface_of(const struct ip *ip, bool on_link);
/* Fills out with the addresses of interfaces that are up, except link-local ones. */
size_t net_local_addresses(struct ip *out, size_t max);
