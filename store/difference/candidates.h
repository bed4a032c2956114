/*
 * The entries in which a host's two pages can differ, found from what the change has touched. With
 * them a difference costs what changes, and not the pages around it.
 */
#pragma once

#include "store/difference/affected.h"

/* What all hosts of one comparison share. */
struct candidates {
	const struct comparison *of;
	bool any_entry;	    /* may have come or gone, since a rule has changed */
	struct vec entries; /* the subsystem entries that the change has made or retired */
	struct index edits; /* of zones, by the serial of the earlier version */
};

void candidates_init(struct candidates *all, const struct comparison *of);
void candidates_free(struct candidates *all);

/* How many members a page of those zones is made from. */
size_t candidates_page_cost(const struct comparison *of, enum side side, const struct vec *zones);
/*
 * For a host with those zones on each side: fills the empty list with the entries, and all that
 * have their paths, by id. False if whole pages are cheaper.
 */
bool candidates_find(struct candidates *all, const struct vec *before, const struct vec *after,
		     struct vec *entries);
/* The same list for all that the zones could show. */
void candidates_of_zones(const struct comparison *of, const struct vec *zones, struct vec *entries);
