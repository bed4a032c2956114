/*
 * The whole wanted state of a target, in an SQLite file in the state directory: who is allowed,
 * with which keys, and who was revoked. It is enough to set the target up with no CDC.
 */
#pragma once

#include <sqlite3.h>

#include "cdcctl/target/host_lists.h"
#include "common/buf.h"
#include "common/error.h"

/* Each is a JSON object, which is stored field by field. The numbers are stored. */
enum ledger_map {
	LEDGER_AGENT = 0,     /* "cluster", "since", "boot" and "acted" */
	LEDGER_PORTS = 1,     /* the TCP ports that the target has ever had */
	LEDGER_KEYS = 2,      /* see keys.h */
	LEDGER_ADDRESSES = 3, /* by host: where the CDC last knew it to be */
	LEDGER_MAPS
};

enum ledger_use {
	LEDGER_OWN,	    /* fails if another process owns it */
	LEDGER_OWN_IF_FREE, /* else as the next */
	LEDGER_COPY	    /* what is saved goes to a copy in memory */
};

struct ledger {
	/* A value is replaced, and never changed in place. */
	json_t *maps[LEDGER_MAPS];
	uint64_t last_action; /* its serial */

	/* Private. */
	json_t *stored[LEDGER_MAPS];
	sqlite3 *db;
	sqlite3_stmt *writes[8];
	int lock_fd;
	bool failed;		/* since the last commit */
	struct buf new_actions; /* three strings each */
};

/* Fills in what lists want. Close it after a failure too. */
bool ledger_open(struct ledger *ledger, const char *dir, enum ledger_use use,
		 struct host_lists *lists, struct error *error);
void ledger_close(struct ledger *ledger);
/* Takes all that has changed to the disk. */
bool ledger_save(struct ledger *ledger, struct host_lists *lists, struct error *error);

/* What the agent has done, until the CDC has it. This counts with the next save. */
void ledger_add_action(struct ledger *ledger, const char *verb, const char *subsystem,
		       const char *object);
/* A new array of the oldest, each as [serial, verb, subsystem, object]. Serials only rise. */
json_t *ledger_actions(struct ledger *ledger, size_t max);
void ledger_drop_actions(struct ledger *ledger, uint64_t last_serial);
