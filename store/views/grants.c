#include "store/views/grants.h"

#include "store/registry/claims.h"
#include "store/views/hosts.h"

/* The hosts of a part of zones, and the places of their subsystems in the list of the agent's. */
struct grant {
	const struct active_part *part;
	json_t *subsystems;
	struct index_link link;
};

struct listing {
	const struct views *views;
	const char *agent;
	json_t *places, *subsystems; /* by NQN, and in order */
	json_t *addresses;	     /* by host */
	struct index grants;	     /* by part */
};

bool grants_cover(const struct views *views, const struct entry *entry)
{
	return admitted_at(views->state, entry_owner(entry), views->state->counters.revision) &&
	       !claims_is_contested(&views->state->settings, entry);
}

static json_t *place_of(struct listing *listing, const char *nqn)
{
	if (!json_object_get(listing->places, nqn)) {
		json_object_set_new(listing->places, nqn,
				    json_of_u64(json_array_size(listing->subsystems)));
		json_array_append_new(listing->subsystems, json_string(nqn));
	}
	return json_object_get(listing->places, nqn);
}

static bool may_grant(const struct views *views, const struct active_zone *zone, const char *agent)
{
	const char *originator = zone->group->originator;

	return strcmp(originator, views->state->nqn) == 0 || strcmp(originator, agent) == 0;
}

/* Every page shows the CDC's own NQN, so allowing that would allow anyone. */
static bool is_grantable(const struct views *views, const char *host)
{
	return host[0] && strcmp(host, views->state->nqn) != 0;
}

bool grants_has_named_host(const struct views *views, const struct active_zone *zone)
{
	EACH_HOST (it, zone, 0)
		if (is_grantable(views, it.member->nqn))
			return true;
	return false;
}

static void add_grant(struct listing *listing, const struct active_zone *zone, json_t *place)
{
	for (size_t i = 0; i < zone->part_count; i++) {
		const struct active_part *part = zone->parts[i].part;
		struct grant *grant = index_find(&listing->grants, KEY_OF(part->serial));

		/* A zone without any host is listed too: it tells that the subsystem is zoned. */
		if (!part->host_count && (i || zone->host_count))
			continue;
		if (!grant) {
			grant = mem_alloc(sizeof(*grant));
			*grant = (struct grant){part, json_array()};
			index_add(&listing->grants, &grant->link, grant, KEY_OF(part->serial));
		}
		if (json_array_get(grant->subsystems, json_array_size(grant->subsystems) - 1) !=
		    place)
			json_array_append(grant->subsystems, place);
	}
}

static bool names_subsystem(const struct active_zone *zone, const char *nqn)
{
	const struct member first = {nqn, .role = ROLE_SUBSYSTEM};

	for (size_t i = 0; i < zone->part_count; i++) {
		const struct active_part *part = zone->parts[i].part;
		const struct active_member *found = part_seek(part, &first);

		if (found < part->members + part->member_count && strcmp(found->is.nqn, nqn) == 0)
			return true;
	}
	return false;
}

/* An address that the agent only claims must not tell it who is zoned with that address. */
void grants_zones(const struct views *views, struct moment at, const struct entry *entry,
		  struct vec *zones)
{
	bool unproven = claims_in_doubt(at.settings, entry, MARK_UNPROVEN);
	struct vec all = {0};

	if (at.settings->zoning_enabled && lifetime_covers(&entry->lifetime, at.revision) &&
	    admitted_at(views->state, entry_owner(entry), at.revision) &&
	    !claims_is_contested(at.settings, entry))
		active_zones_of_entry(&views->zones, at, entry, &all);
	VEC_EACH (const struct active_zone *, zone, &all)
		if (may_grant(views, zone, entry_owner(entry)) &&
		    (!unproven || names_subsystem(zone, entry->record->nqn)))
			vec_push(zones, zone);
	vec_free(&all);
}

static void list_entry(struct listing *listing, const struct entry *entry)
{
	json_t *place = place_of(listing, entry->record->nqn);
	struct vec zones = {0};

	grants_zones(listing->views, state_now(listing->views->state), entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		add_grant(listing, zone, place);
	vec_free(&zones);
}

static void list_planned(struct listing *listing, const char *nqn)
{
	const struct views *views = listing->views;

	if (!nqn || index_first(&views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn)) ||
	    json_object_get(listing->places, nqn))
		return;

	json_t *place = place_of(listing, nqn);
	EACH_NAMING (it, index_first(&views->zones.by_nqn[ENTRY_SUBSYSTEM], key_str(nqn)))
		if (lifetime_covers(&it.zone->lifetime, views->state->counters.revision) &&
		    may_grant(views, it.zone, listing->agent))
			add_grant(listing, it.zone, place);
}

/* An address counts if the host has come from it, or a zone says so, and not if it is claimed. */
static void list_addresses(struct listing *listing, const char *host)
{
	struct host_addresses known;

	if (json_object_get(listing->addresses, host))
		return;
	hosts_addresses(listing->views, host, &known);

	json_t *list = json_array();
	for (size_t i = 0; i < known.count && !known.too_many; i++)
		if (known.items[i].evidence == EVIDENCE_ZONED ||
		    presence_find(listing->views->presence, host, &known.items[i].ip))
			json_array_append_new(list, json_of_ip(&known.items[i].ip));
	if (json_array_size(list) || known.too_many)
		json_object_set(listing->addresses, host, list);
	json_decref(list);
}

/* Frees grant. */
static json_t *write_grant(struct listing *listing, struct grant *grant)
{
	json_t *hosts = json_array(), *subsystems = grant->subsystems;
	int unnamed = 0;

	for (size_t i = 0; i < grant->part->host_count; i++) {
		const char *nqn = grant->part->members[i].is.nqn;

		unnamed += !nqn[0];
		if (!is_grantable(listing->views, nqn))
			continue;
		json_array_append_new(hosts, json_string(nqn));
		list_addresses(listing, nqn);
	}
	index_remove(&listing->grants, &grant->link);
	free(grant);
	return json_pack("{so so si}", "hosts", hosts, "subsystems", subsystems, "unnamed",
			 unnamed);
}

/* The Host Discovery log of a registrant moves with all that its grants are made of. */
static bool is_confirmed(const struct views *views, const struct agent *agent)
{
	const struct viewer viewer = {agent_nqn(agent)};

	return !agent->late && view_genctr(views, &viewer, LOG_HOSTS, false) <= agent->confirmed;
}

json_t *grants_describe(const struct views *views, const char *nqn, const json_t *planned)
{
	struct listing listing = {views, nqn, json_object(), json_array(), json_object()};
	const struct agent *agent = agents_find(views->agents, nqn);
	const struct state *state = views->state;
	json_t *grants = json_array();
	bool admitted = admitted_at(state, nqn, state->counters.revision);
	int entries = 0, held = 0;

	INDEX_EACH_KEY (link, &views->registry->by_owner, key_str(nqn)) {
		const struct entry *entry = link->item;

		if (entry->source != SOURCE_DDC ||
		    !lifetime_covers(&entry->lifetime, state->counters.revision))
			continue;
		entries++;
		held += claims_is_held(&state->settings, entry);
		if (entry->record->subtype == SUBTYPE_NVME && grants_cover(views, entry))
			list_entry(&listing, entry);
	}
	for (size_t i = 0; admitted && i < json_array_size(planned); i++)
		list_planned(&listing, json_string_value(json_array_get(planned, i)));
	INDEX_EACH (link, &listing.grants)
		json_array_append_new(grants, write_grant(&listing, link->item));

	json_decref(listing.places);
	return json_pack("{ss so so sb sb ss si so so so si sb si}", "cluster", state->nqn, "since",
			 json_of_u64(agent ? agent->since : 0), "revision",
			 json_of_u64(state->counters.revision), "zoning",
			 state->settings.zoning_enabled, "confirmed",
			 agent && (!state->settings.zoning_enabled || is_confirmed(views, agent)),
			 "approved", agent ? agent->approved : "", "entries", entries, "subsystems",
			 listing.subsystems, "grants", grants, "addresses", listing.addresses,
			 "report_version", state->old.agents_brief ? 1 : AGENT_REPORT_VERSION,
			 "admitted", admitted, "held", held);
}

static bool is_granted(const struct views *views, const struct agent *agent,
		       const struct agent_action *action)
{
	struct vec zones = {0};
	bool granted = false;

	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(action->subsystem))
		if (agents_of_entry(views->agents, link->item) == agent)
			grants_zones(views, state_now(views->state), link->item, &zones);
	EACH_NAMING (it, index_first(&views->zones.by_nqn[ENTRY_HOST], key_str(action->object)))
		VEC_EACH (const struct active_zone *, zone, &zones)
			granted |= zone == it.zone;
	vec_free(&zones);
	return granted;
}

void grants_tell_admitted(struct views *views, const struct agent *agent)
{
	struct agent_action action;

	for (size_t i = 0; agent_report_action(agent->report, i, &action); i++)
		if (json_names_include("allow restore rekey", action.verb) &&
		    is_granted(views, agent, &action))
			stamps_selector(&views->stamps, LOG_DISCOVERY, action.object, NULL);
}

static enum enforcement judge(const struct views *views, const struct agent *agent,
			      const struct entry *entry, const char **detail)
{
	const json_t *told =
		json_object_get(json_object_get(agent->report, "subsystems"), entry->record->nqn);
	enum enforcement state = agent_state_of(told);

	*detail = json_string_value(json_object_get(told, "detail"));
	if (state == ENFORCEMENT_OPEN)
		return state;
	if (!admitted_at(views->state, agent_nqn(agent), views->state->counters.revision)) {
		*detail = "its agent waits for approval; see 'cdcctl registrants'";
	} else if (!grants_cover(views, entry)) {
		*detail = "another registrant holds its NQN; approve the entry";
	} else if (!views->state->settings.zoning_enabled) {
		*detail = "zoning is off, so its list is left as it is";
	} else if (!agent_enforces(agent)) {
		*detail = *detail ? *detail : "the agent runs without --enforce";
	} else if (state != ENFORCEMENT_DRIFTED && !is_confirmed(views, agent)) {
		*detail = agent->late ? "hosts were given paths that the agent has not confirmed"
				      : "the agent has yet to confirm the latest zones";
		return ENFORCEMENT_PENDING;
	} else if (state == ENFORCEMENT_DRIFTED ||
		   presence_is_connected(views->presence, agent_nqn(agent))) {
		return state;
	} else {
		*detail = "the agent is not connected, so nobody sees its list";
	}
	return ENFORCEMENT_UNENFORCED;
}

enum enforcement grants_enforcement(const struct views *views, const struct entry *entry,
				    const char **detail)
{
	const struct agent *agent = agents_of_entry(views->agents, entry);

	*detail = NULL;
	return agent ? judge(views, agent, entry, detail) : ENFORCEMENT_NONE;
}

static bool is_first_of_agent(const struct entry *entry)
{
	const struct index_link *link = index_siblings(&entry->by_nqn);

	while (((const struct entry *)link->item)->by_owner.bucket != entry->by_owner.bucket)
		link = link->next;
	return link == &entry->by_nqn;
}

void grants_count(const struct views *views, const struct agent *agent, size_t counts[ENFORCEMENTS])
{
	const char *unused;

	INDEX_EACH_KEY (link, &views->registry->by_owner, key_str(agent_nqn(agent)))
		if (is_first_of_agent(link->item))
			counts[grants_enforcement(views, link->item, &unused)]++;
}
