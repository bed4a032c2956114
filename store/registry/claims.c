#include "store/registry/claims.h"

#include <inttypes.h>

#include "common/log.h"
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

	const struct ddc *other =
		is_nameless(claims->ddc) ? ddcs_find(claims->ddcs, entry->ddc) : NULL;
	return is_nameless(other) && ip_equal(&other->sender, &claims->ddc->sender);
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
	if (is_foreign(claims, record)) {
		marks |= MARK_FOREIGN;
		if (!claims->foreign_count++)
			claims->first_foreign = record;
	}
	return marks;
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

struct buf claims_approve_command(struct actor actor, uint64_t id)
{
	struct buf out = command_begin(COMMAND_ENTRY_APPROVE, actor);

	buf_u64(&out, id);
	return out;
}

bool claims_apply_approve(struct registry *registry, struct command *command,
			  struct outcome *outcome)
{
	uint64_t id = reader_u64(&command->body);
	struct entry *entry = registry_find(registry, id);

	if (!command_complete(command, outcome))
		return false;
	if (!entry || record_kind(entry->record) != ENTRY_SUBSYSTEM)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "id", "there is no entry %" PRIu64,
				 id);

	struct registrant by = entry_registrant(entry);
	if (by.marks & (MARK_FOREIGN | MARK_UNPROVEN))
		by.marks |= MARK_APPROVED;
	if (registry_replace(registry, &entry, &by, entry->record))
		audit_write(registry->state, command->actor, "subsystem.approve",
			    entry->record->nqn, "entry %" PRIu64 " at %s", id,
			    entry->record->traddr);
	return true;
}
