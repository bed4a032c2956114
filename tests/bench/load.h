/* The load generator's clients. load.c runs them, and each other file speaks one protocol. */
#pragma once

#include "common/addr.h"

enum mode {
	MODE_READ,
	MODE_VISIT,
	MODE_REGISTER,
	MODE_HOLD,
	MODE_ETCD
};

struct client {
	int fd;
	unsigned number, step, target;
	bool connecting, busy, notified;
	uint64_t offset, size, serial;
	double sent, retry;
	struct buf in;
};

struct load {
	enum mode mode;
	bool registers_host;
	uint64_t done, entries, events;
	double last_event;
};

/* Each protocol's first message, and what it does with input; they return the bytes that they took.
 */
void nvme_open(struct load *load, struct client *client);
size_t nvme_take(struct load *load, struct client *client, struct reader in);
/* For a held client that is not busy: reads the log if it was told to, else sends a Keep Alive. */
void nvme_prod(struct load *load, struct client *client, bool read);
bool nvme_is_held(const struct client *client);
void etcd_open(struct load *load, struct client *client);
size_t etcd_take(struct load *load, struct client *client, struct reader in);

double load_now(void);
void load_send(struct client *client, const void *bytes, size_t len);
/* Closes the connection and dials again; after a failure, the next address and a little later. */
void load_redial(struct client *client, bool failed);
