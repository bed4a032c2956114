/*
 * Where an earlier release applied a command in another way than this one. A log must replay as it
 * ran, and nodes of two releases must agree while they are mixed. So these hold until the cluster
 * has left that release behind, and are all false from then on.
 */
#pragma once

#include <stdbool.h>

struct old_rules {
	/* Those of 0.1.0, which only ever replay. */
	bool claims_unjudged;  /* entries have no marks, and anyone may register other hosts */
	bool pages_unchecked;  /* a page has every entry that matches, dialable or not */
	bool quota_by_eid;     /* and not by NQN or address; whoever uses an EID first owns it */
	bool ncc_by_nqn;       /* and not by entity; a new registration leaves it as it is */
	bool expiry_unbounded; /* one tick ends every grace period that is over */
	bool ddc_leaves_empty; /* one that de-registers is pulled until its log is empty */
	bool ids_in_blocks;    /* controller ids are leased as the blocks of nodes.h */
	bool audit_plain;      /* records and generations have no edits, paths or comments */
	bool aliases_plain;    /* no lock covers an alias, and an active zone keeps no blocks */
	bool tokens_unscoped;

	/* Those of 0.2.0. */
	bool hosts_by_address;	 /* the guard takes each address of a host for a host of its own */
	bool agents_brief;	 /* reports have no differences or actions, and nothing is closed */
	bool safeguards_off;	 /* by default */
	bool anyone_admitted;	 /* and an array's own ports can be foreign to each other */
	bool guard_by_command;	 /* without guard_every_change; and no activation needs review */
	bool effects_unforeseen; /* a change has no aftermath, and no record has old values */
	bool aliases_copied;	 /* into each active zone's row, and the quota counts no members */
	bool whole_zones_affected; /* a change to one host of a zone makes all its hosts affected */
	bool bulk_unbounded;	   /* see ENTRY_BYTES_PLAIN */
	bool audit_by_count;	   /* and records have no changes; presence has no dates */
	bool previews_by_address;  /* the id of one changes when a host first connects */
	bool editors_unknown;	   /* as a role */
	bool tokens_by_date;	   /* and those that have expired keep their name and their place */
};
