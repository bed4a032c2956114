#include "store/views/waiting.h"

#include "common/fiber.h"
#include "common/text_check.h"
#include "store/registry/claims.h"

#define WARNED_MAX 10

static bool is_admitted(const struct views *views, const char *nqn)
{
	return admitted_at(views->state, nqn, views->state->counters.revision);
}

static bool waits_for_member(const struct views *views, const struct index_link *members,
			     const struct entry *entry)
{
	EACH_NAMING (it, members)
		if (!it.zone->lifetime.until &&
		    member_matches_subsystem(it.member, entry->record) &&
		    active_zones_obstacle(&views->zones, state_now(views->state), it.zone,
					  it.member, entry)
			    .waits)
			return true;
	return false;
}

bool waiting_entry(const struct views *views, const struct entry *entry)
{
	const struct active_zones *zones = &views->zones;
	const struct record *record = entry->record;

	if (record_kind(record) != ENTRY_SUBSYSTEM || entry->lifetime.until)
		return false;
	if (claims_is_held(&views->state->settings, entry))
		return true;
	return ((entry->marks & MARK_UNPROVEN) &&
		waits_for_member(views,
				 index_first(&zones->by_ip[ENTRY_SUBSYSTEM], KEY_OF(record->ip)),
				 entry)) ||
	       (strcmp(record->nqn, NQN_DISCOVERY) == 0 &&
		waits_for_member(views,
				 index_first(&zones->by_nqn[ENTRY_SUBSYSTEM], key_str(record->nqn)),
				 entry));
}

bool waiting_group(const struct views *views, const struct group *group)
{
	return group->copies[ZONE_DB_ACTIVE].key &&
	       !active_zones_group_counts(&views->zones, state_now(views->state), group);
}

bool waiting_agent(const struct views *views, const struct agent *agent)
{
	return agent && !is_admitted(views, agent_nqn(agent));
}

const char *waiting_cure(struct buf *out, const char *registrant)
{
	buf_printf(out, "cdcctl registrants approve ");
	text_shell_word(out, registrant);
	return buf_text(out);
}

const char *waiting_cure_entry(struct buf *out, const struct views *views,
			       const struct entry *entry)
{
	const struct ddc *ddc = ddcs_find(views->ddcs, entry->ddc);
	char ip[IP_TEXT_SIZE];

	if (!ddcs_is_nameless(entry_owner(entry)))
		return waiting_cure(out, entry_owner(entry));
	if (ddc && !ddcs_is_admins(ddc))
		buf_printf(out, "cdcctl ddc add %s %u", ip_format(&ddc->target.endpoint.ip, ip),
			   ddc->target.endpoint.port);
	else
		buf_printf(out, "cdcctl subsystems approve %llu", (unsigned long long)entry->id);
	return buf_text(out);
}

/* entry is the one that waits, or NULL. */
static json_t *item_of(json_t *all, const char *nqn, const struct views *views,
		       const struct entry *entry)
{
	struct buf cure = {0};

	if (!json_object_get(all, nqn))
		json_object_set_new_nocheck(
			all, nqn,
			json_pack("{si s[] sb so}", "entries", 0, "zonegroups", "agent", false,
				  "cure",
				  json_of_text(entry ? waiting_cure_entry(&cure, views, entry)
						     : waiting_cure(&cure, nqn))));
	buf_free(&cure);
	return json_object_get(all, nqn);
}

json_t *waiting_by_registrant(const struct views *views)
{
	json_t *all = json_object();

	LIST_EACH (node, &views->registry->entries[ENTRY_SUBSYSTEM]) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);

		if (waiting_entry(views, entry)) {
			json_t *count = json_object_get(
				item_of(all, entry_owner(entry), views, entry), "entries");

			json_integer_set(count, json_integer_value(count) + 1);
		}
	}
	INDEX_EACH (link, &views->zonedb->by_active_key) {
		const struct group *group = link->item;

		if (waiting_group(views, group))
			json_array_append_new(
				json_object_get(item_of(all, group->originator, views, NULL),
						"zonegroups"),
				json_of_text(group->name));
	}
	INDEX_EACH (link, &views->agents->by_nqn)
		if (waiting_agent(views, link->item))
			json_object_set_new(item_of(all, agent_nqn(link->item), views, NULL),
					    "agent", json_true());
	return all;
}

static void warn_of_entry(const struct views *views, const struct active_zone *zone,
			  const struct member *member, const struct entry *entry,
			  struct edit_log *edits)
{
	const struct record *record = entry->record;
	struct buf cure = {0};

	if (entry->lifetime.until || !member_matches_subsystem(member, record))
		return;
	if (active_zones_obstacle(&views->zones, state_now(views->state), zone, member, entry)
		    .waits)
		edit_log_warn(edits, false, "the port %s:%s of %s waits for approval: %s",
			      record->traddr, record->trsvcid, record->nqn,
			      waiting_cure_entry(&cure, views, entry));
	else if (waiting_agent(views, agents_of_entry(views->agents, entry)))
		edit_log_warn(edits, false,
			      "the agent of %s enforces nothing until it is approved: %s",
			      record->nqn, waiting_cure(&cure, entry_owner(entry)));
	buf_free(&cure);
}

static void warn_of_zone(const struct views *views, const struct active_zone *zone, uint64_t mark,
			 struct edit_log *edits)
{
	struct buf cure = {0};

	if (waiting_group(views, zone->group))
		edit_log_warn(edits, false, "the ZoneGroup '%s' waits for approval: %s",
			      zone->group->name, waiting_cure(&cure, zone->group->originator));
	else
		EACH_SUBSYSTEM (it, zone, mark)
			for (const struct index_link *link =
				     active_zones_candidates(&views->zones, it.member);
			     link && json_array_size(edits->warnings) < WARNED_MAX;
			     link = link->next)
				warn_of_entry(views, zone, it.member, link->item, edits);
	buf_free(&cure);
}

void waiting_warn(const struct views *views, size_t position, struct edit_log *edits)
{
	uint64_t mark = block_new_mark();
	struct vec zones = {0};

	active_zones_changed(&views->zones, position, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones) {
		if (!zone->lifetime.until)
			warn_of_zone(views, zone, mark, edits);
		fiber_yield();
	}
	vec_free(&zones);
}
