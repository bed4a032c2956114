/* The load generator's clients. load.c runs them, and each other file speaks one protocol. */
#pragma once

#include "common/addr.h"
#include "common/tls.h"
#include "server/auth/chap.h"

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
	struct tls *tls;   /* NULL without a TLS key */
	struct chap *chap; /* NULL until it authenticates */
	struct buf answer; /* its next message for that */
};

struct load {
	enum mode mode;
	bool registers_host;
	struct keyring ring; /* that all clients share */
	uint8_t dh_group;
	uint64_t names; /* of the subsystems that a client registers; 0 for no end */
	double pause;	/* between two registrations */
	uint64_t done, entries, events;
	double last_event, last_done, longest_gap;
};

#define NQN_PREFIX "nqn.2026-01.org.example:"

/* Each protocol's first message, and what it does with input; they return the bytes that they took.
 */
void nvme_open(struct load *load, struct client *client);
size_t nvme_take(struct load *load, struct client *client, struct reader in);
/* For a client that is not busy: reads the log if it was told to, else sends its next command. */
void nvme_prod(struct load *load, struct client *client, bool read);
bool nvme_is_held(const struct client *client);
/* Each leaves in the client's answer the message to send. The reply fails for a bad challenge. */
void dhchap_negotiate(const struct load *load, struct client *client);
bool dhchap_reply(struct client *client, struct reader challenge);
void etcd_open(struct load *load, struct client *client);
size_t etcd_take(struct load *load, struct client *client, struct reader in);

double load_now(void);
/* Counts a read, a visit or a write. */
void load_done(void);
void load_send(struct client *client, const void *bytes, size_t len);
/* Closes the connection and dials again; after a failure, the next address and a little later. */
void load_redial(struct client *client, bool failed);
