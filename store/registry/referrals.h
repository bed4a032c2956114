/* For a DDC with follow_referrals: the DDCs that its log refers to are pulled while it does. */
#pragma once

#include "store/registry/ddcs.h"

/* Whether referrals_follow would change anything. */
bool referrals_are_due(const struct ddcs *ddcs, const struct ddc *ddc);
/* After a pull: adds and removes DDCs. */
void referrals_follow(struct ddcs *ddcs, const struct ddc *ddc, struct actor actor);
/* The half of that which removes. */
void referrals_drop(struct ddcs *ddcs, const struct ddc *ddc, struct actor actor);
