/*
 * All that is known of each type of command, one row each. A field that is left out has its safe
 * value. A new command needs a number in store/state/command.h, a row here, and its module.
 */
#pragma once

#include "store/model.h"

/* What a command may do to the registrations that follow it in the log. */
enum command_reach {
	REACHES_ANYTHING,	/* it may change the rules, so none of them is answered early */
	REACHES_NO_ENTRIES,	/* it leaves the settings alone, and adds only implicit entries */
	REACHES_OWN_ENTRIES,	/* it is a registration */
	REACHES_PULLED_ENTRIES, /* it adds entries whose owner it does not name */
	REACHES_AS_SUMMED_UP,	/* it joins parts, and says what they add */
	REACHES_AS_WRAPPED,	/* it holds one other command */
	REACHES_AS_BUNDLED	/* it holds several */
};

/* When require_review keeps one person from making a change alone. */
enum second_person {
	SECOND_ALWAYS,
	SECOND_IF_PATHS, /* if a host gains or loses one */
	SECOND_NEVER
};

/* How one command goes through store/change.h. For some types that depends on the body. */
struct change_rules {
	/* It can be dropped, so may be in a bundle, and guard_every_change covers it. */
	bool by_admin;
	bool by_zoning_role; /* which is then enough to approve it */
	enum second_person second_person;
	bool always_staged;
	/* Connected hosts are guarded from it even without guard_every_change. */
	bool guarded;
	bool keeps_pages; /* so the guard need not know who is connected */
	bool forced;
	bool rolls_back;
	bool admits;	   /* it approves a registrant, or takes that back */
	bool refuses_late; /* after it has changed something */
	bool open_to_scope;
	bool has_warnings;  /* as its outcome's data */
	bool expires_locks; /* even if it is refused */
};

struct command_row {
	const char *name;
	/* The feature level that brought it. Below that it is refused, and so is a row without one.
	 */
	unsigned level;
	/* NULL for one that only holds others. False, with outcome set, if it has changed nothing.
	 */
	bool (*apply)(struct model *model, struct command *command, struct outcome *outcome);
	struct change_rules rules;
	/* Adds the rules that follow from the body. May be NULL. */
	void (*read_rules)(const struct command *command, struct change_rules *rules);
	enum command_reach reach;
	bool pauses;	  /* though it is not staged */
	bool frees_disk;  /* so a node that is low on space still takes it from a person */
	bool no_revision; /* what it stores is no part of any view */
};

const struct command_row *command_row(enum command_type type);
struct change_rules command_rules(const struct command *command);
/* Refuses a command that some node of the cluster may not know yet. */
bool command_check_in_force(const struct model *model, enum command_type type,
			    struct outcome *outcome);
