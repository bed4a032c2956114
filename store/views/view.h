/* What one host or DDC may see, found through the indexes and never by scanning the fabric. */
#pragma once

#include "store/access/credentials.h"
#include "store/registry/ddcs.h"
#include "store/views/active_zones.h"
#include "store/views/page.h"
#include "store/views/withheld.h"

/* The parts that views are made from, and what is derived from them. */
struct views {
	struct state *state;
	struct registry *registry;
	const struct nodes *nodes;
	const struct presence *presence;
	const struct credentials *credentials;
	const struct zonedb *zonedb;
	struct agents *agents;
	const struct ddcs *ddcs;

	struct active_zones zones;
	struct stamps stamps;
	struct page_cache pages;
	struct withheld withheld;
};

struct viewer {
	const char *nqn;
	struct ip ip;		 /* where it connects from */
	struct endpoint dialled; /* what it connects to; may be unknown */
};

/* Whether the viewer may use ALLSUBE or ALLHOSTE. */
bool view_is_privileged(const struct views *views, const struct viewer *viewer, enum log_kind log);
/* all asks for the unfiltered log, and is for privileged viewers only. */
uint64_t view_genctr(const struct views *views, const struct viewer *viewer, enum log_kind log,
		     bool all);

/* A host's network: the fabric that it dialled in on, and this bit unless it is on loopback.
 */
#define NETWORK_REMOTE (1U << 31)
uint32_t view_network(const struct settings *settings, const struct ip *ip,
		      const struct ip *dialled);
/* What keeps a subsystem entry from every host on that network, whatever its zones. */
struct obstacle view_obstacle(const struct views *views, struct moment at, uint32_t network,
			      const struct entry *entry);
/* Appends, by id, the subsystem entries that the zones show from there; all with zoning off. */
void view_subsystems(const struct views *views, struct moment at, const struct vec *zones,
		     uint32_t network, struct vec *entries);
/* Whether that list would have this subsystem entry. It costs the zones, and not their members. */
bool view_shows(const struct views *views, struct moment at, const struct vec *zones,
		uint32_t network, const struct entry *entry);
/* Of twins among subsystem entries, keeps the one that a page shows. */
void view_drop_twins(struct views *views, struct vec *entries);

/* The registered entries of a log, and the cluster's own. The caller unrefs both. */
struct page *view_page(struct views *views, const struct viewer *viewer, enum log_kind log,
		       bool all);
/* Appends the entries of one subsystem that its Discovery log has, without making that. */
void view_ports(struct views *views, const struct viewer *viewer, const char *nqn,
		struct vec *entries);
/* Whether its Discovery log lacks a path that is withheld. */
bool view_is_waiting(struct views *views, const struct viewer *viewer);
struct page *view_own_page(struct views *views, const struct viewer *viewer);
/* The subsystem entries that an NQN has registered with itself as the EID. Its revision is a hash.
 */
struct page *view_registered_page(const struct views *views, const char *nqn);
