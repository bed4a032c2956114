/*
 * A file of log entries, in libraft's format.
 *
 *   segment  u64 1, batches; zeros may follow in the one that is being written
 *   batch    u32 checksum of the header, u32 checksum of the data, header, data
 *   header   u64 count, and for each entry: u64 term, u8 type, 3 unused bytes, u32 length
 *
 * Each entry's data is a multiple of 8 bytes long.
 */
#pragma once

#include <raft.h>

#include "common/buf.h"

/* An array that owns itself and each entry's data. */
struct log_entries {
	struct raft_entry *items;
	size_t count, capacity;
};

/* Copies the data. */
void log_entries_add(struct log_entries *entries, struct raft_entry entry);
/* Frees so many from the start. */
void log_entries_drop(struct log_entries *entries, size_t count);
/* Frees those from that place on, and with 0 the array too. */
void log_entries_cut(struct log_entries *entries, size_t keep);

void segment_write_start(struct buf *out);
void segment_write_entry(struct buf *out, const struct raft_entry *entry);
/* Appends copies of the entries up to the first bad batch. Returns the bytes that they take. */
size_t segment_read(struct reader bytes, struct log_entries *entries);
/*
 * Whether the batch at used, where segment_read stopped, is one bit away from a good one. A write
 * that a power cut has torn lacks whole sectors instead.
 */
bool segment_has_flipped_bit(struct reader bytes, size_t used);

/* libraft's checksum, which its other files use too. */
uint32_t segment_checksum(const void *bytes, size_t len);
