/* Picks from a DDC's Discovery log the entries that the CDC passes on to hosts. */
#pragma once

#include "server/wire/log_parser.h"
#include "store/state/nodes.h"

struct relay {
	/* Set by the caller. */
	struct ip ddc; /* replaces wildcard addresses */
	const char *own_nqn;
	const struct nodes *nodes;
	size_t max_entries;
	bool is_local; /* the DDC is on this machine */

	struct buf records; /* as record_write appends them */
	bool has_wildcards;
	size_t skipped;
	struct error why_skipped;
};

struct log_sink relay_sink(struct relay *relay);
void relay_free(struct relay *relay);
