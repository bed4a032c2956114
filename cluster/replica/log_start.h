/* What a node does with the log that it finds, before Raft runs. All of it blocks. */
#pragma once

#include "cluster/replica/replica.h"

/* Leaves the log open and its contents for the caller to free; or neither, if it fails. */
bool log_start(struct raft_log_writer *log, const struct replica_options *options,
	       struct log_contents *contents, struct error *error);
/*
 * Offline: makes this node the only member of its cluster. From a damaged log, or one that was put
 * aside, it takes as much as can be read. Without act, it only tells whether there is any.
 */
bool log_recover(const struct replica_options *options, bool act, struct error *error);
