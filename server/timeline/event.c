#include "server/timeline/event.h"

#define DISCONNECTED "disconnected"
#define REFUSED "refused"

static const struct {
	const char *kind, *code, *words;
	bool has_genctr;
} causes[TIMELINE_CAUSES] = {
	[CAUSE_CONNECTED] = {"connected", "accepted", "it connected"},
	[CAUSE_READ] = {"read", "page_read", "it read its page", true},
	[CAUSE_EVENT] = {"event", "page_changed", "it was told that its page has changed", true},
	[CAUSE_HOSTS_EVENT] = {"event", "hosts_changed",
			       "it was told that its log of hosts has changed", true},

	[CAUSE_CLOSED] = {DISCONNECTED, "closed", "it closed the connection, or that was reset"},
	[CAUSE_PROTOCOL] = {DISCONNECTED, "protocol_error",
			    "one side found an error in the other's NVMe/TCP"},
	[CAUSE_HANDSHAKE_TIMEOUT] = {DISCONNECTED, "handshake_timeout",
				     "it began to authenticate again, and did not finish"},
	[CAUSE_KEEP_ALIVE] = {DISCONNECTED, "keep_alive_expired",
			      "its keep-alive expired: the host or its network fell silent"},
	[CAUSE_IDLE] = {DISCONNECTED, "idle", "it has no keep-alive, and was idle for two minutes"},
	[CAUSE_STALLED] = {DISCONNECTED, "stalled", "it stopped in the middle of a command"},
	[CAUSE_MEMORY] = {DISCONNECTED, "out_of_memory", "the node's buffers were full"},
	[CAUSE_CEASED_SERVING] = {DISCONNECTED, "not_serving",
				  "the node ceased to give pages, since they may be out of date"},
	[CAUSE_KEYS_CHANGED] = {DISCONNECTED, "not_authenticated",
				"its key was set, changed or removed, or is now required"},
	[CAUSE_ID_LOST] = {DISCONNECTED, "controller_id_lost",
			   "the node was cut off, and its controller id went to another"},
	[CAUSE_NODE_STOPPED] = {DISCONNECTED, "node_stopped", "its node was stopped"},
	[CAUSE_NODE_DIED] = {DISCONNECTED, "node_died", "its node died, up to 5 s after this time"},
	[CAUSE_NODE_FROZEN] = {DISCONNECTED, "node_frozen", "it gave up while its node was frozen"},
	[CAUSE_NODE_SILENT] =
		{DISCONNECTED, "node_lost",
		 "its node died, was stopped or was cut off: the other nodes lost it"},

	[CAUSE_INVALID] = {REFUSED, "invalid",
			   "its Connect was not valid; the node's log says why"},
	[CAUSE_NOT_SERVING] = {REFUSED, "not_serving", "the node was starting, or out of date"},
	[CAUSE_NO_CNTLID] = {REFUSED, "no_controller_id", "no controller id was free"},
	[CAUSE_NO_KEY] = {REFUSED, "no_key",
			  "it has no key, and require_authentication asks for one"},
	[CAUSE_KEY_UNUSED] =
		{REFUSED, "key_unused",
		 "a key is stored for it, but is missing on the host: it did not authenticate"},
	[CAUSE_WRONG_KEY] =
		{REFUSED, "authentication_failed",
		 "it failed to authenticate: its key is wrong, or its parameters are not accepted"},
	[CAUSE_THROTTLED] = {REFUSED, "throttled", "too many keys from its address have failed"},
	[CAUSE_TLS_UNUSED] = {REFUSED, "tls_unused", "it has a TLS key, and did not use it"},
	[CAUSE_TLS_IDENTITY] = {REFUSED, "tls_identity",
				"its NQNs are not those of its TLS identity"},
	[CAUSE_TLS_KEY] =
		{REFUSED, "tls_failed",
		 "its TLS key is another than the stored one, or is derived in another way"},
	[CAUSE_TLS_OUTDATED] = {REFUSED, "keys_changed",
				"its keys have changed since the handshake"},
};

const char *event_words(enum timeline_cause cause)
{
	return causes[cause].words;
}

bool event_ends_connection(const struct timeline_event *event)
{
	return strcmp(causes[event->cause].kind, DISCONNECTED) == 0;
}

bool event_is_routine(const struct timeline_event *event)
{
	return event->cause == CAUSE_CONNECTED || event->cause == CAUSE_READ ||
	       event->cause == CAUSE_CLOSED;
}

json_t *event_json(const struct timeline_event *event, const char *nqn, const char *node)
{
	return json_pack("{so ss ss ss ss so so so* so*}", "time", json_of_time(event->time_ms),
			 "node", node, "kind", causes[event->cause].kind, "cause",
			 causes[event->cause].code, "detail", causes[event->cause].words, "host",
			 json_of_text(nqn), "ip", json_of_ip(&event->ip), "cntlid",
			 event->cntlid ? json_integer(event->cntlid) : NULL, "genctr",
			 causes[event->cause].has_genctr ? json_of_u64(event->number) : NULL);
}

void event_write(struct buf *out, const struct timeline_event *event)
{
	buf_u64(out, event->time_ms);
	buf_u64(out, event->number);
	ip_write(out, &event->ip);
	buf_u8(out, event->cause);
	buf_u16(out, event->cntlid);
}

bool event_read(struct reader *in, struct timeline_event *event)
{
	event->time_ms = reader_u64(in);
	event->number = reader_u64(in);
	event->ip = ip_read(in);
	event->cause = reader_u8(in);
	event->cntlid = reader_u16(in);
	return !in->failed && event->cause < TIMELINE_CAUSES;
}
