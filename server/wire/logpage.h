/* Logs 70h and 71h as bytes, rendered piece by piece from shared pages. */
#pragma once

#include "server/wire/entry.h"
#include "store/views/page.h"

struct logpage {
	uint64_t genctr;
	uint8_t flags;
	bool extended;
	struct page *parts[2]; /* the cluster's own entries, then the others; either may be NULL */
};

/* The copy has its own references to the pages. */
struct logpage logpage_copy(const struct logpage *log);
void logpage_free(struct logpage *log);

size_t logpage_count(const struct logpage *log);
uint64_t logpage_size(const struct logpage *log);
/* Index 0 is the header and 1 the first entry. False beyond the last. */
bool logpage_offset_of(const struct logpage *log, uint64_t index, uint64_t *offset);
/* out is zeroed, and stays so beyond the log's end. */
void logpage_render(const struct logpage *log, uint64_t offset, uint8_t *out, size_t len);
