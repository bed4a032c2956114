/*
 * The name by which people know each NQN: an administrator's, else the symbolic name that it has
 * registered, else an alias that has no other NQN. Only the first is stored. A name stands for one
 * NQN; one that is contested stands for none, unless an administrator gave it.
 */
#pragma once

#include "store/model.h"

/* Holds until the model changes. */
struct known_names {
	const struct model *model;
	json_t *symbolic, *aliased; /* by NQN: the name that it could have */
	json_t *claims;		    /* by name: the NQN, or null if it is contested */
};

/* May yield. */
void known_names_open(struct known_names *known, const struct model *model);
/* The same without the names that registrants give themselves. */
void known_names_open_aliases(struct known_names *known, const struct model *model);
void known_names_close(struct known_names *known);
/* New objects with the NQN, the name and its source; NULL if there is none. A name may be
 * in another case or composition, unless two would then fit. */
json_t *known_names_by_nqn(const struct known_names *known, const char *nqn);
json_t *known_names_by_name(const struct known_names *known, const char *name);
/* Appends, in order, the NQNs that may have a name. */
void known_names_nqns(const struct known_names *known, struct vec *nqns);
/* Whether a host or a subsystem goes by exactly that in place of an NQN. */
bool known_names_is_literal(const struct model *model, const char *name);
