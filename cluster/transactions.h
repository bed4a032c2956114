/*
 * When the model's rows reach SQLite's files. Raft's log is the durable record, so one transaction
 * may take in many entries. It ends when it is large or old, when they stop coming, or when
 * somebody needs a copy.
 */
#pragma once

#include <uv.h>

#include "store/sqlite/state_file.h"
#include "store/sqlite/write_back.h"

struct cluster;

struct transactions {
	bool open;
	bool in_entry; /* so it cannot end */
	uint64_t begun_ms, used_ms;
	sqlite3_int64 rows_before;

	uv_work_t work;
	struct checkpoint checkpoint;
	bool checkpointing;
	size_t tried_pages; /* of the write-ahead log, at a checkpoint that a reader held up */
	struct write_back *write_back;
};

/* Around each log entry. */
void transactions_enter(struct cluster *cluster);
void transactions_leave(struct cluster *cluster);
/* Ends the open one, unless it is in the middle of an entry. */
void transactions_commit(struct cluster *cluster);
/* The same if it is due. Call it after entries, and on a timer. */
void transactions_advance(struct cluster *cluster);
/* As state_file_pin, with every entry so far. Not in the middle of one. */
bool transactions_pin(struct cluster *cluster, struct db *view, struct error *error);
