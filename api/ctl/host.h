/* A small, blocking NVMe/TCP host without digests. */
#pragma once

#include "api/ctl/command.h"
#include "common/addr.h"
#include "common/nqn.h"
#include "common/nvme.h"

#define HOST_NQN_DEFAULT "nqn.2014-08.org.nvmexpress:uuid:00000000-0000-4000-8000-00000000cdcd"

/* Start with a socket of -1. A function that returns false has set error. */
struct host {
	int socket;
	struct error *error;
	char nqn[NQN_SIZE];
	size_t max_data;
	uint64_t result; /* of the last command */
};

/* ADDR, ADDR:PORT or a host name; the port defaults to that of discovery. */
bool host_parse_address(struct endpoint *endpoint, const char *text, struct error *error);
/* From --host-nqn, else the machine's, else the fallback if there is one. */
bool host_choose_nqn(struct host *host, const struct invocation *invocation, const char *fallback);
/* Connects from --source, and exchanges ICReq, which gets these flags, and ICResp. */
bool host_dial(struct host *host, const struct invocation *invocation, const char *target,
	       uint8_t flags);
void host_close(struct host *host);

/* Fills in the common header of pdu, except for the flags, and sends it. */
bool host_send(struct host *host, uint8_t *pdu, enum pdu_type type, size_t header_len, size_t len);
bool host_receive(struct host *host, uint8_t *out, size_t len);

/* Connect with these attributes, then enable the controller. */
bool host_associate(struct host *host, uint8_t attributes);
bool host_read(struct host *host, const uint8_t sqe[SQE_SIZE], uint8_t *out, size_t len);
bool host_write(struct host *host, const uint8_t sqe[SQE_SIZE], struct reader data);
