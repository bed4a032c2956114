#include "store/forecast.h"

#include "store/change.h"
#include "store/command_table.h"
#include "store/registry/registration.h"
#include "store/state/parts.h"

/* No record is shorter. */
#define RECORD_BYTES_MIN 19
/* Before it, the quota was that of the EID, and a COMMAND_JOIN had no summary. */
#define FORECAST_LEVEL 2

/* What one NQN adds under one EID. */
struct addition {
	size_t count;
	struct index_link by_owner, by_eid;
};

static struct addition *obtain(struct forecast *forecast, const struct registrant *by)
{
	INDEX_EACH_KEY (link, &forecast->by_owner, key_str(by->owner))
		if (strcmp(index_key(&((struct addition *)link->item)->by_eid), by->eid) == 0)
			return link->item;

	struct addition *it = mem_alloc(sizeof(*it));
	index_add(&forecast->by_owner, &it->by_owner, it, key_str(by->owner));
	index_add(&forecast->by_eid, &it->by_eid, it, key_str(by->eid));
	return it;
}

static void note_registration(struct forecast *forecast, const struct command *command)
{
	struct registration is;
	size_t count = registration_survey(command, &is);

	forecast->added += count;
	obtain(forecast, &is.by)->count += count;
}

static void note_summary(struct forecast *forecast, struct reader in)
{
	forecast->blind |= reader_u8(&in);
	forecast->added += reader_u32(&in);
	forecast->added_by_pull += reader_u32(&in);
	while (reader_more(&in)) {
		struct registrant by = {.owner = reader_str(&in)};

		by.eid = reader_str(&in);
		obtain(forecast, &by)->count += reader_u32(&in);
	}
	forecast->blind |= in.failed;
}

/* Here a command that holds others counts as one that may do anything. */
static void note_single(struct forecast *forecast, const struct command *command)
{
	switch (command_row(command->type)->reach) {
	case REACHES_NO_ENTRIES:
		break;
	case REACHES_OWN_ENTRIES:
		note_registration(forecast, command);
		break;
	case REACHES_PULLED_ENTRIES:
		forecast->added += command->body.left / RECORD_BYTES_MIN;
		forecast->added_by_pull += command->body.left / RECORD_BYTES_MIN;
		break;
	case REACHES_AS_SUMMED_UP:
		note_summary(forecast, parts_summary(command));
		break;
	default:
		forecast->blind = true;
	}
}

void forecast_note(struct forecast *forecast, const struct command *command)
{
	struct command inner = *command, part;

	if (command_row(inner.type)->reach == REACHES_AS_WRAPPED && !change_unwrap(&inner))
		return;
	if (command_row(inner.type)->reach != REACHES_AS_BUNDLED) {
		note_single(forecast, &inner);
		return;
	}
	while (reader_more(&inner.body))
		if (command_decode(&part, reader_blob(&inner.body)))
			note_single(forecast, &part);
}

void forecast_summarize(struct buf *join, const struct state *state, struct reader whole)
{
	struct forecast forecast = {0};
	struct command command;

	if (state->level < FORECAST_LEVEL || !command_decode(&command, whole))
		return;
	forecast_note(&forecast, &command);
	buf_u8(join, forecast.blind);
	buf_u32(join, (uint32_t)forecast.added);
	buf_u32(join, (uint32_t)forecast.added_by_pull);
	INDEX_EACH (link, &forecast.by_owner) {
		const struct addition *it = link->item;

		buf_str(join, index_key(&it->by_owner));
		buf_str(join, index_key(&it->by_eid));
		buf_u32(join, (uint32_t)it->count);
	}
	forecast_free(&forecast);
}

/* The registrant's own entries under that EID may all be gone by then. */
static bool may_be_anothers(const struct forecast *forecast, const struct registry *registry,
			    const struct registrant *by)
{
	INDEX_EACH_KEY (link, &registry->by_eid, key_str(by->eid))
		if (strcmp(entry_owner(link->item), by->owner) != 0)
			return true;
	INDEX_EACH_KEY (link, &forecast->by_eid, key_str(by->eid))
		if (strcmp(index_key(&((struct addition *)link->item)->by_owner), by->owner) != 0)
			return true;
	return false;
}

/*
 * The indexes also hold what a staged change has retired, which may yet be dropped. The entry that
 * an update changes may be gone.
 */
static struct registration_usage suppose_worst(const struct forecast *forecast,
					       const struct registry *registry,
					       const struct registrant *by, size_t count)
{
	bool hosts = by->source == SOURCE_HOST || by->source == SOURCE_CDC;
	struct registration_usage usage = {
		.all = forecast->added +
		       (hosts ? registry->by_nqn[ENTRY_HOST].len - registry->implicit_count
			      : registry->by_nqn[ENTRY_SUBSYSTEM].len),
		.own = index_count(&registry->by_owner, key_str(by->owner)) +
		       forecast->added_by_pull,
		.added = count,
		.eid_is_anothers = may_be_anothers(forecast, registry, by)};

	INDEX_EACH_KEY (link, &forecast->by_owner, key_str(by->owner))
		usage.own += ((const struct addition *)link->item)->count;
	return usage;
}

/* An administrator's registration has no owner, and may yet meet the guard. */
bool forecast_assures(const struct forecast *forecast, struct model *model,
		      const struct command *command)
{
	struct registration is;

	if (forecast->blind || command_row(command->type)->reach != REACHES_OWN_ENTRIES ||
	    model->state.level < FORECAST_LEVEL)
		return false;

	size_t count = registration_survey(command, &is);
	struct registration_usage usage = suppose_worst(forecast, &model->registry, &is.by, count);
	return is.by.owner[0] && registration_would_succeed(&model->state, command, &usage);
}

void forecast_free(struct forecast *forecast)
{
	INDEX_EACH (link, &forecast->by_owner) {
		struct addition *it = link->item;

		index_remove(&forecast->by_owner, &it->by_owner);
		index_remove(&forecast->by_eid, &it->by_eid);
		free(it);
	}
	*forecast = (struct forecast){0};
}
