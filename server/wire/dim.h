/* The data of a Discovery Information Management command (TP8010 5.NEW1). */
#pragma once

#include "common/vec.h"
#include "server/wire/entry.h"

#define DIM_DATA_MAX (20 * MIB)

struct dim_header {
	size_t count;
	bool extended, port_local;
	unsigned entity;
	enum registration_key key;
	char eid[NQN_SIZE], name[257], version[65];
};

/* The connection that a DIM came over. */
struct dim_sender {
	const char *nqn;
	struct ip ip;
};

/* Checks everything that needs no state, and appends the entries with record_write. */
bool dim_decode(struct dim_header *header, struct buf *records, unsigned task, struct reader data,
		const struct dim_sender *sender, struct wire_error *failure);
/* Appends the data. records holds struct record pointers; the header's count is ignored. */
void dim_encode(struct buf *out, const struct dim_header *header, const struct vec *records);
