#include "store/raise.h"

#include "store/access/tokens.h"
#include "store/audit/changes.h"
#include "store/registry/approvals.h"
#include "store/registry/claims.h"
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
		if (link == index_siblings(link))
			EACH_NAMING (it, link)
				changed |= !active_zones_member_counts(&views->zones,
								       state_next(views->state),
								       it.zone, it.member);
	if (!changed)
		return;
	state_stamp_everyone(views->state, LOG_DISCOVERY);
	state_stamp_everyone(views->state, LOG_HOSTS);
}

static void convert_to_level_2(struct model *model)
{
	controller_ids_adopt_blocks(&model->controller_ids);
	pending_adopt_blocks(&model->zonedb);
	normalize_entries(&model->registry);
	mark_claimed_addresses(&model->presence);
	stamp_checked_pages(&model->views);
}

static bool has(const struct vec *items, const void *wanted)
{
	VEC_EACH (const void *, item, items)
		if (item == wanted)
			return true;
	return false;
}

/* An entry in doubt gives way to a twin that is not, wherever both are zoned. */
static bool is_in_a_page(const struct views *views, const struct entry *entry)
{
	struct moment now = state_next(views->state);
	struct vec zones = {0}, covered = {0};
	bool has_twin = false, shown = false;

	active_zones_of_entry(&views->zones, now, entry, &zones);
	for (const struct index_link *link = index_siblings(&entry->by_path);
	     link && claims_in_doubt(now.settings, entry, MARK_FOREIGN); link = link->next) {
		if (claims_in_doubt(now.settings, link->item, MARK_FOREIGN) ||
		    !registry_are_twins(views->registry, entry, link->item))
			continue;
		has_twin = true;
		active_zones_of_entry(&views->zones, now, link->item, &covered);
	}
	VEC_EACH (const struct active_zone *, zone, &zones)
		shown |= !has(&covered, zone);
	vec_free(&zones);
	vec_free(&covered);
	return now.settings->zoning_enabled ? shown
					    : !has_twin && !claims_is_held(now.settings, entry);
}

/* It looks at the pages by the rules of the level before, and changes nothing until it has. */
static void find_what_pages_have(struct model *model, struct vec *entries)
{
	model->state.old.anyone_admitted = true;
	LIST_EACH (node, &model->registry.entries[ENTRY_SUBSYSTEM]) {
		struct entry *entry = CONTAINER_OF(node, struct entry, order);

		if (entry_owner(entry)[0] && is_in_a_page(&model->views, entry))
			vec_push(entries, entry);
	}
	model->state.old.anyone_admitted = false;
}

static void admit(struct state *state, const char *nqn, json_t *done)
{
	if (json_object_get(done, nqn) || admitted_at(state, nqn, state_next_revision(state)))
		return;
	json_object_set_new_nocheck(done, nqn, json_true());
	approvals_admit(state, nqn);
}

static void approve_what_pages_have(struct model *model)
{
	struct state *state = &model->state;
	json_t *admitted = json_object(), *shared = json_object();
	struct vec entries = {0};
	size_t approved = 0;

	find_what_pages_have(model, &entries);
	VEC_EACH (struct entry *, entry, &entries) {
		bool in_doubt = claims_in_doubt(&state->settings, entry, MARK_FOREIGN) ||
				(claims_in_doubt(&state->settings, entry, MARK_UNPROVEN) &&
				 state->settings.foreign_paths == FOREIGN_PUBLISH);

		admit(state, entry_owner(entry), admitted);
		approved += in_doubt;
		if (in_doubt)
			approvals_share(&model->registry, entry, shared);
	}
	INDEX_EACH (link, &model->agents.by_nqn)
		if (index_first(&model->registry.by_owner, key_str(agent_nqn(link->item))))
			admit(state, agent_nqn(link->item), admitted);
	if (json_object_size(admitted) || approved)
		audit_write(
			state, ACTOR_SELF, "registrant.approve", "",
			"%zu registrants and %zu foreign entries, which pages had at the upgrade",
			json_object_size(admitted), approved);
	vec_free(&entries);
	json_decref(admitted);
	json_decref(shared);
}

static void convert_to_level_3(struct model *model)
{
	struct state *state = &model->state;

	approve_what_pages_have(model);
	/* That has changed no page. */
	changes_drop(&model->registry, &model->zonedb);
	settings_turn_safeguards_on(state);
	state_stamp_everyone(state, LOG_HOSTS);
	tokens_adopt_dates(state);
	zonedb_save_folded(&model->zonedb);
	active_zones_save_folded(&model->views.zones, &model->zonedb);
	retention_adopt(state);
	state->counters.requests_since = state->counters.clock + 1;
}

static void (*const conversions[LEVEL_MAX + 1])(struct model *model) = {
	[2] = convert_to_level_2,
	[3] = convert_to_level_3,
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
