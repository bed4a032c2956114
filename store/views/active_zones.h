/*
 * ZoneDBActive as indexes from an NQN or an address to the zones that name it. A staged zone is
 * linked in beside the one that it replaces, so each lookup is as of a moment. Zones that a change
 * leaves alone keep their identity, and so their hosts' GENCTR.
 */
#pragma once

#include "store/views/stamps.h"
#include "store/zoning/zonedb.h"

struct active_member {
	struct member is;
	struct active_zone *zone;
	struct index_link link;
};

struct active_zone {
	uint64_t serial; /* unique in this process, for sorting and cache keys */
	uint64_t id;	 /* replicated; passed on to the zone's next version */
	struct stamp stamp;
	struct stamp ncc_stamp; /* for changes of NCC, while not every host is shown it */
	struct lifetime lifetime;
	const struct group *group;
	const char *name;
	struct list unannounced;
	size_t host_count, member_count;
	struct active_member members[]; /* sorted and unique; those that grant nothing left out */
};

/* Why an entry is kept from a host: a name for programs, and a clause for people. */
struct obstacle {
	const char *code, *words; /* NULL if nothing does */
	bool waits;		  /* an approval would end it */
};

#define OBSTACLE_HELD                                                                              \
	((struct obstacle){"held",                                                                 \
			   "is held until it is approved, since another registrant had the NQN",   \
			   true})

struct active_zones {
	struct state *state;
	const struct registry *registry;
	/* A member is listed under its NQN if it has one, and else under its address. */
	struct index by_nqn[ENTRY_KINDS], by_ip[ENTRY_KINDS];
	uint64_t member_count;
	uint64_t last_serial;
};

/*
 * Only on the stage. Gives next, a stored zone or a marker, its place in the indexes, and retires
 * old, which may be NULL. Returns the new zone: NULL for a marker, and old if it has the same
 * members.
 */
struct active_zone *active_zones_replace(struct active_zones *zones, const struct group *group,
					 struct active_zone *old, struct stored_zone *next);
/* Appends the zones that the staged change has created or retired from that position on. */
void active_zones_changed(const struct active_zones *zones, size_t position, struct vec *found);

/* These append zones, in a fixed order and once each. */
void active_zones_of_host(const struct active_zones *zones, struct moment at, const char *nqn,
			  const struct ip *ip, struct vec *found);
void active_zones_of_entry(const struct active_zones *zones, struct moment at,
			   const struct entry *entry, struct vec *found);
/* A hint that active_zones_entries_of is about to be called for its subsystem members. */
void active_zones_prefetch(const struct active_zones *zones, const struct active_zone *zone);
/* Appends the registered entries that a member matches, and that its group may reveal. */
void active_zones_entries_of(const struct active_zones *zones, struct moment at,
			     const struct active_member *member, struct vec *entries);
/* The first of the registry's entries, of any moment, that could match the member. */
struct index_link *active_zones_candidates(const struct active_zones *zones,
					   const struct member *member);
/* Whether the group is the administrators', or that of a DDC in trusted_ddc_nqns. */
bool active_zones_trusts(const struct active_zones *zones, struct moment at,
			 const struct group *group);
/* False while its originator is not admitted. */
bool active_zones_group_counts(const struct active_zones *zones, struct moment at,
			       const struct group *group);
/* False for a host member that matches nobody, because its group waits, or may name hosts only by
 * NQN. */
bool active_zones_member_counts(const struct active_zones *zones, struct moment at,
				const struct active_member *member);
/* What keeps a member from matching a subsystem entry that has its fields. */
struct obstacle active_zones_obstacle(const struct active_zones *zones, struct moment at,
				      const struct active_member *member,
				      const struct entry *entry);
bool active_zones_may_reveal(const struct active_zones *zones, struct moment at,
			     const struct group *group, const struct entry *entry);
/* Appends the members that are in one zone and not the other. Either may be NULL. */
void active_zones_compare(const struct active_zone *a, const struct active_zone *b,
			  struct vec *members);

void active_zones_load(struct active_zones *zones, const struct zonedb *zonedb);
void active_zones_free(struct active_zones *zones, const struct zonedb *zonedb);
