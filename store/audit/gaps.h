/* What the audit log lacks, so that no answer from it seems whole when it is not. */
#pragma once

#include "store/state/state.h"

/* Stands for all who came in over NVMe: anyone can make up any number of them. */
#define GAP_ACTOR_FABRIC "nvme:*"

/* The numbers are stored. */
enum gap_reason {
	GAP_AGE,
	GAP_SIZE,
	GAP_COUNT,   /* an earlier release kept only so many */
	GAP_UPGRADE, /* its records do not say enough to work out who saw what */
	GAP_RESTORE,
	GAP_EFFORT /* never stored: too much has changed since, to work it all out */
};

struct gap {
	enum gap_reason reason;
	const char *actor; /* "" for everyone */
	uint64_t since_ms, until_ms;
	uint64_t records; /* 0 if that is not known */
	bool had_changes; /* so that what hosts saw before it is in doubt too */
};

/* While applying. It widens the gap that has the same reason and actor, but for a restore. */
void gaps_add(struct state *state, struct gap gap);
/* Forgets those that ended before that time. */
void gaps_expire(struct state *state, uint64_t until_ms);

struct gap_filter {
	uint64_t since_ms, until_ms;
	const char *actor; /* or NULL */
	bool worked_out;   /* the answer goes back from the present, by store/audit/past.h */
};

/* A new array. */
json_t *gaps_list(struct state *state, const struct gap_filter *filter);
/* A new object. */
json_t *gap_json(const struct gap *gap);
