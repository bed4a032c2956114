/*
 * The format of a Raft entry: the leader's stamp, then any number of commands with request ids.
 *
 *   entry   u8 version, u64 date, u64 elapsed, blob of items, zeros up to a multiple of 8 bytes
 *   item    u64 session, u64 sequence, blob command
 *
 * The log's files and Raft's messages take no other length.
 */
#pragma once

#include "common/buf.h"

#define BATCH_VERSION 1
#define BATCH_HEADER_SIZE 21

struct batch {
	uint64_t wall_ms;
	uint64_t elapsed_ms; /* since the entry before, on the leader's steady clock */
	struct reader items;
};

struct batch_item {
	uint64_t session, sequence;
	struct reader command;
};

void batch_write_item(struct buf *out, const struct batch_item *item);
size_t batch_size(size_t items_len);
/* out has batch_size bytes. */
void batch_encode(uint8_t *out, const struct batch *batch);
/* False if a newer release wrote it. Borrows bytes. */
bool batch_decode(struct batch *batch, struct reader bytes);
bool batch_next_item(struct reader *items, struct batch_item *item);
