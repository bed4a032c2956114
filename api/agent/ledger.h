/*
 * What an agent must not forget: which hosts it added, and for which cluster. It is an SQLite file
 * in the state directory, of version 1. A host is entered before it is added to the target.
 */
#pragma once

#include <sqlite3.h>

#include "api/target/host_lists.h"
#include "common/nqn.h"

struct ledger {
	sqlite3 *db; /* NULL in a dry run */
	int lock_fd;
	bool failed; /* since the last commit */
	char cluster[NQN_SIZE];
	uint64_t since;
	bool in_doubt; /* the cluster has changed, and the lists have not agreed with it since */
};

/* Marks the hosts that are ours in lists. With dry_run it only reads, now and later. */
bool ledger_open(struct ledger *ledger, const char *dir, bool dry_run, struct host_lists *lists,
		 struct error *error);
void ledger_close(struct ledger *ledger);

/* These two count once ledger_commit has succeeded. */
void ledger_set_ours(struct ledger *ledger, const struct host_list *list, struct listed_host *host,
		     bool ours);
void ledger_save_cluster(struct ledger *ledger);
bool ledger_commit(struct ledger *ledger, struct error *error);
