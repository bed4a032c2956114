/* The commands that register, de-register and update entries (TP8010 5.NEW1), for DIM and REST. */
#pragma once

#include "common/nvme.h"
#include "store/registry/ddcs.h"
#include "store/registry/presence.h"

struct registration {
	enum registration_task task;
	enum registration_key key;
	struct registrant by;
	/* The connection that a DIM came over. */
	uint64_t node;
	struct ip sender, dialled;
	bool port_local;
	bool afresh; /* the sender's first DIM as a DDC, on its only connection to that node */
};

/*
 * A command to which the records are appended with record_write. It applies whole or not at all.
 * For an administrator, the outcome's data lists the entry id of each record.
 */
struct buf registration_command(struct actor actor, const struct registration *registration);
struct buf registration_admin_command(struct actor actor);
bool registration_is_by_admin(const struct command *command);
/* Changes the registry of presence, and notes that the sender of a DIM is connected. */
bool registration_apply(struct presence *presence, const struct ddcs *ddcs, struct command *command,
			struct outcome *outcome);

struct buf registration_delete_command(struct actor actor, enum entry_kind kind, uint64_t id);
bool registration_apply_delete(struct registry *registry, struct command *command,
			       struct outcome *outcome);

/* For store/ahead.h. Fills in what borrows from the command, and returns the most that it can add.
 */
size_t registration_survey(const struct command *command, struct registration *is);
/* All that a registration's check needs to know of the entries that are there. */
struct registration_usage {
	size_t all, own; /* of its kind; and its registrant's */
	size_t added;	 /* by the command */
	size_t all_bulk, replaced_bulk;
	bool eid_is_anothers;
	bool has_entry; /* for an update: the one that it changes */
};

/* The check that applying it makes, for a usage that the caller supposes. */
bool registration_would_succeed(struct state *state, const struct command *command,
				const struct registration_usage *usage);
