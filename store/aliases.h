/* ZoneAliases (TP8010 8.NEW.3.6), which live in ZoneDBConfig and are resolved at activation. */
#pragma once

#include "store/model.h"

struct alias {
	struct index_link by_name;
	struct versioned members; /* packed as member fields */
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
/* The first configured group, by name, that uses the alias; or NULL. */
const struct group *aliases_user(const struct model *model, const char *name);
/* Appends the packed group with each alias replaced by its members. */
bool aliases_resolve(const struct model *model, const struct buf *packed, struct buf *out,
		     struct error *error);
/* The same with other aliases than the model's: an index of struct alias by name. */
bool aliases_resolve_from(const struct index *aliases, const struct buf *packed, struct buf *out,
			  struct error *error);
void aliases_load(struct model *model);
void aliases_free(struct model *model);
