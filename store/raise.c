#include "store/raise.h"

#include "store/sqlite/schema.h"
#include "store/state/level.h"
#include "store/zoning/pending.h"

static void normalize_entries(struct registry *registry)
{
	struct record_draft draft;
	struct error unused;

	INDEX_EACH (link, &registry->by_id) {
		struct entry *entry = link->item;
		struct registrant by = entry_registrant(entry);

		record_draft_copy(&draft, entry->record);
		if (!record_draft_normalize(&draft, &unused))
			continue;
		struct record *record = record_new(&draft.fields);
		registry_replace(registry, &entry, &by, record);
		record_unref(record);
	}
}

/* Addresses that hosts only claimed were in the firewall, and stay there. */
static void mark_claimed_addresses(struct presence *presence)
{
	LIST_EACH (node, &presence->registry->entries[ENTRY_HOST]) {
		struct entry *entry = CONTAINER_OF(node, struct entry, order);
		struct registrant by = entry_registrant(entry);

		by.marks = MARK_UNPROVEN | MARK_APPROVED;
		if (entry->source == SOURCE_HOST && entry->record->ip.family != IP_NONE &&
		    !presence_find(presence, by.owner, &entry->record->ip))
			registry_replace(presence->registry, &entry, &by, entry->record);
	}
}

static bool is_now_checked(const struct views *views, const struct entry *entry)
{
	return view_obstacle(views, state_next(views->state), NETWORK_REMOTE, entry).code ||
	       entry->record->subtype == SUBTYPE_REFERRAL || entry->by_path.next;
}

static void stamp_checked_pages(struct views *views)
{
	bool changed = false;

	LIST_EACH (node, &views->registry->entries[ENTRY_SUBSYSTEM])
		changed |= is_now_checked(views, CONTAINER_OF(node, struct entry, order));
	INDEX_EACH (link, &views->zones.by_ip[ENTRY_HOST])
		changed |= !active_zones_member_counts(&views->zones, state_next(views->state),
						       link->item);
	if (!changed)
		return;
	state_stamp_everyone(views->state, LOG_DISCOVERY);
	state_stamp_everyone(views->state, LOG_HOSTS);
}

static void convert_to_level_2(struct model *model)
{
	controller_ids_adopt_blocks(&model->controller_ids);
	pending_adopt_spans(&model->zonedb);
	normalize_entries(&model->registry);
	mark_claimed_addresses(&model->presence);
	stamp_checked_pages(&model->views);
}

static void (*const conversions[LEVEL_MAX + 1])(struct model *model) = {
	[2] = convert_to_level_2,
};

static void enter(struct model *model, unsigned level, struct actor actor)
{
	struct state *state = &model->state;

	schema_upgrade(&state->db, level);
	level_load(state);
	/* A cluster that is yet to be founded has nothing to convert. */
	if (!state->nqn[0])
		return;
	settings_save(state);
	audit_write(state, actor, "cluster.level", state->nqn, "feature level %u", level);
	if (conversions[level])
		conversions[level](model);
}

struct buf raise_command(unsigned level)
{
	struct buf out = command_begin(COMMAND_RAISE_LEVEL, ACTOR_SELF);

	buf_u8(&out, (uint8_t)level);
	return out;
}

bool raise_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	unsigned level = reader_u8(&command->body), now = model->state.level;

	if (!command_complete(command, outcome))
		return false;
	if (level <= now || level > LEVEL_MAX)
		return REFUSE(outcome, OUTCOME_CONFLICT, "the feature level is %u", now);
	if (level == now + 1 && !level_check_nodes(&model->nodes, level, outcome))
		return false;
	while (model->state.level < level)
		enter(model, model->state.level + 1, command->actor);
	return true;
}
