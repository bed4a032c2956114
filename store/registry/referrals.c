#include "store/registry/referrals.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/state/audit.h"

#define DEPTH_MAX 3

static bool follows(const struct ddcs *ddcs, const struct ddc *ddc)
{
	bool wanted = ddc->target.flags & DDC_FOLLOW_REFERRALS;
	size_t depth = 0;

	for (const struct ddc *it = ddc; it && it->parent; it = ddcs_find(ddcs, it->parent))
		depth++;
	return wanted && depth < DEPTH_MAX;
}

static struct endpoint endpoint_of(const struct entry *entry)
{
	return (struct endpoint){entry->record->ip, entry->record->port};
}

/* A referral makes the CDC dial out, so it must not be a way to reach other machines. */
static bool may_follow(const struct ddcs *ddcs, const struct entry *entry)
{
	const struct settings *settings = &ddcs->state->settings;
	struct endpoint endpoint = endpoint_of(entry);

	return entry->record->subtype == SUBTYPE_REFERRAL && entry->record->trtype == TRTYPE_TCP &&
	       !entry->lifetime.until && settings_covers(settings->pull_subnets, &endpoint.ip) &&
	       !nodes_listen_at(ddcs->nodes, &endpoint);
}

/* All DDCs that descend from one count as asked for by one address, which bounds their number. */
static const struct ip *sender_of(const struct ddc *parent)
{
	return parent->origin == ORIGIN_ADMIN ? &parent->target.endpoint.ip : &parent->sender;
}

/* The oldest referral that is not pulled and can be, or NULL. */
static const struct entry *next_to_add(const struct ddcs *ddcs, const struct ddc *parent)
{
	const struct entry *oldest = NULL;

	if (!follows(ddcs, parent) ||
	    !ddcs_check_room(ddcs, sender_of(parent), 1, &(struct outcome){0}))
		return NULL;
	INDEX_EACH_KEY (link, &ddcs->registry->by_ddc, KEY_OF(parent->id)) {
		const struct entry *entry = link->item;
		struct endpoint endpoint = endpoint_of(entry);

		if ((!oldest || entry->id < oldest->id) && may_follow(ddcs, entry) &&
		    !ddcs_at(ddcs, &endpoint))
			oldest = entry;
	}
	return oldest;
}

static bool refers_to(const struct ddcs *ddcs, const struct ddc *parent,
		      const struct endpoint *endpoint)
{
	INDEX_EACH_KEY (link, &ddcs->registry->by_ip[ENTRY_SUBSYSTEM], KEY_OF(endpoint->ip)) {
		const struct entry *entry = link->item;

		if (entry->ddc == parent->id && entry->record->port == endpoint->port &&
		    may_follow(ddcs, entry))
			return follows(ddcs, parent);
	}
	return false;
}

static struct ddc *next_to_remove(const struct ddcs *ddcs, const struct ddc *parent)
{
	INDEX_EACH (link, &ddcs->by_id) {
		struct ddc *child = link->item;

		if (child->parent == parent->id && !child->lifetime.until &&
		    !refers_to(ddcs, parent, &child->target.endpoint))
			return child;
	}
	return NULL;
}

static void add(struct ddcs *ddcs, const struct ddc *parent, const struct entry *referral,
		struct actor actor)
{
	struct ddc_target target = {endpoint_of(referral), "", parent->target.flags,
				    parent->target.poll_seconds};

	if (strcmp(referral->record->nqn, NQN_DISCOVERY) != 0)
		text_copy(target.subnqn, sizeof(target.subnqn), referral->record->nqn);

	struct ddc *ddc = ddcs_begin_new(ddcs, &target);
	ddc->origin = ORIGIN_REFERRAL;
	ddc->sender = *sender_of(parent);
	ddc->parent = parent->id;
	ddcs_save(ddcs, ddc);
	audit_write(ddcs->state, actor, "ddc.add", ddcs_address(ddc),
		    "DDC %" PRIu64 ", by a referral of DDC %" PRIu64, ddc->id, parent->id);
}

bool referrals_are_due(const struct ddcs *ddcs, const struct ddc *ddc)
{
	return next_to_remove(ddcs, ddc) || next_to_add(ddcs, ddc);
}

void referrals_drop(struct ddcs *ddcs, const struct ddc *ddc, struct actor actor)
{
	for (struct ddc *child; (child = next_to_remove(ddcs, ddc));)
		ddcs_remove(ddcs, child, actor);
}

void referrals_follow(struct ddcs *ddcs, const struct ddc *ddc, struct actor actor)
{
	if (!referrals_are_due(ddcs, ddc))
		return;
	referrals_drop(ddcs, ddc, actor);
	for (const struct entry *referral; (referral = next_to_add(ddcs, ddc));)
		add(ddcs, ddc, referral, actor);
	ddcs_assign(ddcs);
}
