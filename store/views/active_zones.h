/*
 * ZoneDBActive as indexes from an NQN or an address to the zones that name it.
 *
 * A change is first staged: its new zones are linked in beside the ones they would replace. Views
 * can then be had both as they are and as proposed, which gives previews and the check for lost
 * paths. Zones that a change leaves alone keep their identity, and so their hosts' GENCTR.
 */
#pragma once

#include "store/registry/registry.h"
#include "store/state/settings.h"
#include "store/zoning/zonedb.h"

enum zone_phase {
	ZONE_LIVE,
	ZONE_RETIRING,
	ZONE_STAGED,
	ZONE_GONE /* about to be freed */
};

struct active_member {
	struct member is;
	struct active_zone *zone;
	struct index_link link;
};

struct active_zone {
	uint64_t serial; /* unique in this process, for sorting and cache keys */
	uint64_t id;	 /* replicated; passed on to the zone's next version */
	uint64_t revision;
	const struct group *group;
	const char *name;
	uint32_t ordinal;
	enum zone_phase phase;
	struct active_zone *counterpart; /* while staged: the zone it replaces, or is replaced by */
	struct list unannounced;
	size_t host_count, member_count;
	struct active_member members[]; /* sorted and unique; those that grant nothing left out */
};

struct enforcement {
	/* A member is listed under its NQN if it has one, and else under its address. */
	struct index by_nqn[ENTRY_KINDS], by_ip[ENTRY_KINDS];
	size_t member_count;
	uint64_t last_serial;
};

struct staging {
	struct group *group;
	struct vec changed; /* the zones that are staged, and those that retire */
	struct vec next;    /* after enforce_list_next: all of the group's zones after the change */
};

/* Stages a delta to the active copy, and links its zones. Commit or discard before returning. */
void enforce_stage(struct model *model, struct staging *staging, struct group *group,
		   const struct zoneset *delta);
/* For a preview. Unlike staging, it takes time by the size of the group. */
void enforce_list_next(struct staging *staging, const struct zoneset *delta);
/* The group's active copy must have taken the delta. */
void enforce_commit(struct model *model, struct staging *staging);
void enforce_discard(struct model *model, struct staging *staging);

/* These append zones, in a fixed order and once each. */
void enforce_zones_of_host(const struct model *model, const char *nqn, const struct ip *ip,
			   bool proposed, struct vec *zones);
void enforce_zones_of_entry(const struct model *model, const struct entry *entry,
			    struct vec *zones);
/* Appends the registered entries that a member matches, and that its group may reveal. */
void enforce_entries_of(const struct model *model, const struct settings *settings,
			const struct active_member *member, struct vec *entries);
/* The first of the registry's entries that could match the member. */
struct index_link *enforce_candidates(const struct model *model, const struct member *member);
bool enforce_may_reveal(const struct model *model, const struct settings *settings,
			const struct group *group, const struct entry *entry);
/* Appends the members that are in one zone and not the other. Either may be NULL. */
void enforce_differences(const struct active_zone *a, const struct active_zone *b,
			 struct vec *members);

void enforce_load(struct model *model);
void enforce_free_zones(struct model *model, struct group *group);
