/* The commands that change the Zoning database, from administrators and from DDCs. */
#pragma once

#include "store/zoning/zonedb.h"

/* Part of the log format: the numbers are fixed. */
enum zoning_op {
	ZONING_PUT_GROUP = 0, /* payload: a packed group */
	ZONING_DELETE_GROUP = 1,
	ZONING_PUT_ZONE = 2, /* payload: a packed zone */
	ZONING_DELETE_ZONE = 3,
	ZONING_ADD_MEMBERS = 4, /* payload: member fields */
	ZONING_REMOVE_MEMBERS = 5,
	ZONING_ACTIVATE = 6,
	ZONING_DEACTIVATE = 7,
	ZONING_ROLLBACK = 8, /* number: the generation */
	ZONING_LOCK = 9,     /* number: seconds */
	ZONING_RENEW = 10,   /* the same; 0 seconds keeps the length */
	ZONING_UNLOCK = 11,
	ZONING_BREAK_LOCK = 12,
	ZONING_DDC_LOCK = 13,
	ZONING_DDC_UNLOCK = 14, /* number: the fence */
	ZONING_DDC_PUT = 15,	/* number: the fence; payload: a packed group */
	ZONING_DDC_REMOVE = 16,
	ZONING_PUT_ALIAS = 17, /* payload: member fields */
	ZONING_DELETE_ALIAS = 18,
	ZONING_OPS
};

/* Strings that do not apply are "", or NULL when building a command. */
struct zoning_request {
	enum zoning_op op;
	const char *originator, *name, *zone;
	const char *if_match, *if_none_match;
	const uint8_t *token_hash; /* of the Lock-Token, or NULL */
	bool force;
	uint64_t number;
	struct reader payload;
};

struct buf zoning_command(struct actor actor, const struct zoning_request *request);
/* The request borrows from in, which fails if it is malformed. */
void zoning_decode(struct zoning_request *request, struct reader *in);
/* Only on the stage. May yield. */
bool zoning_apply(struct zonedb *zonedb, struct command *command, struct outcome *outcome);

/* Whether an NQN may own ZoneGroups as a DDC. */
bool zoning_may_originate(const struct zonedb *zonedb, const char *nqn);
