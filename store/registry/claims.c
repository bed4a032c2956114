#include "store/registry/claims.h"

#include "common/log.h"
#include "store/registry/approvals.h"
#include "store/state/audit.h"

/* A verdict that took a search of more entries than this is remembered for the command. */
#define SHORT_SEARCH 16

struct verdict {
	bool taken;
	struct index_link link;
};

/* A DDC without a unique NQN is known only by who asked for it. */
static bool is_nameless(const struct ddc *ddc)
{
	return ddc && !ddc->nqn[0];
}

static bool is_exempt(const struct claims *claims)
{
	return claims->by->source == SOURCE_ADMIN ||
	       (is_nameless(claims->ddc) && claims->ddc->origin == ORIGIN_ADMIN) ||
	       settings_lists(claims->ddcs->state->settings.trusted_ddc_nqns, claims->by->owner);
}

static bool is_own(const struct claims *claims, const struct entry *entry)
{
	if (strcmp(entry_owner(entry), claims->by->owner) == 0 ||
	    (entry->ddc && entry->ddc == claims->by->ddc))
		return true;

	const struct ddc *ddc = claims->ddc,
			 *other = ddc ? ddcs_find(claims->ddcs, entry->ddc) : NULL;
	if (is_nameless(ddc) && is_nameless(other) && ip_equal(&other->sender, &ddc->sender))
		return true;
	if (!ddc || claims->ddcs->state->old.anyone_admitted)
		return false;
	/* The ports of one array may each have an NQN of their own, or none. */
	if (ddcs_is_admins(ddc))
		return entry->source == SOURCE_ADMIN || (other && ddcs_is_admins(other));
	return other && ddcs_is_vouched_for(claims->ddcs, ddc, &other->sender);
}

/* Once the holder's entries have gone, those that are published in spite of the mark hold it. */
static bool search(const struct claims *claims, const struct index_link *link, enum entry_mark mark)
{
	bool publishes = claims->ddcs->state->settings.foreign_paths == FOREIGN_PUBLISH;
	bool other_holds = false, own_published = false, other_published = false;

	for (; link; link = link->next) {
		const struct entry *entry = link->item;
		bool own = is_own(claims, entry);

		if (entry->lifetime.until)
			continue;
		if (!(entry->marks & mark) && own)
			return false;
		if (!(entry->marks & mark))
			other_holds = true;
		else if (publishes || (entry->marks & MARK_APPROVED))
			*(own ? &own_published : &other_published) = true;
	}
	return other_holds || (other_published && !own_published);
}

/* An NQN never starts with the first byte of an address, so the keys of the two cannot meet. */
static bool is_anothers(struct claims *claims, const struct index *index, struct key key,
			enum entry_mark mark)
{
	struct verdict *verdict = index_find(&claims->verdicts, key);

	if (verdict)
		return verdict->taken;
	bool taken = search(claims, index_first(index, key), mark);
	if (index_count(index, key) > SHORT_SEARCH) {
		verdict = mem_alloc(sizeof(*verdict));
		verdict->taken = taken;
		index_add(&claims->verdicts, &verdict->link, verdict, key);
	}
	return taken;
}

/* For a DIM the usual answers need no search, which would cost by the entries at the address. */
static bool is_anothers_address(struct claims *claims, const struct ip *ip)
{
	const struct registry *registry = claims->ddcs->registry;
	const struct entry *first = index_find(&registry->by_ip[ENTRY_SUBSYSTEM], KEY_OF(*ip));

	if (!claims->by->ddc && claims->by->owner[0]) {
		if (registry_holds(registry, claims->by->owner, ip))
			return false;
		if (first && !first->lifetime.until && !(first->marks & MARK_UNPROVEN))
			return true;
	}
	return is_anothers(claims, &registry->by_ip[ENTRY_SUBSYSTEM], KEY_OF(*ip), MARK_UNPROVEN);
}

static bool is_unproven(struct claims *claims, const struct record *record)
{
	if (record->ip.family == IP_NONE || (claims->ddc && claims->ddc->origin == ORIGIN_ADMIN))
		return false;
	return record_kind(record) == ENTRY_HOST || is_anothers_address(claims, &record->ip);
}

/* The well-known NQN is everyone's. */
static bool is_foreign(struct claims *claims, const struct record *record)
{
	return record_kind(record) == ENTRY_SUBSYSTEM && strcmp(record->nqn, NQN_DISCOVERY) != 0 &&
	       is_anothers(claims, &claims->ddcs->registry->by_nqn[ENTRY_SUBSYSTEM],
			   key_str(record->nqn), MARK_FOREIGN);
}

uint8_t claims_judge(struct claims *claims, const struct entry *entry, const struct record *record)
{
	bool proven = ip_equal(&record->ip, &claims->from);
	uint8_t marks = 0;

	if (claims->ddcs->state->old.claims_unjudged ||
	    (record_kind(record) == ENTRY_SUBSYSTEM && is_exempt(claims)))
		return 0;
	if (entry && record_same_path(entry->record, record))
		return entry->marks & ~(MARK_PORT_LOCAL | (proven ? MARK_UNPROVEN : 0));
	if (!proven && is_unproven(claims, record))
		marks |= MARK_UNPROVEN;
	if (is_foreign(claims, record))
		marks |= MARK_FOREIGN;
	if (marks && record_kind(record) == ENTRY_SUBSYSTEM &&
	    approvals_cover(claims->ddcs->state, claims->by->owner, record, marks))
		return marks | MARK_APPROVED;
	if ((marks & MARK_FOREIGN) && !claims->foreign_count++)
		claims->first_foreign = record;
	return marks;
}

void claims_judge_again(struct ddcs *ddcs, const struct ddc *ddc)
{
	char name[NQN_SIZE];
	const struct registrant by = {SOURCE_PULL, "", ddcs_name(ddc, name), "", "", ddc->id};
	struct claims claims = {ddcs, ddc, &by, ddc->target.endpoint.ip};
	struct vec marked = {0};

	INDEX_EACH_KEY (link, &ddcs->registry->by_ddc, KEY_OF(ddc->id))
		if ((((struct entry *)link->item)->marks & ~MARK_DRAINED) &&
		    !((struct entry *)link->item)->lifetime.until)
			vec_push(&marked, link->item);
	VEC_EACH (struct entry *, entry, &marked) {
		struct registrant judged = entry_registrant(entry);

		judged.marks &= claims_judge(&claims, NULL, entry->record) | MARK_APPROVED;
		registry_replace(ddcs->registry, &entry, &judged, entry->record);
	}
	vec_free(&marked);
	claims.first_foreign = NULL;
	claims_finish(&claims, ACTOR_SELF);
}

void claims_finish(struct claims *claims, struct actor actor)
{
	struct state *state = claims->ddcs->state;
	const struct record *first = claims->first_foreign;
	const char *fate = state->settings.foreign_paths == FOREIGN_HOLD ? "held" : "published";

	INDEX_EACH (link, &claims->verdicts) {
		index_remove(&claims->verdicts, link);
		free(link->item);
	}
	if (!first)
		return;
	audit_write(state, actor, "subsystem.foreign", first->nqn,
		    "%zu %s for subsystems that another registrant holds; first at %s",
		    claims->foreign_count, fate, first->traddr);
	log_warn("%s at %s registered a foreign path to %s, which another registrant holds; it is "
		 "%s",
		 actor.who, actor.from, first->nqn, fate);
}

bool claims_in_doubt(const struct settings *settings, const struct entry *entry,
		     enum entry_mark mark)
{
	return (entry->marks & mark) && !(entry->marks & MARK_APPROVED) &&
	       !settings_lists(settings->trusted_ddc_nqns, entry_owner(entry));
}

bool claims_is_held(const struct settings *settings, const struct entry *entry)
{
	return settings->foreign_paths == FOREIGN_HOLD &&
	       claims_in_doubt(settings, entry, MARK_FOREIGN);
}

bool claims_is_contested(const struct settings *settings, const struct entry *entry)
{
	if (!claims_in_doubt(settings, entry, MARK_FOREIGN))
		return false;
	for (const struct index_link *link = index_siblings(&entry->by_nqn); link;
	     link = link->next)
		if (!claims_in_doubt(settings, link->item, MARK_FOREIGN))
			return true;
	return settings->foreign_paths == FOREIGN_HOLD;
}

const char *claims_warning(const struct registry *registry, const struct entry *entry)
{
	const struct settings *settings = &registry->state->settings;
	const char *flaw = record_flaw(entry->record);

	if (flaw)
		return flaw;
	if (claims_is_held(settings, entry))
		return "another registrant held this subsystem's NQN, so no host is given the "
		       "entry until it is approved";
	if (entry->marks & MARK_DRAINED)
		return "it is drained, so no host is given it";
	if (claims_is_contested(settings, entry))
		return "another registrant holds this subsystem's NQN; hosts are given the entry, "
		       "but the firewall ignores it until it is approved";
	if (!claims_in_doubt(settings, entry, MARK_UNPROVEN))
		return NULL;
	if (record_kind(entry->record) == ENTRY_HOST)
		return "the host registered this address from another, so the firewall takes it "
		       "only while the host is known to connect from it";
	return settings->foreign_paths == FOREIGN_HOLD
		       ? "another registrant held this address, so members that name only the "
			 "address ignore the entry until it is approved"
		       : "another registrant held this address, so in the firewall, members that "
			 "name only the address ignore the entry until it is approved";
}
