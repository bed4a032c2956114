#include "store/registry/pulled.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/registry/claims.h"
#include "store/registry/referrals.h"
#include "store/registry/siblings.h"
#include "store/state/audit.h"

bool pulled_check_room(const struct registry *registry, size_t held, size_t wanted,
		       struct outcome *outcome)
{
	const struct settings *settings = &registry->state->settings;
	size_t others = registry_count(registry, ENTRY_SUBSYSTEM) - held;

	if (wanted > held && wanted > settings->max_entries_per_entity)
		return REFUSE(outcome, OUTCOME_FULL,
			      "%zu entries exceed max_entries_per_entity (%u)", wanted,
			      settings->max_entries_per_entity);
	if (wanted > held && others + wanted > settings->max_subsystem_entries)
		return REFUSE(outcome, OUTCOME_FULL,
			      "%zu entries exceed max_subsystem_entries (%u)", wanted,
			      settings->max_subsystem_entries);
	return true;
}

/* The DDC's entry that a host could not tell from the record's path. */
static struct entry *find(struct registry *registry, const struct registrant *by,
			  const struct record *record)
{
	struct entry *found = NULL;

	for (struct index_link *link = registry_at_path(registry, record); link && !found;
	     link = link->next) {
		struct entry *entry = link->item;

		if (entry->ddc == by->ddc && record_is_twin(entry->record, record) &&
		    strcmp(entry_owner(entry), by->owner) == 0)
			found = entry;
	}
	return found;
}

/* Returns how many entries were added or changed. */
static size_t store_all(struct registry *registry, struct claims *claims, const struct vec *records,
			uint64_t current)
{
	struct registrant by = *claims->by;
	size_t changed = 0;

	VEC_EACH (struct record *, record, records) {
		struct entry *entry = find(registry, &by, record);

		by.marks = claims_judge(claims, entry, record);
		if (!entry) {
			entry = registry_add(registry, &by, record, false);
			changed++;
		} else if (entry->mark != current) {
			changed += registry_replace(registry, &entry, &by, record);
			registry_set_ncc(registry, entry, false);
		}
		entry->mark = current;
	}
	return changed;
}

/* Appends a reference to each record that it removes. */
static void replace(struct ddcs *ddcs, const struct ddc *ddc, const struct vec *records,
		    struct actor actor, struct vec *withdrawn)
{
	struct registry *registry = ddcs->registry;
	char name[NQN_SIZE];
	const struct registrant by = {SOURCE_PULL, "", ddcs_name(ddc, name), "", "", ddc->id};
	struct claims claims = {ddcs, ddc, &by, ddc->target.endpoint.ip};
	uint64_t current = ++registry->mark;
	size_t changed = store_all(registry, &claims, records, current);

	INDEX_EACH_KEY (link, &registry->by_ddc, KEY_OF(ddc->id)) {
		struct entry *entry = link->item;

		if (entry->mark != current) {
			vec_push(withdrawn, record_ref(entry->record));
			registry_remove(registry, entry);
		}
	}
	if (changed || withdrawn->len)
		audit_write(registry->state, actor, "subsystem.pull", ddcs_address(ddc),
			    "%zu added or changed, %zu removed", changed, withdrawn->len);
	claims_finish(&claims, actor);
}

/* The DDCs that one address has asked for share a quota, or a few would fill the registry. */
static bool check_quota(const struct ddcs *ddcs, const struct ddc *ddc, size_t wanted,
			struct outcome *outcome)
{
	const struct index *by_ddc = &ddcs->registry->by_ddc;
	size_t held = index_count(by_ddc, KEY_OF(ddc->id)), others = 0;
	uint32_t limit = ddcs->state->settings.max_entries_per_entity;

	if (!pulled_check_room(ddcs->registry, held, wanted, outcome))
		return false;
	if (ddcs->state->old.quota_by_eid || wanted <= held || ddc->origin == ORIGIN_ADMIN ||
	    ddc->origin == ORIGIN_REFERRAL)
		return true;
	INDEX_EACH (link, &ddcs->by_id) {
		const struct ddc *other = link->item;

		if (other->id != ddc->id && ip_equal(&other->sender, &ddc->sender))
			others += index_count(by_ddc, KEY_OF(other->id));
	}
	return others + wanted <= limit || REFUSE(outcome, OUTCOME_FULL,
						  "the DDCs that one address asked for would "
						  "exceed max_entries_per_entity (%u)",
						  limit);
}

static bool check_bulk(const struct registry *registry, const struct ddc *ddc,
		       const struct vec *records, struct outcome *outcome)
{
	size_t held = 0, wanted = 0;

	INDEX_EACH_KEY (link, &registry->by_ddc, KEY_OF(ddc->id))
		held += registry_bulk_of_entry(link->item);
	VEC_EACH (const struct record *, record, records)
		wanted += registry_bulk_of(record, &(struct registrant){.name = "", .version = ""});
	return registry_check_bulk(registry->state, registry->bulk_bytes, held, wanted, outcome);
}

static void free_records(struct vec *records)
{
	VEC_EACH (struct record *, record, records)
		record_unref(record);
	vec_free(records);
}

/* The rest of the command's body is the records. */
static bool take_log(struct ddcs *ddcs, const struct ddc *ddc, struct command *command,
		     struct outcome *outcome)
{
	struct reader *in = &command->body;
	struct vec records = {0}, withdrawn = {0};

	for (struct record *record; reader_more(in) && (record = record_read(in));) {
		vec_push(&records, record);
		in->failed = record_kind(record) != ENTRY_SUBSYSTEM;
	}
	bool ok = command_complete(command, outcome) &&
		  check_quota(ddcs, ddc, records.len, outcome) &&
		  check_bulk(ddcs->registry, ddc, &records, outcome);
	if (ok) {
		replace(ddcs, ddc, &records, command->actor, &withdrawn);
		siblings_follow(ddcs, ddc, &withdrawn, command->actor);
	}
	free_records(&records);
	free_records(&withdrawn);
	return ok;
}

static struct buf begin(enum command_type type, struct actor actor, uint64_t id, uint64_t epoch)
{
	struct buf out = command_begin(type, actor);

	buf_u64(&out, id);
	buf_u64(&out, epoch);
	return out;
}

/* NULL if the command is refused. */
static struct ddc *read_owned(struct ddcs *ddcs, struct reader *in, struct outcome *outcome)
{
	struct ddc *ddc = ddcs_read(ddcs, in, outcome);

	if (!ddc || reader_u64(in) == ddc->epoch)
		return ddc;
	(void)REFUSE(outcome, OUTCOME_CONFLICT, "the DDC has another owner by now");
	return NULL;
}

struct buf pulled_log_command(struct actor actor, uint64_t id, uint64_t epoch, uint64_t requests,
			      const char *nqn)
{
	struct buf out = begin(COMMAND_DDC_PULLED, actor, id, epoch);

	buf_u64(&out, requests);
	buf_str(&out, nqn);
	return out;
}

bool pulled_apply_log(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_owned(ddcs, &command->body, outcome);

	if (!ddc)
		return false;
	struct ddc next = *ddc;
	/* A pull that began before the request to de-register does not answer it. */
	bool answers = reader_u64(&command->body) == ddc->requests;
	text_copy(next.nqn, sizeof(next.nqn), reader_str(&command->body));
	if ((ddc->origin != ORIGIN_ADMIN &&
	     !settings_admit_registrant(&ddcs->state->settings, next.nqn, &ddc->target.endpoint.ip,
					outcome)) ||
	    !take_log(ddcs, &next, command, outcome))
		return false;
	if (ddc->leaving && answers && !index_first(&ddcs->registry->by_ddc, KEY_OF(ddc->id))) {
		ddcs_remove(ddcs, ddc, command->actor);
		return true;
	}
	if (!ddc->connected || (ddc->leaving && answers) || strcmp(ddc->nqn, next.nqn) != 0) {
		ddcs_begin_edit(ddcs, ddc);
		ddc->connected = true;
		ddc->leaving &= !answers;
		memcpy(ddc->nqn, next.nqn, sizeof(ddc->nqn));
		ddcs_save(ddcs, ddc);
	}
	referrals_follow(ddcs, ddc, command->actor);
	return true;
}

struct buf pulled_loss_command(uint64_t id, uint64_t epoch)
{
	return begin(COMMAND_DDC_LOST, ACTOR_SELF, id, epoch);
}

bool pulled_apply_loss(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_owned(ddcs, &command->body, outcome);

	if (!ddc || !ddc->connected)
		return false;
	ddcs_begin_edit(ddcs, ddc);
	ddc->connected = false;
	ddcs_save(ddcs, ddc);
	INDEX_EACH_KEY (link, &ddcs->registry->by_ddc, KEY_OF(ddc->id))
		registry_set_ncc(ddcs->registry, link->item, true);
	audit_write(ddcs->state, command->actor, "ddc.lost", ddcs_address(ddc), "DDC %" PRIu64,
		    ddc->id);
	siblings_take_over(ddcs, ddc, command->actor);
	return true;
}

struct buf pulled_profile_command(uint64_t id, uint64_t epoch, const struct ddc_profile *profile)
{
	struct buf out = begin(COMMAND_DDC_PROFILE, ACTOR_SELF, id, epoch);

	buf_u8(&out, profile->scope);
	buf_append(&out, profile->resend, sizeof(profile->resend));
	buf_u32(&out, profile->quirks);
	return out;
}

bool pulled_apply_profile(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_owned(ddcs, &command->body, outcome);
	struct ddc_profile profile = {reader_u8(&command->body)};

	reader_copy(&command->body, profile.resend, sizeof(profile.resend));
	profile.quirks = reader_u32(&command->body);
	if (!ddc || !command_complete(command, outcome))
		return false;
	if (profile.scope > SCOPE_PATHS)
		return REFUSE(outcome, OUTCOME_INVALID, "malformed command");
	ddcs_begin_edit(ddcs, ddc);
	ddc->profile = profile;
	ddcs_save(ddcs, ddc);
	return true;
}
