/* Splits a Discovery log into its entries as it arrives, in pieces of any size. */
#pragma once

#include "server/wire/entry.h"

/* Where the entries go. Either function can refuse the log. */
struct log_sink {
	/* Drops what it took before. It must bound count, which is the controller's claim. */
	bool (*begin)(void *context, uint64_t count, struct error *error);
	/* entry is borrowed, and is an extended one if it is longer than ENTRY_SIZE. */
	bool (*take)(void *context, struct reader entry, struct error *error);
	void *context;
};

/* The caller zeroes it, and sets sink. */
struct log_parser {
	struct log_sink sink;
	uint64_t genctr, count, size;
	uint8_t flags;
	bool extended;
	uint64_t offset, parsed; /* the next byte wanted, and the entries seen */
	struct buf partial;
};

/* Starts again from this header. Refuses lengths that are out of bounds. */
bool log_parser_begin(struct log_parser *log, const uint8_t header[LOG_HEADER_SIZE],
		      struct error *error);
/* Takes the bytes at log->offset. False if they cannot be the entries that the header promised. */
bool log_parser_feed(struct log_parser *log, struct reader bytes, struct error *error);
void log_parser_free(struct log_parser *log);
