/*
 * A command is the only way to change the model. It is a version, a type, who asked, and a body
 * that the module which applies it defines. Commands live on in Raft logs, so a released type keeps
 * its number, its layout and its meaning. store/command_table.h says all else of each type.
 */
#pragma once

#include "common/json.h"

#define COMMAND_VERSION 1
#define COMMAND_MAX (32 * MIB)

enum command_type {
	COMMAND_NOTHING = 0, /* a read barrier */
	COMMAND_FOUND = 1,
	COMMAND_TICK = 2,
	COMMAND_SETTINGS = 3,
	COMMAND_NODE_ANNOUNCE = 4,
	COMMAND_NODE_GROW = 5,
	COMMAND_NODE_LOST = 6,
	COMMAND_NODE_REMOVE = 7,
	COMMAND_PRESENCE = 8,
	COMMAND_REGISTRATION = 9,
	COMMAND_ENTRY_DELETE = 10,
	COMMAND_ZONING = 11,
	COMMAND_RESUME = 12,
	COMMAND_NODE_AWAY = 13,
	COMMAND_NODE_BACK = 14,
	COMMAND_DDC_ADD = 15,
	COMMAND_DDC_REMOVE = 16,
	COMMAND_DDC_PULLED = 17,
	COMMAND_DDC_LOST = 18,
	COMMAND_TOKEN_ADD = 19,
	COMMAND_TOKEN_REVOKE = 20,
	COMMAND_TOKEN_RESET = 21,
	COMMAND_CREDENTIALS = 22,
	COMMAND_ROTATION_BEGIN = 23,
	COMMAND_ROTATION_STEP = 24,
	COMMAND_BUNDLE = 25, /* blobs of other commands, which apply together or not at all */
	COMMAND_PART = 26,
	COMMAND_JOIN = 27,
	COMMAND_RAISE_LEVEL = 28,
	COMMAND_WITH_TERMS = 29, /* see store/change.h */
	COMMAND_NAME = 30,
	COMMAND_ENTRY_APPROVE = 31,
	COMMAND_DDC_PROFILE = 32,
	COMMAND_AGENT_REPORT = 33,
	COMMAND_AGENT_APPROVE = 34,
	COMMAND_AGENT_REMOVE = 35,
	COMMAND_SIGN_IN = 36,
	COMMAND_SIGN_OUT = 37,
	COMMAND_NODE_IDS = 38,
	COMMAND_REQUEST = 39, /* see store/request.h */
	COMMAND_REGISTRANT = 40,
	COMMAND_KEY_USED = 41,
	COMMAND_DRAIN = 42,
	COMMAND_REPLACE = 43,
	COMMAND_REVIEW_ADD = 44,
	COMMAND_REVIEW_DECIDE = 45,
	COMMAND_TOKEN_VOUCH = 46,
	COMMAND_TYPES
};

/* For the audit log: a token's name or an NQN, and the address it came from. */
struct actor {
	const char *who, *from;
	const char *comment; /* why, or NULL; it travels in the terms of a change */
};

#define ACTOR_SELF ((struct actor){"cdcd", ""})

/* Borrows the bytes that it was decoded from. */
struct command {
	enum command_type type;
	struct actor actor;
	struct reader body;
};

enum outcome_code {
	OUTCOME_OK,
	OUTCOME_INVALID,
	OUTCOME_NOT_FOUND,
	OUTCOME_CONFLICT,
	OUTCOME_FORBIDDEN,
	OUTCOME_FULL,
	OUTCOME_LOCKED,
	OUTCOME_STALE,	     /* If-Match did not hold */
	OUTCOME_UNAVAILABLE, /* no answer from the cluster */
	OUTCOME_OUT_OF_SCOPE,
	OUTCOME_DENIED, /* to this person; another may */
	/* The rest are those of store/request.h. */
	OUTCOME_UNAUTHENTICATED,
	OUTCOME_KEY_REUSED,
	OUTCOME_THROTTLED,
	OUTCOME_OVERTAKEN, /* what it was made from has changed */
	OUTCOME_REPEATED
};

/* A refused command has changed nothing, but that locks may have ended. */
struct outcome {
	enum outcome_code code;
	struct error error;
	bool created;
	bool undecided; /* with OUTCOME_UNAVAILABLE: the command may still apply */
	json_t *data;	/* owned; what it holds depends on the command */
};

/* Sets the code and the message, and is false. */
#define REFUSE(outcome, status, ...)                                                               \
	((outcome)->code = (status), FAIL(&(outcome)->error, __VA_ARGS__))
/* The same with the field that is at fault, and with a code for clients as well. */
#define REFUSE_AT(outcome, status, field, ...)                                                     \
	REFUSE_AS(outcome, status, ERROR_GENERAL, field, __VA_ARGS__)
#define REFUSE_AS(outcome, status, cause, field, ...)                                              \
	((outcome)->code = (status), FAIL_AS(&(outcome)->error, cause, field, __VA_ARGS__))

/* Returns a new buffer for the body to be appended to. */
struct buf command_begin(enum command_type type, struct actor actor);
/* False if a newer release wrote it. */
bool command_decode(struct command *command, struct reader bytes);
/* Makes it a success without data, whatever it held. */
void outcome_clear(struct outcome *outcome);
void outcome_free(struct outcome *outcome);

/* Refuses a body that was not read exactly to its end. */
static inline bool command_complete(const struct command *command, struct outcome *outcome)
{
	return (!command->body.failed && !command->body.left) ||
	       REFUSE(outcome, OUTCOME_INVALID, "malformed command");
}
