/* One request to the kernel, and its answer. */
#pragma once

#include <libmnl/libmnl.h>
#include <stdbool.h>

/* Enough for any request that the agent makes. */
struct netlink_request {
	_Alignas(struct nlmsghdr) char room[256];
};

/* Starts a request. Without NLM_F_DUMP among flags, the kernel is asked to acknowledge it. */
struct nlmsghdr *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags);
/* Calls each, which may be NULL, for every message of the answer. False with errno set. */
bool netlink_ask(int bus, const struct nlmsghdr *message, mnl_cb_t each, void *context);
