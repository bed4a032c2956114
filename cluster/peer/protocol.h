/* The peer protocol: what nodes say to each other over links, besides Raft's own messages. */
#pragma once

#include "common/addr.h"
#include "store/state/nodes.h"

#define PEER_VERSION 1

enum frame_type {
	FRAME_HELLO = 0,    /* the dialler's first frame */
	FRAME_PROPOSE = 1,  /* items of a batch, for the leader */
	FRAME_QUESTION = 2, /* u64 ticket, u8 topic, JSON */
	FRAME_ANSWER = 3,   /* u64 ticket, JSON */
	FRAME_REMOVED = 4,  /* from the leader, to a node that is no member; see struct dismissal */
	FRAME_VERDICT = 5,  /* u8 verdict, text; the answer on a join channel */
	FRAME_ALIVE = 6,    /* empty; from the leader */
};

/* What a link is for. Raft and mesh links carry traffic from the dialler only. */
enum channel {
	CHANNEL_RAFT = 1,
	CHANNEL_MESH = 2,
	CHANNEL_JOIN = 3
};

enum verdict {
	VERDICT_WAIT = 0, /* ask again */
	VERDICT_DONE = 1,
	VERDICT_REFUSED = 2,
	VERDICT_UNKNOWN = 3,  /* no such node */
	VERDICT_REDIRECT = 4, /* the text is the leader's address */
};

/* The consensus thread answers the topics below TOPIC_SERVICE; the service thread, the others. */
enum topic {
	TOPIC_TRANSFER = 1,
	TOPIC_REMOVE = 2,
	TOPIC_SERVICE = 16,
	TOPIC_STATUS = 16,
	TOPIC_SETTLE = 17,
	TOPIC_DELIVERY = 18,
	TOPIC_PULLS = 19,
	TOPIC_DIGESTS = 20,
	TOPIC_LEVEL = 21,
	TOPIC_TIMELINE = 22,
	TOPIC_SUPPORT = 23,
	TOPICS
};

/* Raft knows a node as NAME@HOST:PORT, so that membership needs nothing from the state. */
#define PEER_ADDRESS_SIZE (NODE_NAME_SIZE + HOST_PORT_TEXT_SIZE)

struct peer_address {
	char name[NODE_NAME_SIZE];
	struct host_port at;
};

struct hello {
	enum channel channel;
	uint64_t from, to; /* to is 0 on a join channel */
	char address[PEER_ADDRESS_SIZE];
	unsigned level;		      /* the highest feature level that it can follow */
	uint64_t configuration_index; /* of the last change of membership that it knows is committed
				       */
};

struct dismissal {
	uint64_t term;
	uint64_t configuration_index;
};

bool peer_address_parse(struct peer_address *address, const char *text);
const char *peer_address_format(const struct peer_address *address, char out[PEER_ADDRESS_SIZE]);

/* Adds the version and the level of this release. */
void hello_write(struct buf *out, const struct hello *hello);
/* False, with a message for the log, if the dialler is not to be spoken with. */
bool hello_read(struct hello *hello, struct reader in, struct error *error);
void dismissal_write(struct buf *out, const struct dismissal *dismissal);
struct dismissal dismissal_read(struct reader in);
