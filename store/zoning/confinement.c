#include "store/zoning/confinement.h"

#include "common/fiber.h"
#include "store/state/scope.h"
#include "store/zoning/aliases.h"

static bool has_group(const struct zonedb *zonedb, const char *originator, const char *name)
{
	return !zonedb->scope ||
	       (strcmp(originator, zonedb->state->nqn) == 0 && scope_has_name(zonedb->scope, name));
}

bool confinement_admit_group(const struct zonedb *zonedb, const char *originator, const char *name,
			     struct outcome *outcome)
{
	return has_group(zonedb, originator, name) ||
	       REFUSE(outcome, OUTCOME_OUT_OF_SCOPE,
		      "the ZoneGroup '%s' is outside this token's scope", name);
}

bool confinement_admit_alias(const struct zonedb *zonedb, const char *name, struct outcome *outcome)
{
	if (!zonedb->scope)
		return true;
	if (!scope_has_name(zonedb->scope, name))
		return REFUSE(
			outcome, OUTCOME_OUT_OF_SCOPE,
			"the alias '%s' is outside this token's scope, which has only aliases "
			"that are named like its ZoneGroups",
			name);
	INDEX_EACH_KEY (link, &zonedb->by_alias, key_str(name)) {
		const struct group *user = ((const struct alias_uses *)link->item)->group;

		if (!has_group(zonedb, user->originator, user->name))
			return REFUSE(outcome, OUTCOME_OUT_OF_SCOPE,
				      "a ZoneGroup outside this token's scope uses the alias '%s'",
				      name);
	}
	return true;
}

/* A member with a port puts that address into the firewall, whichever NQN stands beside it. */
bool confinement_admit_members(const struct zonedb *zonedb, const char *name, struct reader members,
			       struct outcome *outcome)
{
	struct buf text = {0};

	for (struct member member; zonedb->scope && packed_next_member(&members, &member, NULL);) {
		if (member.role != ROLE_SUBSYSTEM ||
		    scope_has_subsystem(zonedb->scope, name, member.port ? "" : member.nqn))
			continue;
		member_describe(&text, &member);
		(void)REFUSE(outcome, OUTCOME_OUT_OF_SCOPE,
			     "this token may grant only its own subsystems, by NQN and without a "
			     "port, and not: %s",
			     buf_text(&text));
		buf_free(&text);
		return false;
	}
	return true;
}

bool confinement_admit_delta(const struct zonedb *zonedb, const char *name,
			     const struct zoneset *delta, struct outcome *outcome)
{
	uint64_t mark = block_new_mark();

	if (!zonedb->scope)
		return true;
	VEC_EACH (const struct stored_zone *, zone, zoneset_order(delta)) {
		for (struct span span = spans_of(zone); span_next(&span);)
			if ((!span.block || block_mark(span.block, mark)) &&
			    !confinement_admit_members(zonedb, name, span.members, outcome))
				return false;
		fiber_yield();
	}
	return true;
}
