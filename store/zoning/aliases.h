/* ZoneAliases (TP8010 8.NEW.3.6), which live in ZoneDBConfig and are resolved at activation. */
#pragma once

#include "store/model.h"

struct alias {
	struct index_link by_name;
	struct versioned version;
	struct buf members; /* packed as member fields */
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

struct alias *aliases_find(const struct model *model, const char *name);
void aliases_sorted(const struct model *model, struct vec *out);
/* Takes members. */
void aliases_put(struct model *model, const char *name, struct buf *members);
void aliases_delete(struct model *model, struct alias *alias);

void aliases_note_uses(struct model *model, struct group *group, struct stored_zone *zone);
void aliases_forget_uses(struct model *model, struct stored_zone *zone);
/* The first configured group, by name, that uses the alias; or NULL. */
const struct group *aliases_user(const struct model *model, const char *name);

/*
 * These append a packed zone or group with each alias replaced by its members. aliases is an index
 * of struct alias by name. They give up on a zone whose members pass limit bytes.
 */
bool aliases_resolve_zone(const struct index *aliases, struct zone zone, size_t limit,
			  struct buf *out, struct error *error);
bool aliases_resolve_group(const struct index *aliases, struct reader packed, struct buf *out,
			   struct error *error);
/* Whether a resolved group of that many packed bytes can be activated. */
bool aliases_check_size(size_t bytes, struct error *error);

void aliases_load(struct model *model);
void aliases_free(struct model *model);
