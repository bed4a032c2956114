/* The small structures around a ZoneGroup in FZL, FZS and FZR, and in log 73h (TP8016 8.NEW.3.8).
 */
#pragma once

#include "common/nvme.h"
#include "store/state/command.h"
#include "store/zoneset/zoneset.h"

/* The first byte of each structure. */
enum fz_operation {
	FZ_LOOKUP_GET = 0x1,
	FZ_GET = 0x2,
	FZ_LOOKUP_ADD = 0x3,
	FZ_ADD = 0x4,
	FZ_LOOKUP_REMOVE = 0x5,
	FZ_PULL_GET = 0x7,
	FZ_PULL_ADD = 0x9,
	FZ_PULL_ADD_STATUS = 0xa,
	FZ_PULL_REMOVE_STATUS = 0xc,
};

/* Dword 12 of FZS and FZR; FZ_LAST is also in FZR's result. */
#define FZ_LAST (1U << 31)
#define FZ_TRANSACTION (1U << 28)
#define FZ_DWORDS(dword12) ((dword12)&0x0fffffffU)

#define FZ_LOOKUP_SIZE 258
#define FZ_SHORT_HEADER_SIZE 4 /* before a fragment in a DDC's FZS */
#define FZ_HEADER_SIZE 16      /* before any other */
enum {
	FZ_AT_WORD = 4,
	FZ_AT_LENGTH = 8
};

struct fz_name {
	char originator[NQN_SIZE], name[ZONEGROUP_NAME_MAX + 1];
};

/* Reads bytes 4 to 257, which FZL's data and a request in log 73h have in common. */
bool fz_read_name(struct fz_name *out, struct reader data);
/* Appends a header, with a generation or a status as word, and that part of the group. */
void fz_write_fragment(struct buf *out, enum fz_operation operation, uint32_t word,
		       const struct zoneset *zones, size_t offset, size_t len);
/*
 * Packs a ZoneGroup that was sent for the expected name. Fails with OUTCOME_FORBIDDEN if it claims
 * another originator, OUTCOME_FULL if it is too large, and else OUTCOME_INVALID.
 */
bool fz_pack(struct buf *packed, const struct buf *wire, const struct fz_name *expected,
	     struct outcome *outcome);
