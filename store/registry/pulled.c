#include "store/registry/pulled.h"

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
static size_t store_all(struct registry *registry, const struct registrant *by,
			const struct vec *records, uint64_t current)
{
	size_t changed = 0;

	VEC_EACH (struct record *, record, records) {
		struct entry *entry = find(registry, by, record);

		if (!entry) {
			entry = registry_add(registry, by, record, false);
			changed++;
		} else if (entry->mark != current) {
			changed += registry_replace(registry, &entry, by, record);
			registry_set_ncc(registry, entry, false);
		}
		entry->mark = current;
	}
	return changed;
}

static void replace(struct registry *registry, const struct ddc *ddc, const struct vec *records,
		    struct actor actor)
{
	char name[NQN_SIZE], address[ENDPOINT_TEXT_SIZE];
	const struct registrant by = {SOURCE_PULL, "", ddcs_name(ddc, name), "", "", ddc->id};
	uint64_t current = ++registry->mark;
	size_t changed = store_all(registry, &by, records, current), removed = 0;

	INDEX_EACH_KEY (link, &registry->by_ddc, KEY_OF(ddc->id)) {
		if (((struct entry *)link->item)->mark != current) {
			registry_remove(registry, link->item);
			removed++;
		}
	}
	if (changed || removed)
		audit_write(registry->state, actor, "subsystem.pull",
			    endpoint_format(&ddc->target.endpoint, address),
			    "%zu added or changed, %zu removed", changed, removed);
}

bool pulled_replace(struct registry *registry, const struct ddc *ddc, struct command *command,
		    struct outcome *outcome)
{
	struct reader *in = &command->body;
	struct vec records = {0};

	for (struct record *record; reader_more(in) && (record = record_read(in));) {
		vec_push(&records, record);
		in->failed = record_kind(record) != ENTRY_SUBSYSTEM;
	}
	bool ok = command_complete(command, outcome) &&
		  pulled_check_room(registry, index_count(&registry->by_ddc, KEY_OF(ddc->id)),
				    records.len, outcome);
	if (ok)
		replace(registry, ddc, &records, command->actor);
	VEC_EACH (struct record *, record, &records)
		record_unref(record);
	vec_free(&records);
	return ok;
}
