/* ZoneAliases (TP8010 8.NEW.3.6), which live in ZoneDBConfig and are resolved at activation. */
#pragma once

#include "store/zoning/zonedb.h"

struct alias {
	struct index_link by_name;
	struct versioned version;
	struct block *block;
};

/* A configured zone's entries in groups.by_alias, one for each member that is an alias. */
struct alias_uses {
	struct group *group;
	struct stored_zone *zone;
	size_t count;
	struct index_link links[];
};

static inline const char *alias_name(const struct alias *alias)
{
	return index_key(&alias->by_name);
}

struct alias *aliases_find(const struct zonedb *zonedb, const char *name);
void aliases_sorted(const struct zonedb *zonedb, struct vec *out);
/* Both may yield. The first refuses if there is no room. */
bool aliases_put(struct zonedb *zonedb, const char *name, struct reader members,
		 struct outcome *outcome);
void aliases_delete(struct zonedb *zonedb, struct alias *alias);

void aliases_note_uses(struct zonedb *zonedb, struct group *group, struct stored_zone *zone);
void aliases_forget_uses(struct zonedb *zonedb, struct stored_zone *zone);
/* The first configured group, by name, that uses the alias; or NULL. */
const struct group *aliases_user(const struct zonedb *zonedb, const char *name);

void aliases_load(struct zonedb *zonedb);
void aliases_free(struct zonedb *zonedb);
