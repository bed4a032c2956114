/*
 * Ends the connections of hosts that a subsystem no longer allows. A target checks its list only at
 * Connect, and does not tell whose a connection is. So this goes by address, and spares only what
 * is known to be another host's. An allowed host that it cuts by mistake is back with its next
 * reconnect.
 */
#pragma once

#include "cdcctl/agent/enforcer.h"

/* For all lists of one pass. The caller fills in the first, and zeroes the rest. */
struct disconnection {
	struct enforcer *enforcer;
	json_t *hosts_by_address;
	struct buf sockets;
	bool listed;
};

/*
 * Finishes the list's hosts that are ACCESS_DISCONNECTING, and with shut_out, all that it does not
 * have. Where it cannot, it gives the list a trouble.
 */
void disconnect_list(struct disconnection *it, struct host_list *list, bool shut_out);
void disconnect_end(struct disconnection *it);
