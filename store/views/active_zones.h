/*
 * ZoneDBActive as indexes from an NQN or an address to the zones that name it. A staged zone is
 * linked in beside the one that it replaces, so each lookup is as of a moment. Zones that a change
 * leaves alone keep their identity, and so their hosts' GENCTR.
 */
#pragma once

#include "store/views/parts.h"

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
/* Whether those two would append any. */
bool active_zones_has_host(const struct active_zones *zones, struct moment at, const char *nqn,
			   const struct ip *ip);
bool active_zones_has_entry(const struct active_zones *zones, struct moment at,
			    const struct entry *entry);
/* A hint that active_zones_entries_of is about to be called for its subsystem members. */
void active_zones_prefetch(const struct active_zones *zones, const struct active_zone *zone);
/* Appends the registered entries that a member matches, and that its group may reveal. */
void active_zones_entries_of(const struct active_zones *zones, struct moment at,
			     const struct active_zone *zone, const struct member *member,
			     struct vec *entries);
/* What a member is listed under, in these indexes and in the registry's. */
static inline enum entry_kind member_kind(const struct member *member)
{
	return member->role == ROLE_HOST ? ENTRY_HOST : ENTRY_SUBSYSTEM;
}

static inline struct key member_key(const struct member *member)
{
	return member->nqn[0] ? key_str(member->nqn) : KEY_OF(member->ip);
}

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
				const struct active_zone *zone, const struct member *member);
/* What keeps a member from matching a subsystem entry that has its fields. */
struct obstacle active_zones_obstacle(const struct active_zones *zones, struct moment at,
				      const struct active_zone *zone, const struct member *member,
				      const struct entry *entry);
bool active_zones_may_reveal(const struct active_zones *zones, struct moment at,
			     const struct group *group, const struct entry *entry);
/* Whether the member matches any registered entry; and whether the zone has one that matches that.
 */
bool active_zones_has_entries(const struct active_zones *zones, struct moment at,
			      const struct active_zone *zone, const struct member *member);
bool active_zones_reveals(const struct active_zones *zones, struct moment at,
			  const struct active_zone *zone, const struct entry *subsystem);
/*
 * Appends all that a host's zones follow from, at any moment, in a time that does not grow with the
 * zones of an alias. Returns whether an alias has the host.
 */
bool active_zones_describe_host(const struct active_zones *zones, const char *nqn,
				const struct ip *ip, struct buf *key);

/* The members that take memory. It is the same on every node. */
uint64_t active_zones_in_use(const struct active_zones *zones, const struct zonedb *zonedb);
/* As zonedb_save_folded. */
void active_zones_save_folded(struct active_zones *zones, const struct zonedb *zonedb);
void active_zones_load(struct active_zones *zones, const struct zonedb *zonedb);
void active_zones_free(struct active_zones *zones, const struct zonedb *zonedb);
