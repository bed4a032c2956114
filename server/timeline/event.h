/* Something that happened between a node and a host or a DDC. */
#pragma once

#include "common/json.h"

/* The numbers are stored. */
enum timeline_cause {
	CAUSE_CONNECTED,
	CAUSE_READ,
	CAUSE_EVENT,
	CAUSE_HOSTS_EVENT,

	CAUSE_CLOSED,
	CAUSE_PROTOCOL,
	CAUSE_HANDSHAKE_TIMEOUT,
	CAUSE_KEEP_ALIVE,
	CAUSE_IDLE,
	CAUSE_STALLED,
	CAUSE_MEMORY,
	CAUSE_CEASED_SERVING,
	CAUSE_KEYS_CHANGED,
	CAUSE_ID_LOST,
	CAUSE_NODE_STOPPED,
	CAUSE_NODE_DIED,
	CAUSE_NODE_FROZEN,
	CAUSE_NODE_SILENT, /* noted by the other nodes */

	CAUSE_INVALID,
	CAUSE_NOT_SERVING,
	CAUSE_NO_CNTLID,
	CAUSE_NO_KEY,
	CAUSE_KEY_UNUSED,
	CAUSE_WRONG_KEY,
	CAUSE_THROTTLED,
	CAUSE_TLS_UNUSED,
	CAUSE_TLS_IDENTITY,
	CAUSE_TLS_KEY,
	CAUSE_TLS_OUTDATED,
	TIMELINE_CAUSES
};

struct timeline_event {
	uint64_t time_ms;
	uint64_t number; /* a GENCTR; for CAUSE_NODE_SILENT, the id of that node */
	struct ip ip;
	uint8_t cause;
	uint16_t cntlid; /* 0 unless it is of a connection */
};

/* A clause for people. */
const char *event_words(enum timeline_cause cause);
bool event_ends_connection(const struct timeline_event *event);
/* What every poll of a host leaves behind. */
bool event_is_routine(const struct timeline_event *event);
/* A new object. */
json_t *event_json(const struct timeline_event *event, const char *nqn, const char *node);
void event_write(struct buf *out, const struct timeline_event *event);
bool event_read(struct reader *in, struct timeline_event *event);
