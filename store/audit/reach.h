/*
 * Who could reach what in a past period: its zones joined with its entries. Fabrics, and whether a
 * DDC's ZoneGroups count, are judged as they are today.
 */
#pragma once

#include "store/audit/past.h"

/* For so long one zone gave one of its members a port. It borrows from the past. */
struct stretch {
	struct period period;
	const struct zone_version *zone;
	const struct member *host; /* with no NQN and no address, any */
	const struct port_version *port;
	bool held;
};

enum shift_kind {
	SHIFT_LOST,
	SHIFT_GAINED,
	SHIFT_HELD, /* it would have gained the path, but for that */
	SHIFT_ENTRY /* the port itself changed, by step */
};

/* What one record did. */
struct shift {
	uint64_t record;
	enum shift_kind kind;
	enum port_step step;
	const struct port_version *port;
	const struct stretch *stretch; /* NULL for SHIFT_ENTRY */
};

struct reach {
	struct past past;
	struct buf stretches, shifts; /* arrays; the shifts by record */
	bool too_many;		      /* so that some are missing */
};

/* These may yield. The first fills in all but the shifts. */
void reach_find(struct reach *reach, struct views *views, const struct past_question *question);
void reach_find_shifts(struct reach *reach);
/* The first of a record's. */
const struct shift *reach_shifts_of(const struct reach *reach, uint64_t record, size_t *count);
/* By NQN, and then by address. */
int reach_order_hosts(const struct member *a, const struct member *b);
/* A new array: what an answer from it lacks. */
json_t *reach_gaps(const struct reach *reach, const char *actor);
void reach_free(struct reach *reach);
