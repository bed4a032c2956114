/*
 * Anyone may register, but only an admitted registrant may grant or learn: its ZoneGroups count,
 * its agent is told the zones, and its Host Discovery log has the hosts. An approval, a key, a DDC
 * of the administrators' and a place in register_nqns or trusted_ddc_nqns each admit an NQN. This
 * counts those reasons, and is rebuilt from them at each start.
 */
#pragma once

#include "common/index.h"
#include "common/vec.h"

struct state;

/* Told of an NQN that is about to be admitted, or to cease to be. */
typedef void (*admitted_observer)(void *context, const char *nqn);

struct admitted {
	struct index by_nqn;	    /* with earlier versions, while a change is staged */
	admitted_observer observer; /* NULL while the state is loaded */
	void *context;
};

bool admitted_at(const struct state *state, const char *nqn, uint64_t revision);
/* These add a reason, and take one away. They do nothing for "". */
void admitted_add(struct state *state, const char *nqn);
void admitted_drop(struct state *state, const char *nqn);
/* Appends the NQNs whose admission the staged change has touched from that position on. */
void admitted_changed(const struct state *state, size_t position, struct vec *nqns);
void admitted_free(struct state *state);
