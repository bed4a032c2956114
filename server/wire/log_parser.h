/* Reads a DDC's Discovery log as it arrives, into the records that the CDC relays. */
#pragma once

#include "server/wire/entry.h"
#include "store/state/nodes.h"

struct pulled_log {
	/* Set by the caller. */
	struct ip ddc; /* replaces wildcard addresses */
	const char *own_nqn;
	const struct nodes *nodes;
	size_t max_entries;

	uint64_t genctr, count, size;
	bool extended;
	uint64_t offset, parsed; /* the next byte wanted, and the entries seen */
	struct buf partial;
	struct buf records; /* as record_write appends them */
	size_t skipped;
	struct error why_skipped;
};

/* Starts again from this header. Refuses counts and lengths that are out of bounds. */
bool pulled_log_begin(struct pulled_log *log, const uint8_t header[LOG_HEADER_SIZE],
		      struct error *error);
/* Takes the bytes at log->offset. False if they cannot be the entries that the header promised. */
bool pulled_log_feed(struct pulled_log *log, struct reader bytes, struct error *error);
void pulled_log_free(struct pulled_log *log);
