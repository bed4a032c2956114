/*
 * What a registrant merely claims. A subsystem's NQN, and an address, are held by whoever first
 * registered an entry with them. Another registrant's entry is taken all the same, but is marked
 * until an administrator approves it. The firewall ignores such entries, and so do pages, unless
 * foreign_paths is publish.
 */
#pragma once

#include "store/registry/ddcs.h"

/* The judge of one command's entries. The caller fills in the first four, and zeroes the rest. */
struct claims {
	const struct ddcs *ddcs;
	const struct ddc *ddc; /* that they are pulled from, or NULL */
	const struct registrant *by;
	struct ip from; /* an address that the registrant has shown to be its own */

	struct index verdicts;
	const struct record *first_foreign;
	size_t foreign_count;
};

/* The marks for record. entry is the one that it replaces, or NULL. */
uint8_t claims_judge(struct claims *claims, const struct entry *entry, const struct record *record);
/* For a DDC that has come to be trusted more: clears the marks that no longer hold. */
void claims_judge_again(struct ddcs *ddcs, const struct ddc *ddc);
/* Tells the audit log of foreign entries, and frees the judge. The records must still exist. */
void claims_finish(struct claims *claims, struct actor actor);

/* Whether the entry has that mark, and no administrator has vouched for it or its registrant. */
bool claims_in_doubt(const struct settings *settings, const struct entry *entry,
		     enum entry_mark mark);
/* Whether foreign_paths keeps it from every page. */
bool claims_is_held(const struct settings *settings, const struct entry *entry);
/* Whether it is held, or is published beside the entries of the NQN's holder. */
bool claims_is_contested(const struct settings *settings, const struct entry *entry);
/* What an administrator should know about the entry, or NULL. */
const char *claims_warning(const struct registry *registry, const struct entry *entry);
