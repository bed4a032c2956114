/*
 * The active zones with the Fabric Enforced property, as an nftables ruleset. The TCP ports of
 * their subsystems are filtered: only a host that some active zone pairs with such a port may reach
 * it. Only the zones of administrators and trusted DDCs count, and nothing that is merely claimed.
 */
#include "api/http/examine.h"
#include "api/http/request.h"
#include "api/inquiry/handlers.h"
#include "common/text_check.h"
#include "store/registry/claims.h"

#define PAIRS_MAX 1000000
#define NOTES_BYTES_MAX MIB

/* A port that is filtered, and the lists of hosts that may reach it. */
struct port {
	struct endpoint at;
	struct vec hosts; /* of struct buf, which holds a struct endpoint for each */
	uint64_t last_zone;
	struct index_link link;
};

struct ruleset {
	struct http_request *request;
	struct model *model; /* until it is written */
	struct index ports;
	struct vec host_lists;
	struct buf text;
	size_t pairs;
};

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
static void addresses_of(struct model *model, const struct active_zone *zone,
			 const struct member *is, struct buf *out)
{
	struct vec entries = {0};

	if (is->role == ROLE_HOST ? is->ip.family : is->port && is->protocol == PROTOCOL_TCP)
		buf_append(out, &(struct endpoint){is->ip, is->port}, sizeof(struct endpoint));
	active_zones_entries_of(&model->views.zones, state_now(&model->state), zone, is, &entries);
	VEC_EACH (const struct entry *, entry, &entries)
		if (counts(model, is, entry))
			buf_append(out, &(struct endpoint){entry->record->ip, entry->record->port},
				   sizeof(struct endpoint));
	vec_free(&entries);
}

static struct port *find_port(struct ruleset *ruleset, const struct endpoint *at, bool adds)
{
	char text[ENDPOINT_TEXT_SIZE];
	struct key key = key_str(endpoint_format(at, text));
	struct port *port = index_find(&ruleset->ports, key);

	if (port || !adds)
		return port;
	port = mem_alloc(sizeof(*port));
	port->at = *at;
	index_add(&ruleset->ports, &port->link, port, key);
	return port;
}

/* Appends the zone's ports that are filtered, once each. With a mark, it first has them filtered.
 */
static void list_ports(struct ruleset *ruleset, const struct active_zone *zone, uint64_t mark,
		       struct vec *ports)
{
	struct buf addresses = {0};

	EACH_SUBSYSTEM (it, zone, mark)
		addresses_of(ruleset->model, zone, it.member, &addresses);
	for (size_t at = 0; at < addresses.len; at += sizeof(struct endpoint), fiber_yield()) {
		struct port *port =
			find_port(ruleset, (const struct endpoint *)(addresses.data + at), mark);

		if (mark || !port || port->last_zone == zone->serial)
			continue;
		port->last_zone = zone->serial;
		vec_push(ports, port);
	}
	buf_free(&addresses);
}

/* Takes hosts. */
static void allow(struct ruleset *ruleset, const struct vec *ports, struct buf hosts)
{
	struct buf *list = mem_alloc(sizeof(*list));
	size_t counts[IP_V6 + 1] = {0};

	*list = hosts;
	vec_push(&ruleset->host_lists, list);
	for (size_t at = 0; at < hosts.len; at += sizeof(struct endpoint))
		counts[((const struct endpoint *)(hosts.data + at))->ip.family]++;
	VEC_EACH (struct port *, port, ports) {
		vec_push(&port->hosts, list);
		ruleset->pairs += counts[port->at.ip.family];
	}
}

static void note_unknown(struct ruleset *ruleset, const struct active_zone *zone,
			 const struct member *member)
{
	struct buf text = {0};

	buf_printf(&text, "zone '%s': no address is known for ", zone->name);
	member_describe(&text, member);
	buf_printf(&ruleset->text, "# ");
	text_escape(&ruleset->text, buf_text(&text));
	buf_u8(&ruleset->text, '\n');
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
	struct vec ports = {0};

	if (ruleset->ports.len && ruleset->pairs <= PAIRS_MAX)
		list_ports(ruleset, zone, 0, &ports);
	if (!ports.len &&
	    (!enforced || ruleset->pairs > PAIRS_MAX || ruleset->text.len > NOTES_BYTES_MAX))
		return;
	EACH_HOST (it, zone, 0) {
		size_t before = hosts.len;

		addresses_of(ruleset->model, zone, it.member, &hosts);
		if (enforced && hosts.len == before && ruleset->text.len <= NOTES_BYTES_MAX)
			note_unknown(ruleset, zone, it.member);
		fiber_yield();
	}
	if (!ports.len)
		buf_free(&hosts);
	allow(ruleset, &ports, hosts);
	vec_free(&ports);
}

static void add_groups(struct ruleset *ruleset, bool filtering)
{
	uint64_t mark = block_new_mark();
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
				list_ports(ruleset, zone, mark, NULL);
			fiber_yield();
		}
	}
	vec_free(&groups);
}

/* A target often serves discovery on the port of its subsystems, and the nodes must still pull. */
static void allow_nodes(struct ruleset *ruleset)
{
	struct buf nodes = {0};
	struct vec ports = {0};

	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &ruleset->model->nodes.slots[slot];

		if (node->id)
			buf_append(&nodes, node->listeners,
				   node->listener_count * sizeof(node->listeners[0]));
	}
	INDEX_EACH (link, &ruleset->model->ddcs.by_id) {
		struct port *port = find_port(
			ruleset, &((const struct ddc *)link->item)->target.endpoint, false);

		if (port)
			vec_push(&ports, port);
	}
	allow(ruleset, &ports, nodes);
	vec_free(&ports);
}

/* Of struct endpoint. Everything is sorted, so that the same zoning gives the same file. */
static int order_addresses(const void *a, const void *b)
{
	return memcmp(&((const struct endpoint *)a)->ip, &((const struct endpoint *)b)->ip,
		      sizeof(struct ip));
}

static int order_ports(const void *a, const void *b)
{
	const struct endpoint *left = &((const struct port *)a)->at,
			      *right = &((const struct port *)b)->at;
	int order = order_addresses(left, right);

	return order ? order : ORDER_OF(left->port, right->port);
}

/* host may be NULL. */
static void write_element(struct buf *out, size_t start, const struct endpoint *host,
			  const struct endpoint *port)
{
	char text[IP_TEXT_SIZE];

	buf_printf(out, "%s\t\t\t", out->len == start ? "\t\telements = {\n" : "");
	if (host)
		buf_printf(out, "%s . ", ip_format(&host->ip, text));
	buf_printf(out, "%s . %u,\n", ip_format(&port->ip, text), port->port);
	fiber_yield();
}

static void write_pairs(struct buf *out, size_t start, const struct port *port)
{
	struct vec hosts = {0};

	VEC_EACH (const struct buf *, list, &port->hosts)
		for (size_t at = 0; at < list->len; at += sizeof(struct endpoint))
			if (((const struct endpoint *)(list->data + at))->ip.family ==
			    port->at.ip.family)
				vec_push(&hosts, list->data + at);
	vec_sort_unique(&hosts, order_addresses);
	VEC_EACH (const struct endpoint *, host, &hosts)
		write_element(out, start, host, &port->at);
	vec_free(&hosts);
}

static void write_elements(struct buf *out, const struct vec *ports, uint8_t family, bool pairs)
{
	size_t start = out->len;

	VEC_EACH (const struct port *, port, ports) {
		if (port->at.ip.family == family && pairs)
			write_pairs(out, start, port);
		else if (port->at.ip.family == family)
			write_element(out, start, NULL, &port->at);
	}
	buf_printf(out, "%s\t}\n", out->len > start ? "\t\t}\n" : "");
}

/* Prerouting sees the packets that a gateway forwards as well as those that a target takes. */
static void write_table(struct buf *out, const struct vec *ports)
{
	buf_printf(out, "table inet cdcd\ndelete table inet cdcd\ntable inet cdcd {\n");
	for (int version = 4; version <= 6; version += 2) {
		uint8_t family = version == 4 ? IP_V4 : IP_V6;

		buf_printf(out, "\tset guarded%d {\n\t\ttype ipv%d_addr . inet_service\n", version,
			   version);
		write_elements(out, ports, family, false);
		buf_printf(out,
			   "\tset allowed%d {\n\t\ttype ipv%d_addr . ipv%d_addr . inet_service\n",
			   version, version, version);
		write_elements(out, ports, family, true);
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

static void render(void *context)
{
	struct ruleset *ruleset = context;
	struct vec ports = {0};

	INDEX_EACH (link, &ruleset->ports) {
		index_remove(&ruleset->ports, link);
		vec_push(&ports, link->item);
	}
	vec_sort_unique(&ports, order_ports);
	if (ruleset->pairs > PAIRS_MAX) {
		request_fail(ruleset->request, MHD_HTTP_CONFLICT,
			     "the ruleset would have more than %d pairs", PAIRS_MAX);
	} else {
		write_table(&ruleset->text, &ports);
		request_reply_bytes(ruleset->request, MHD_HTTP_OK, "text/plain; charset=utf-8",
				    &ruleset->text);
	}
	VEC_EACH (struct port *, port, &ports) {
		vec_free(&port->hosts);
		free(port);
	}
	VEC_EACH (struct buf *, list, &ruleset->host_lists) {
		buf_free(list);
		free(list);
	}
	vec_free(&ports);
	vec_free(&ruleset->host_lists);
	buf_free(&ruleset->text);
	free(ruleset);
}

static void collect(void *request)
{
	struct ruleset *ruleset = mem_alloc(sizeof(*ruleset));

	*ruleset = (struct ruleset){request, request_model(request)};
	buf_printf(&ruleset->text, "# The Fabric Enforced zones of %s. Load with nft -f.\n",
		   ruleset->model->state.nqn);
	if (ruleset->model->state.settings.zoning_enabled) {
		add_groups(ruleset, true);
		add_groups(ruleset, false);
		allow_nodes(ruleset);
	} else {
		buf_printf(&ruleset->text, "# Zoning is off, so no port is guarded.\n");
	}
	ruleset->model = NULL;
	examine_render(request, render, ruleset);
}

void ruleset_get(struct http_request *request)
{
	examine_large(request, collect);
}
