#include "store/ahead.h"

#include "store/change.h"
#include "store/command_table.h"
#include "store/registry/registration.h"
#include "store/request.h"
#include "store/state/parts.h"

/* No record is shorter. */
#define RECORD_BYTES_MIN 19
/* What one NQN adds under one EID. */
struct addition {
	size_t count;
	struct index_link by_owner, by_eid;
};

static struct addition *obtain(struct ahead *ahead, const struct registrant *by)
{
	INDEX_EACH_KEY (link, &ahead->by_owner, key_str(by->owner))
		if (strcmp(index_key(&((struct addition *)link->item)->by_eid), by->eid) == 0)
			return link->item;

	struct addition *it = mem_alloc(sizeof(*it));
	index_add(&ahead->by_owner, &it->by_owner, it, key_str(by->owner));
	index_add(&ahead->by_eid, &it->by_eid, it, key_str(by->eid));
	return it;
}

static void note_registration(struct ahead *ahead, const struct command *command)
{
	struct registration is;
	size_t count = registration_survey(command, &is);

	ahead->added += count;
	obtain(ahead, &is.by)->count += count;
}

static void note_summary(struct ahead *ahead, struct reader in)
{
	ahead->blind |= reader_u8(&in);
	ahead->added += reader_u32(&in);
	ahead->added_by_pull += reader_u32(&in);
	while (reader_more(&in)) {
		struct registrant by = {.owner = reader_str(&in)};

		by.eid = reader_str(&in);
		obtain(ahead, &by)->count += reader_u32(&in);
	}
	ahead->blind |= in.failed;
}

/* Here a command that holds others counts as one that may do anything. */
static void note_single(struct ahead *ahead, const struct command *command)
{
	switch (command_row(command->type)->reach) {
	case REACHES_NO_ENTRIES:
		break;
	case REACHES_OWN_ENTRIES:
		note_registration(ahead, command);
		break;
	case REACHES_PULLED_ENTRIES:
		ahead->added += command->body.left / RECORD_BYTES_MIN;
		ahead->added_by_pull += command->body.left / RECORD_BYTES_MIN;
		break;
	case REACHES_AS_SUMMED_UP:
		note_summary(ahead, parts_summary(command));
		break;
	default:
		ahead->blind = true;
	}
}

void ahead_note(struct ahead *ahead, const struct command *command)
{
	struct command inner = *command, part;

	if ((inner.type == COMMAND_REQUEST && !request_unwrap(&inner)) ||
	    (inner.type == COMMAND_WITH_TERMS && !change_unwrap(&inner)))
		return;
	if (command_row(inner.type)->reach != REACHES_AS_BUNDLED) {
		note_single(ahead, &inner);
		return;
	}
	while (reader_more(&inner.body))
		if (command_decode(&part, reader_blob(&inner.body)))
			note_single(ahead, &part);
}

void ahead_summarize(struct buf *join, struct reader whole)
{
	struct ahead ahead = {0};
	struct command command;

	if (!command_decode(&command, whole))
		return;
	ahead_note(&ahead, &command);
	buf_u8(join, ahead.blind);
	buf_u32(join, (uint32_t)ahead.added);
	buf_u32(join, (uint32_t)ahead.added_by_pull);
	INDEX_EACH (link, &ahead.by_owner) {
		const struct addition *it = link->item;

		buf_str(join, index_key(&it->by_owner));
		buf_str(join, index_key(&it->by_eid));
		buf_u32(join, (uint32_t)it->count);
	}
	ahead_free(&ahead);
}

/* The registrant's own entries under that EID may all be gone by then. */
static bool may_be_anothers(const struct ahead *ahead, const struct registry *registry,
			    const struct registrant *by)
{
	INDEX_EACH_KEY (link, &registry->by_eid, key_str(by->eid))
		if (strcmp(entry_owner(link->item), by->owner) != 0)
			return true;
	INDEX_EACH_KEY (link, &ahead->by_eid, key_str(by->eid))
		if (strcmp(index_key(&((struct addition *)link->item)->by_owner), by->owner) != 0)
			return true;
	return false;
}

/*
 * The indexes also hold what a staged change has retired, which may yet be dropped. The entry that
 * an update changes may be gone.
 */
static struct registration_usage suppose_worst(const struct ahead *ahead,
					       const struct registry *registry,
					       const struct registrant *by, size_t count)
{
	bool hosts = by->source == SOURCE_HOST || by->source == SOURCE_CDC;
	struct registration_usage usage = {
		.all = ahead->added +
		       (hosts ? registry->by_nqn[ENTRY_HOST].len - registry->implicit_count
			      : registry->by_nqn[ENTRY_SUBSYSTEM].len),
		.own = index_count(&registry->by_owner, key_str(by->owner)) + ahead->added_by_pull,
		.added = count,
		.all_bulk = REGISTRY_BULK_MAX,
		.eid_is_anothers = may_be_anothers(ahead, registry, by)};

	INDEX_EACH_KEY (link, &ahead->by_owner, key_str(by->owner))
		usage.own += ((const struct addition *)link->item)->count;
	return usage;
}

/* An administrator's registration has no owner, and may yet meet the guard. */
bool ahead_cannot_refuse(const struct ahead *ahead, struct model *model,
			 const struct command *command)
{
	struct registration is;

	if (ahead->blind || command_row(command->type)->reach != REACHES_OWN_ENTRIES)
		return false;

	size_t count = registration_survey(command, &is);
	struct registration_usage usage = suppose_worst(ahead, &model->registry, &is.by, count);
	return is.by.owner[0] && registration_would_succeed(&model->state, command, &usage);
}

void ahead_free(struct ahead *ahead)
{
	INDEX_EACH (link, &ahead->by_owner) {
		struct addition *it = link->item;

		index_remove(&ahead->by_owner, &it->by_owner);
		index_remove(&ahead->by_eid, &it->by_eid);
		free(it);
	}
	*ahead = (struct ahead){0};
}
