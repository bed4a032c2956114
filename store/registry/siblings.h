/*
 * One DDC that is pulled at several addresses. If each gives the whole log (ALLSUB) under the same
 * unique NQN, then what one withdraws is withdrawn from all, and an address that is lost keeps
 * only what the others still list.
 */
#pragma once

#include "store/registry/ddcs.h"

/* After a pull of ddc, which has removed those records. */
void siblings_follow(struct ddcs *ddcs, const struct ddc *ddc, const struct vec *withdrawn,
		     struct actor actor);
/* After the loss of that DDC. */
void siblings_take_over(struct ddcs *ddcs, const struct ddc *lost, struct actor actor);
