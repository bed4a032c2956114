#include "store/forecast.h"

#include "store/change.h"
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

/* A type that is not named here must leave alone the settings, and add only implicit entries. */
static void note_single(struct forecast *forecast, const struct command *command)
{
	switch (command->type) {
	case COMMAND_REGISTRATION:
		note_registration(forecast, command);
		break;
	case COMMAND_DDC_PULLED:
		forecast->added += command->body.left / RECORD_BYTES_MIN;
		forecast->added_by_pull += command->body.left / RECORD_BYTES_MIN;
		break;
	case COMMAND_JOIN:
		note_summary(forecast, parts_summary(command));
		break;
	case COMMAND_SETTINGS:
	case COMMAND_FOUND:
	case COMMAND_RESUME:
	case COMMAND_RAISE_LEVEL:
	case COMMAND_BUNDLE:
	case COMMAND_WITH_TERMS:
		forecast->blind = true;
		break;
	default:
		break;
	}
}

void forecast_note(struct forecast *forecast, const struct command *command)
{
	struct command inner = *command, part;

	if (inner.type == COMMAND_WITH_TERMS && !change_unwrap(&inner))
		return;
	if (inner.type != COMMAND_BUNDLE)
		note_single(forecast, &inner);
	while (inner.type == COMMAND_BUNDLE && reader_more(&inner.body))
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

static bool has_eid_alone(const struct forecast *forecast, const struct registry *registry,
			  const struct registrant *by)
{
	if (strcmp(by->eid, by->owner) == 0)
		return true;
	INDEX_EACH_KEY (link, &registry->by_eid, key_str(by->eid))
		if (strcmp(entry_owner(link->item), by->owner) != 0)
			return false;
	INDEX_EACH_KEY (link, &forecast->by_eid, key_str(by->eid))
		if (strcmp(index_key(&((struct addition *)link->item)->by_owner), by->owner) != 0)
			return false;
	return true;
}

/* The indexes also hold what a staged change has retired, which may yet be dropped. */
static bool has_room(const struct forecast *forecast, const struct model *model,
		     const struct registrant *by, size_t count)
{
	const struct settings *settings = &model->state.settings;
	const struct registry *registry = &model->registry;
	bool hosts = by->source == SOURCE_HOST || by->source == SOURCE_CDC;
	size_t all = hosts ? registry->by_nqn[ENTRY_HOST].len - registry->implicit_count
			   : registry->by_nqn[ENTRY_SUBSYSTEM].len;
	size_t own = index_count(&registry->by_owner, key_str(by->owner)) + forecast->added_by_pull;

	INDEX_EACH_KEY (link, &forecast->by_owner, key_str(by->owner))
		own += ((const struct addition *)link->item)->count;
	return all + forecast->added + count <=
		       (hosts ? settings->max_host_entries : settings->max_subsystem_entries) &&
	       own + count <= settings->max_entries_per_entity;
}

/* An update is left out: it fails if its entry has gone by then. */
bool forecast_assures(const struct forecast *forecast, struct model *model,
		      const struct command *command)
{
	struct registration is;

	if (forecast->blind || command->type != COMMAND_REGISTRATION ||
	    model->state.level < FORECAST_LEVEL)
		return false;

	size_t count = registration_survey(command, &is);
	return is.task != TASK_UPDATE && is.by.owner[0] &&
	       has_eid_alone(forecast, &model->registry, &is.by) &&
	       (!count || has_room(forecast, model, &is.by, count)) &&
	       registration_is_permitted(&model->state, command);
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
