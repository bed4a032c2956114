/*
 * The active zones with the Fabric Enforced property, as an nftables ruleset. The TCP ports of
 * their subsystems are filtered: only a host that some active zone pairs with such a port may reach
 * it. Only the zones of administrators and trusted DDCs count, and nothing that is merely claimed.
 */
#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "common/text_check.h"
#include "store/registry/claims.h"

#define PAIRS_MAX 1000000
#define FAMILIES 2

/* The sets are JSON objects whose keys are elements in nft's syntax. */
struct ruleset {
	struct model *model;
	json_t *filtered[FAMILIES], *allowed[FAMILIES];
	struct buf notes;
	size_t pairs;
};

static size_t family_of(const struct ip *ip)
{
	return ip->family == IP_V6;
}

static const char *port_element(struct buf *out, const struct endpoint *port)
{
	char text[IP_TEXT_SIZE];

	buf_printf(out, "%s . %u", ip_format(&port->ip, text), port->port);
	return buf_text(out);
}

static bool is_hosts_own(const struct model *model, const struct entry *entry)
{
	const struct settings *settings = &model->state.settings;

	if (entry->source == SOURCE_CDC)
		return settings_lists(settings->trusted_ddc_nqns, entry_owner(entry));
	return !claims_in_doubt(settings, entry, MARK_UNPROVEN) ||
	       presence_find(&model->presence, entry->record->nqn, &entry->record->ip);
}

/* A host that is not connected at all may only have looked once, and keeps its addresses. */
static bool has_moved_from(const struct model *model, const struct entry *entry)
{
	const struct attendee *attendee =
		presence_find(&model->presence, entry->record->nqn, &entry->record->ip);

	return entry->ncc && !(attendee && attendee->present) &&
	       presence_is_connected(&model->presence, entry->record->nqn);
}

static bool counts(const struct model *model, const struct member *member,
		   const struct entry *entry)
{
	const struct settings *settings = &model->state.settings;

	if (entry->record->trtype != TRTYPE_TCP || record_flaw(entry->record))
		return false;
	if (member->role == ROLE_HOST)
		return is_hosts_own(model, entry) && !has_moved_from(model, entry);
	/* Anyone may register under the well-known NQN. */
	if (member->ip.family == IP_NONE && entry->source != SOURCE_ADMIN &&
	    strcmp(member->nqn, NQN_DISCOVERY) == 0)
		return false;
	return !claims_is_contested(settings, entry) &&
	       ((member->nqn[0] && strcmp(member->nqn, NQN_DISCOVERY) != 0) ||
		!claims_in_doubt(settings, entry, MARK_UNPROVEN));
}

/* Appends a struct endpoint for each address, with the port if it is a subsystem's. */
static void addresses_of(struct model *model, const struct active_member *member, struct buf *out)
{
	const struct member *is = &member->is;
	struct vec entries = {0};

	if (is->role == ROLE_HOST ? is->ip.family : is->port && is->protocol == PROTOCOL_TCP)
		buf_append(out, &(struct endpoint){is->ip, is->port}, sizeof(struct endpoint));
	active_zones_entries_of(&model->views.zones, state_now(&model->state), member, &entries);
	VEC_EACH (const struct entry *, entry, &entries)
		if (counts(model, is, entry))
			buf_append(out, &(struct endpoint){entry->record->ip, entry->record->port},
				   sizeof(struct endpoint));
	vec_free(&entries);
}

/* Calls visit with each subsystem port of the zone. */
static void each_port(struct ruleset *ruleset, const struct active_zone *zone,
		      void (*visit)(struct ruleset *, const struct endpoint *, const struct buf *),
		      const struct buf *hosts)
{
	struct buf ports = {0};

	for (size_t i = zone->host_count; i < zone->member_count; i++)
		addresses_of(ruleset->model, &zone->members[i], &ports);
	for (size_t at = 0; at < ports.len; at += sizeof(struct endpoint))
		visit(ruleset, (const struct endpoint *)(ports.data + at), hosts);
	buf_free(&ports);
}

static void filter(struct ruleset *ruleset, const struct endpoint *port, const struct buf *unused)
{
	struct buf element = {0};

	json_object_set_new(ruleset->filtered[family_of(&port->ip)], port_element(&element, port),
			    json_true());
	buf_free(&element);
}

static void allow(struct ruleset *ruleset, const struct endpoint *port, const struct buf *hosts)
{
	const struct endpoint *host = (const struct endpoint *)hosts->data;
	size_t family = family_of(&port->ip), count = hosts->len / sizeof(*host);
	struct buf element = {0};
	char text[IP_TEXT_SIZE];

	if (!json_object_get(ruleset->filtered[family], port_element(&element, port)))
		count = 0;
	for (size_t i = 0; i < count && ruleset->pairs <= PAIRS_MAX; i++) {
		if (host[i].ip.family != port->ip.family)
			continue;
		element.len = 0;
		buf_printf(&element, "%s . ", ip_format(&host[i].ip, text));
		json_object_set_new(ruleset->allowed[family], port_element(&element, port),
				    json_true());
		ruleset->pairs++;
	}
	buf_free(&element);
}

static void note_unknown(struct ruleset *ruleset, const struct active_member *member)
{
	struct buf text = {0};

	buf_printf(&text, "zone '%s': no address is known for ", member->zone->name);
	member_describe(&text, &member->is);
	buf_printf(&ruleset->notes, "# ");
	text_escape(&ruleset->notes, buf_text(&text));
	buf_u8(&ruleset->notes, '\n');
	buf_free(&text);
}

static bool is_enforced(struct zone zone)
{
	struct reader value;

	for (uint8_t type; packed_next_property(&zone.properties, &type, &value);)
		if (type == PROPERTY_FABRIC_ENFORCED && value.left == 1 && value.at[0] == 1)
			return true;
	return false;
}

static void allow_zone(struct ruleset *ruleset, const struct active_zone *zone, bool enforced)
{
	struct buf hosts = {0};

	for (size_t i = 0; i < zone->host_count; i++) {
		size_t before = hosts.len;

		addresses_of(ruleset->model, &zone->members[i], &hosts);
		if (enforced && hosts.len == before)
			note_unknown(ruleset, &zone->members[i]);
	}
	each_port(ruleset, zone, allow, &hosts);
	buf_free(&hosts);
}

static void add_groups(struct ruleset *ruleset, bool filtering)
{
	struct vec groups = {0};

	zonedb_sorted(&ruleset->model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups) {
		if (!active_zones_trusts(&ruleset->model->views.zones,
					 state_now(&ruleset->model->state), group))
			continue;
		VEC_EACH (const struct stored_zone *, stored,
			  zoneset_order(&group->zones[ZONE_DB_ACTIVE])) {
			const struct active_zone *zone = stored->enforced;
			bool enforced = is_enforced(stored_zone_open(stored));

			if (!filtering)
				allow_zone(ruleset, zone, enforced);
			else if (enforced)
				each_port(ruleset, zone, filter, NULL);
		}
	}
	vec_free(&groups);
}

/* A target often serves discovery on the port of its subsystems, and the nodes must still pull. */
static void allow_nodes(struct ruleset *ruleset)
{
	struct buf nodes = {0};

	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &ruleset->model->nodes.slots[slot];

		if (node->id)
			buf_append(&nodes, node->listeners,
				   node->listener_count * sizeof(node->listeners[0]));
	}
	INDEX_EACH (link, &ruleset->model->ddcs.by_id)
		allow(ruleset, &((const struct ddc *)link->item)->target.endpoint, &nodes);
	buf_free(&nodes);
}

/* Sorted, so that the same zoning gives the same file. */
static void write_elements(struct buf *out, json_t *set)
{
	struct vec sorted = json_sorted_keys(set);

	for (size_t i = 0; i < sorted.len; i++)
		buf_printf(out, "%s\t\t\t%s,\n", i ? "" : "\t\telements = {\n",
			   (const char *)sorted.items[i]);
	buf_printf(out, "%s\t}\n", sorted.len ? "\t\t}\n" : "");
	vec_free(&sorted);
}

/* Prerouting sees the packets that a gateway forwards as well as those that a target takes. */
static void write_ruleset(struct buf *out, struct ruleset *ruleset)
{
	buf_printf(out,
		   "# The Fabric Enforced zones of %s. Load with nft -f.\n%s"
		   "table inet cdcd\ndelete table inet cdcd\ntable inet cdcd {\n",
		   ruleset->model->state.nqn, buf_text(&ruleset->notes));
	for (size_t i = 0; i < FAMILIES; i++) {
		int version = i ? 6 : 4;

		buf_printf(out, "\tset guarded%d {\n\t\ttype ipv%d_addr . inet_service\n", version,
			   version);
		write_elements(out, ruleset->filtered[i]);
		buf_printf(out,
			   "\tset allowed%d {\n\t\ttype ipv%d_addr . ipv%d_addr . inet_service\n",
			   version, version, version);
		write_elements(out, ruleset->allowed[i]);
	}
	buf_printf(out, "\tchain zoning {\n"
			"\t\ttype filter hook prerouting priority filter; policy accept;\n"
			"\t\tiif lo accept\n"
			"\t\tip saddr . ip daddr . tcp dport @allowed4 accept\n"
			"\t\tip6 saddr . ip6 daddr . tcp dport @allowed6 accept\n"
			"\t\tip daddr . tcp dport @guarded4 counter drop\n"
			"\t\tip6 daddr . tcp dport @guarded6 counter drop\n"
			"\t}\n}\n");
}

void ruleset_get(struct http_request *request)
{
	struct ruleset ruleset = {request_model(request),
				  {json_object(), json_object()},
				  {json_object(), json_object()}};
	struct buf text = {0};

	if (ruleset.model->state.settings.zoning_enabled) {
		add_groups(&ruleset, true);
		add_groups(&ruleset, false);
		allow_nodes(&ruleset);
	} else {
		buf_printf(&ruleset.notes, "# Zoning is off, so no port is guarded.\n");
	}
	if (ruleset.pairs > PAIRS_MAX) {
		request_fail(request, MHD_HTTP_CONFLICT,
			     "the ruleset would have more than %d pairs", PAIRS_MAX);
	} else {
		write_ruleset(&text, &ruleset);
		request_reply_bytes(request, MHD_HTTP_OK, "text/plain; charset=utf-8", &text);
	}
	for (size_t i = 0; i < FAMILIES; i++) {
		json_decref(ruleset.filtered[i]);
		json_decref(ruleset.allowed[i]);
	}
	buf_free(&ruleset.notes);
}
