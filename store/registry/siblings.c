#include "store/registry/siblings.h"

#include "store/state/audit.h"

/* A DDC, and one whose entries may be out of date. */
struct pair {
	struct registry *registry;
	const struct ddc *fresh, *stale;
	size_t removed;
};

static bool lists_address(const struct pair *pair, const struct ddc *ddc, const struct ip *ip)
{
	INDEX_EACH_KEY (link, &pair->registry->by_ip[ENTRY_SUBSYSTEM], KEY_OF(*ip))
		if (((const struct entry *)link->item)->ddc == ddc->id)
			return true;
	return false;
}

/* Any machine can kickstart under an NQN, so the name alone gives no say over a working DDC. */
static bool has_a_say(const struct pair *pair)
{
	const struct ddc *fresh = pair->fresh, *stale = pair->stale;

	if (fresh->id == stale->id || !fresh->profile.scope || !stale->profile.scope ||
	    !fresh->nqn[0] || strcmp(fresh->nqn, stale->nqn) != 0)
		return false;
	return fresh->origin == ORIGIN_ADMIN || ip_equal(&fresh->sender, &stale->sender) ||
	       (stale->origin != ORIGIN_ADMIN && !stale->connected) ||
	       lists_address(pair, stale, &fresh->target.endpoint.ip);
}

/* The entries of any registrant that are the same as the record, as far as the two logs can tell.
 */
static struct index_link *first_like(const struct pair *pair, const struct record *record)
{
	if (pair->fresh->profile.scope == SCOPE_PATHS && pair->stale->profile.scope == SCOPE_PATHS)
		return registry_at_path(pair->registry, record);
	return index_first(&pair->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(record->nqn));
}

static bool is_listed(const struct pair *pair, const struct record *record)
{
	for (const struct index_link *link = first_like(pair, record); link; link = link->next)
		if (((const struct entry *)link->item)->ddc == pair->fresh->id)
			return true;
	return false;
}

static void drop(struct pair *pair, struct entry *entry)
{
	registry_remove(pair->registry, entry);
	pair->removed++;
}

static void drop_withdrawn(struct pair *pair, const struct record *record)
{
	if (is_listed(pair, record))
		return;
	for (struct index_link *link = first_like(pair, record), *next; link; link = next) {
		next = link->next;
		if (((struct entry *)link->item)->ddc == pair->stale->id)
			drop(pair, link->item);
	}
}

static void reconcile(struct pair pair, const struct vec *withdrawn, struct actor actor)
{
	if (!has_a_say(&pair))
		return;
	if (pair.stale->connected) {
		VEC_EACH (const struct record *, record, withdrawn)
			drop_withdrawn(&pair, record);
	} else {
		INDEX_EACH_KEY (link, &pair.registry->by_ddc, KEY_OF(pair.stale->id))
			if (!is_listed(&pair, ((struct entry *)link->item)->record))
				drop(&pair, link->item);
	}
	if (pair.removed)
		audit_write(pair.registry->state, actor, "subsystem.pull", ddcs_address(pair.stale),
			    "%zu removed, which the same DDC no longer lists at %s", pair.removed,
			    ddcs_address(pair.fresh));
}

void siblings_follow(struct ddcs *ddcs, const struct ddc *ddc, const struct vec *withdrawn,
		     struct actor actor)
{
	if (!ddc->profile.scope)
		return;
	INDEX_EACH (link, &ddcs->by_id)
		reconcile((struct pair){ddcs->registry, ddc, link->item}, withdrawn, actor);
}

void siblings_take_over(struct ddcs *ddcs, const struct ddc *lost, struct actor actor)
{
	INDEX_EACH (link, &ddcs->by_id)
		if (((const struct ddc *)link->item)->connected)
			reconcile((struct pair){ddcs->registry, link->item, lost}, &(struct vec){0},
				  actor);
}
