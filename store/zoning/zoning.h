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
	ZONING_ADD_TO_ALIAS = 19, /* payload: member fields */
	ZONING_REMOVE_FROM_ALIAS = 20,
	ZONING_RENAME_ZONE = 21, /* payload: the new name, with its NUL */
	ZONING_CLONE_ZONE = 22,
	ZONING_DISCARD = 23,
	ZONING_UNDO =
		24, /* a rollback and a discard; number: the generation, or 0 for the previous */
	ZONING_OPS
};

/* What the one way for a change must know of an operation. */
struct zoning_traits {
	bool by_ddc;
	bool changes_active, rolls_back;
	bool discards; /* pending edits */
	bool only_locks;
};

/* An operation that does not exist has none. */
struct zoning_traits zoning_traits_of(enum zoning_op op);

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

/* May yield. */
struct buf zoning_command(struct actor actor, const struct zoning_request *request);
/* The request borrows from in, which fails if it is malformed. */
void zoning_decode(struct zoning_request *request, struct reader *in);
/* Only on the stage. May yield. */
bool zoning_apply(struct zonedb *zonedb, struct command *command, struct outcome *outcome);

/* Refuses unless the copy agrees with the request's If-Match and If-None-Match. */
bool zoning_check_version(const struct zoning_request *request, const struct versioned *copy,
			  struct outcome *outcome);
/* Whether that action of the audit log takes pending edits back. */
bool zoning_action_discards(const char *action);
/* Whether an NQN may own ZoneGroups as a DDC. */
bool zoning_may_originate(const struct zonedb *zonedb, const char *nqn);
