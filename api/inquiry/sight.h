/* What a host sees, taken from the very pages that it would be given. */
#pragma once

#include "store/model.h"
#include "store/views/hosts.h"

/* Its vecs are its own, and what they point to holds until the model changes. */
struct sight {
	struct model *model;
	const char *nqn;
	struct host_addresses from; /* at least one, which may be no address */
	bool lacks_key;		    /* so it is given no page */
	uint64_t genctr;
	struct vec zones;
	struct vec entries;		      /* by id */
	struct vec pages[HOST_ADDRESSES_MAX]; /* the entries, for each address */
};

/*
 * Without ip, the host is taken at each address that it is known by. dialled may be none too. With
 * a subsystem, it has only that one's entries.
 */
void sight_open(struct sight *sight, struct model *model, const char *nqn, struct ip ip,
		struct ip dialled, const char *subsystem);
void sight_close(struct sight *sight);

bool sight_lacks_key(const struct model *model, const char *nqn);
bool sight_is_connected(const struct sight *sight);
bool sight_has_zone(const struct sight *sight, const struct active_zone *zone);
bool sight_has_subsystem(const struct sight *sight, const char *nqn);
/* Whether the member stands for the host, at any of its addresses. */
bool sight_matches(const struct sight *sight, const struct member *member);
/* A new object. */
json_t *sight_describe_zone(const struct active_zone *zone);
/* A new object: the entry, the zones that show it to the host, and the addresses that get it. */
json_t *sight_describe_entry(const struct sight *sight, const struct entry *entry);
