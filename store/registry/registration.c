#include "store/registry/registration.h"

#include <inttypes.h>

#include "store/registry/claims.h"
#include "store/state/audit.h"

/* These share a byte with the task. */
#define PORT_LOCAL 0x40
#define AFRESH 0x80

/* One record of a command. Of several with one key, the first stands for all and the last wins. */
struct slot {
	struct record *record;
	struct slot *first;
	struct entry *entry;
	struct index_link link;
};

struct work {
	struct state *state;
	struct registry *registry;
	struct presence *presence;
	struct registration is;
	struct claims claims;
	enum entry_kind kind;
	struct slot *slots;
	size_t count;
	size_t added, changed, removed;
};

struct buf registration_command(struct actor actor, const struct registration *registration)
{
	struct buf out = command_begin(COMMAND_REGISTRATION, actor);

	buf_u8(&out, (uint8_t)(registration->task | (registration->port_local ? PORT_LOCAL : 0) |
			       (registration->afresh ? AFRESH : 0)));
	buf_u8(&out, (uint8_t)registration->key);
	buf_u8(&out, (uint8_t)registration->by.source);
	buf_str(&out, registration->by.eid);
	buf_str(&out, registration->by.owner);
	buf_str(&out, registration->by.name);
	buf_str(&out, registration->by.version);
	buf_u64(&out, registration->node);
	ip_write(&out, &registration->sender);
	ip_write(&out, &registration->dialled);
	return out;
}

struct buf registration_admin_command(struct actor actor)
{
	return registration_command(actor, &(struct registration){TASK_REGISTER,
								  KEY_BY_TRADDR,
								  {SOURCE_ADMIN, "", "", "", ""}});
}

static void decode_header(struct registration *is, struct reader *in)
{
	uint8_t task = reader_u8(in);

	is->task = task & ~(PORT_LOCAL | AFRESH);
	is->port_local = task & PORT_LOCAL;
	is->afresh = task & AFRESH;
	is->key = reader_u8(in);
	is->by.source = reader_u8(in);
	is->by.eid = reader_str(in);
	is->by.owner = reader_str(in);
	is->by.name = reader_str(in);
	is->by.version = reader_str(in);
	is->node = reader_u64(in);
	is->sender = ip_read(in);
	is->dialled = ip_read(in);
}

bool registration_is_by_admin(const struct command *command)
{
	struct reader body = command->body;
	struct registration is;

	decode_header(&is, &body);
	return is.by.source == SOURCE_ADMIN && !is.by.eid[0] && !is.by.owner[0];
}

static void decode(struct work *work, struct reader *in)
{
	struct registration *is = &work->is;
	struct buf slots = {0};

	decode_header(is, in);
	work->kind = is->by.source == SOURCE_HOST || is->by.source == SOURCE_CDC ? ENTRY_HOST
										 : ENTRY_SUBSYSTEM;
	for (struct record *record; reader_more(in) && (record = record_read(in));) {
		buf_append(&slots, &(struct slot){.record = record}, sizeof(struct slot));
		in->failed = record_kind(record) != work->kind;
		stage_yield(work->state);
	}
	work->slots = (struct slot *)slots.data;
	work->count = slots.len / sizeof(struct slot);
	if (work->count == 0 || is->task > TASK_UPDATE || is->by.source < SOURCE_HOST ||
	    is->by.source > SOURCE_ADMIN || (is->task == TASK_UPDATE && work->count != 2) ||
	    strlen(is->by.owner) > NQN_MAX || (is->by.owner[0] && is->sender.family == IP_NONE))
		in->failed = true;
}

/* The Entry Key of figure NEW.10. */
static void write_key(struct buf *out, enum registration_key type, const struct record *record)
{
	buf_u8(out, record->trtype);
	buf_u8(out, record->adrfam);
	buf_str(out, record->nqn);
	buf_str(out, record->trsvcid);
	if (type == KEY_BY_PORTID)
		buf_u16(out, record->portid);
	else
		buf_str(out, record->traddr);
	buf_append(out, record->tsas, record->tsas_len);
}

static bool has_key(const struct work *work, const struct entry *entry, const struct record *key)
{
	const struct record *it = entry->record;

	if (work->is.key == KEY_BY_PORTID &&
	    (it->portid != key->portid || it->trtype != key->trtype || it->adrfam != key->adrfam ||
	     strcmp(it->trsvcid, key->trsvcid) != 0))
		return false;
	return record_same_tsas(it, key) && entry->source != SOURCE_IMPLICIT && !entry->ddc &&
	       !entry->lifetime.until && strcmp(entry_eid(entry), work->is.by.eid) == 0 &&
	       strcmp(entry_owner(entry), work->is.by.owner) == 0;
}

/*
 * The entity's entry with the record's key. Entries made under the other key type can share a key;
 * then one that equals the record is chosen, or else the oldest, the same on every node.
 */
static struct entry *find(const struct work *work, const struct record *record)
{
	struct registry *registry = work->registry;
	struct entry *best = NULL;
	struct index_link *link =
		work->is.key == KEY_BY_PORTID
			? index_first(&registry->by_nqn[work->kind], key_str(record->nqn))
			: registry_at_path(registry, record);

	for (; link; link = link->next) {
		struct entry *entry = link->item;

		if (!has_key(work, entry, record))
			continue;
		int order = best ? record_equal(entry->record, record) -
					    record_equal(best->record, record)
				 : 1;
		if (order > 0 || (order == 0 && entry->id < best->id))
			best = entry;
	}
	return best;
}

/* Finds each key's entry, and returns how many keys have none. */
static size_t match(struct work *work)
{
	struct index keys = {0};
	size_t missing = 0;

	for (size_t i = 0; i < work->count; i++) {
		struct slot *slot = &work->slots[i];
		struct buf bytes = {0};

		write_key(&bytes, work->is.key, slot->record);
		struct key key = {bytes.data, bytes.len};
		slot->first = index_find(&keys, key);
		if (slot->first) {
			record_unref(slot->first->record);
			slot->first->record = record_ref(slot->record);
		} else {
			slot->first = slot;
			index_add(&keys, &slot->link, slot, key);
		}
		buf_free(&bytes);
		stage_yield(work->state);
	}
	INDEX_EACH (link, &keys) {
		struct slot *slot = link->item;

		slot->entry = find(work, slot->record);
		missing += !slot->entry;
		stage_yield(work->state);
		index_remove(&keys, link);
	}
	return missing;
}

/* libnvme uses a host's NQN as its EID, so nobody can take that one away by using it first. */
static bool check_eid(const struct work *work, const struct registration_usage *usage,
		      struct outcome *outcome)
{
	const struct registrant *by = &work->is.by;

	return !usage->eid_is_anothers ||
	       (!work->state->old.quota_by_eid && strcmp(by->eid, by->owner) == 0) ||
	       REFUSE(outcome, OUTCOME_FORBIDDEN, "the EID %s belongs to another NQN", by->eid);
}

static bool check_room(const struct work *work, const struct registration_usage *usage,
		       struct outcome *outcome)
{
	const struct settings *settings = &work->state->settings;
	bool hosts = work->kind == ENTRY_HOST;
	uint32_t limit = hosts ? settings->max_host_entries : settings->max_subsystem_entries;
	size_t added = usage->added;

	if (added && usage->all + added > limit)
		return REFUSE(outcome, OUTCOME_FULL, "%zu more entries would exceed %s (%u)", added,
			      hosts ? "max_host_entries" : "max_subsystem_entries", limit);
	limit = settings->max_entries_per_entity;
	if (added && work->is.by.eid[0] && usage->own + added > limit)
		return REFUSE(outcome, OUTCOME_FULL,
			      "%zu more entries would exceed max_entries_per_entity (%u)", added,
			      limit);
	return true;
}

static bool check_bulk(const struct work *work, const struct registration_usage *usage,
		       struct outcome *outcome)
{
	size_t bulk = 0;

	for (size_t i = work->is.task == TASK_UPDATE; i < work->count; i++)
		bulk += registry_bulk_of(work->slots[i].record, &work->is.by);
	return registry_check_bulk(work->state, usage->all_bulk, usage->replaced_bulk, bulk,
				   outcome);
}

static bool check_sender(const struct work *work, struct outcome *outcome)
{
	/* TP8010 5.NEW1: a CDC registers hosts with a DDC, and not with another CDC. */
	if (!work->state->old.claims_unjudged && work->is.by.source == SOURCE_CDC &&
	    !settings_lists(work->state->settings.trusted_ddc_nqns, work->is.by.owner))
		return REFUSE(outcome, OUTCOME_FORBIDDEN,
			      "only an NQN in trusted_ddc_nqns may register other hosts");
	if (work->is.sender.family && work->is.by.source != SOURCE_HOST &&
	    work->is.task != TASK_DEREGISTER &&
	    !settings_admit_registrant(&work->state->settings, work->is.by.owner, &work->is.sender,
				       outcome))
		return false;
	for (size_t i = 0; i < work->count && work->is.task != TASK_DEREGISTER; i++)
		if (work->kind == ENTRY_SUBSYSTEM &&
		    strcmp(work->slots[i].record->nqn, work->state->nqn) == 0)
			return REFUSE_AT(outcome, OUTCOME_FORBIDDEN, "nqn",
					 "the CDC's own NQN cannot be registered");
	return true;
}

/* Every reason to refuse a registration is here, for one that is answered early too. */
static bool check(const struct work *work, const struct registration_usage *usage,
		  struct outcome *outcome)
{
	if (!check_eid(work, usage, outcome) || !check_sender(work, outcome))
		return false;
	if (work->is.task == TASK_UPDATE && !usage->has_entry)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "the entry to update is not registered");
	return (work->is.task == TASK_DEREGISTER || check_bulk(work, usage, outcome)) &&
	       (work->is.task != TASK_REGISTER || check_room(work, usage, outcome));
}

/* Also finds the entries that the command is about. */
static struct registration_usage measure(struct work *work)
{
	const struct registry *registry = work->registry;
	const struct registrant *by = &work->is.by;
	struct registration_usage usage = {
		.all = registry_count(registry, work->kind) -
		       (work->kind == ENTRY_HOST ? registry->implicit_count : 0),
		/* EIDs cost nothing to make up, so the quota is that of the NQN. */
		.own = work->state->old.quota_by_eid
			       ? index_count(&registry->by_eid, key_str(by->eid))
			       : index_count(&registry->by_owner, key_str(by->owner))};

	INDEX_EACH_KEY (link, &registry->by_eid, key_str(by->eid)) {
		usage.eid_is_anothers = strcmp(entry_owner(link->item), by->owner) != 0;
		if (!usage.eid_is_anothers)
			break;
	}
	if (work->is.task == TASK_REGISTER)
		usage.added = match(work);
	if (work->is.task == TASK_UPDATE) {
		work->slots[0].entry = find(work, work->slots[0].record);
		usage.has_entry = work->slots[0].entry != NULL;
	}
	usage.all_bulk = registry->bulk_bytes;
	for (size_t i = 0; i < work->count; i++)
		if (work->slots[i].entry)
			usage.replaced_bulk += registry_bulk_of_entry(work->slots[i].entry);
	return usage;
}

static struct entry *store(struct work *work, struct entry *entry, struct record *record)
{
	struct registrant by = work->is.by;

	if (work->kind == ENTRY_HOST && record->trtype == TRTYPE_TCP)
		presence_drop_implicit(work->presence, record->nqn, &record->ip);
	by.marks = claims_judge(&work->claims, entry, record);
	if (work->is.port_local && ip_equal(&record->ip, &work->is.sender))
		by.marks |= MARK_PORT_LOCAL;
	if (!entry) {
		work->added++;
		return registry_add(work->registry, &by, record, false);
	}
	bool moves = !record_same_path(entry->record, record);
	work->changed += registry_replace(work->registry, &entry, &by, record);
	if (!work->state->old.ncc_by_nqn && (moves || work->kind == ENTRY_SUBSYSTEM))
		registry_set_ncc(work->registry, entry, false);
	return entry;
}

static void discard(struct work *work, struct entry *entry)
{
	registry_remove(work->registry, entry);
	work->removed++;
}

static void perform(struct work *work)
{
	struct slot *slots = work->slots;
	struct entry *other;

	if (work->is.task == TASK_UPDATE) {
		/* The new key may be another entry's, which the update then replaces as well. */
		other = find(work, slots[1].record);
		if (other && !has_key(work, other, slots[0].record))
			discard(work, other);
		store(work, slots[0].entry, slots[1].record);
		return;
	}
	for (size_t i = 0; i < work->count; i++) {
		stage_yield(work->state);
		if (work->is.task == TASK_DEREGISTER)
			while ((other = find(work, slots[i].record)))
				discard(work, other);
		else if (slots[i].first == &slots[i])
			slots[i].entry = store(work, slots[i].entry, slots[i].record);
	}
}

static void report(const struct work *work, struct actor actor, struct outcome *outcome)
{
	static const char *const actions[ENTRY_KINDS][3] = {
		{"host.register", "host.deregister", "host.update"},
		{"subsystem.register", "subsystem.deregister", "subsystem.update"},
	};
	const struct record *first = work->slots[0].record;

	if (work->added || work->changed || work->removed)
		audit_write(work->state, actor, actions[work->kind][work->is.task], first->nqn,
			    "%zu added, %zu changed, %zu removed; first at %s", work->added,
			    work->changed, work->removed, first->traddr);
	outcome->created = work->added > 0;
	if (work->is.by.source != SOURCE_ADMIN || work->is.task != TASK_REGISTER)
		return;
	outcome->data = json_array();
	for (size_t i = 0; i < work->count; i++)
		json_array_append_new(outcome->data, json_of_u64(work->slots[i].first->entry->id));
}

static void free_slots(struct work *work)
{
	for (size_t i = 0; i < work->count; i++)
		record_unref(work->slots[i].record);
	free(work->slots);
}

bool registration_apply(struct presence *presence, const struct ddcs *ddcs, struct command *command,
			struct outcome *outcome)
{
	struct work work = {presence->state, presence->registry, presence};

	decode(&work, &command->body);
	bool ok = command_complete(command, outcome);
	if (ok) {
		struct registration_usage usage = measure(&work);

		ok = check(&work, &usage, outcome);
	}
	if (ok) {
		struct presence_report sender = {PRESENCE_ARRIVED, work.is.by.owner, work.is.sender,
						 work.is.dialled, NULL};

		if (sender.nqn[0])
			presence_registering(presence, work.is.node, &sender,
					     work.kind == ENTRY_SUBSYSTEM ? work.is.by.eid : NULL,
					     work.is.afresh);
		work.claims = (struct claims){ddcs, NULL, &work.is.by, work.is.sender};
		perform(&work);
		report(&work, command->actor, outcome);
		claims_finish(&work.claims, command->actor);
	}
	free_slots(&work);
	return ok;
}

size_t registration_survey(const struct command *command, struct registration *is)
{
	struct reader body = command->body;

	decode_header(is, &body);
	return is->task == TASK_DEREGISTER ? 0 : record_count(body);
}

bool registration_would_succeed(struct state *state, const struct command *command,
				const struct registration_usage *usage)
{
	struct reader body = command->body;
	struct work work = {state};

	decode(&work, &body);
	bool ok = reader_done(&body) && check(&work, usage, &(struct outcome){0});
	free_slots(&work);
	return ok;
}

struct buf registration_delete_command(struct actor actor, enum entry_kind kind, uint64_t id)
{
	struct buf out = command_begin(COMMAND_ENTRY_DELETE, actor);

	buf_u8(&out, (uint8_t)kind);
	buf_u64(&out, id);
	return out;
}

bool registration_apply_delete(struct registry *registry, struct command *command,
			       struct outcome *outcome)
{
	enum entry_kind kind = reader_u8(&command->body);
	uint64_t id = reader_u64(&command->body);
	struct entry *entry = registry_find(registry, id);

	if (!command_complete(command, outcome))
		return false;
	if (!entry || record_kind(entry->record) != kind)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "id", "there is no entry %" PRIu64,
				 id);
	if (entry->ddc)
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "the entry is pulled from DDC %" PRIu64
			      " and would come back; remove it there, or remove the DDC",
			      entry->ddc);
	audit_write(registry->state, command->actor,
		    kind == ENTRY_HOST ? "host.delete" : "subsystem.delete", entry->record->nqn,
		    "entry %" PRIu64 " at %s", id, entry->record->traddr);
	registry_remove(registry, entry);
	return true;
}
