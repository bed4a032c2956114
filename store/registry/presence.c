#include "store/registry/presence.h"

#include "common/fiber.h"
#include "common/text.h"

/* A host that only visits has its age renewed this many times per lifetime, not at every visit. */
#define RENEWALS_PER_TTL 4
/* A peer with more EIDs than fit in this speaks for all. */
#define EIDS_BYTES_MAX 2048

struct key host_key(struct host_key *room, const char *nqn, const struct ip *ip)
{
	room->ip = ip ? *ip : (struct ip){0};
	text_copy(room->nqn, sizeof(room->nqn), nqn);
	return (struct key){room, sizeof(room->ip) + strlen(room->nqn)};
}

struct peer *presence_find(const struct presence *presence, const char *nqn, const struct ip *ip)
{
	struct host_key room;

	return index_find(&presence->by_key, host_key(&room, nqn, ip));
}

static struct peer *obtain(struct presence *presence, const char *nqn, const struct ip *ip)
{
	struct peer *peer = presence_find(presence, nqn, ip);
	struct host_key room;

	if (peer)
		return peer;
	peer = mem_alloc(sizeof(*peer));
	peer->ip = *ip;
	index_add(&presence->by_key, &peer->by_key, peer, host_key(&room, nqn, ip));
	index_add(&presence->by_nqn, &peer->by_nqn, peer, key_str(nqn));
	index_add(&presence->by_ip, &peer->by_ip, peer, KEY_OF(*ip));
	return peer;
}

static void destroy(struct presence *presence, struct peer *peer)
{
	index_remove(&presence->present, &peer->while_present);
	index_remove(&presence->by_key, &peer->by_key);
	index_remove(&presence->by_nqn, &peer->by_nqn);
	index_remove(&presence->by_ip, &peer->by_ip);
	buf_free(&peer->eids);
	free(peer);
}

/* The entry of a host at an address: its implicit one, or else any registered one. */
static struct entry *host_entry(struct presence *presence, const char *nqn, const struct ip *ip,
				bool implicit)
{
	char traddr[IP_TEXT_SIZE];
	struct record path = {
		.trtype = TRTYPE_TCP, .nqn = nqn, .traddr = ip_format(ip, traddr), .trsvcid = ""};

	for (struct index_link *link = registry_at_path(presence->registry, &path); link;
	     link = link->next)
		if ((((struct entry *)link->item)->source == SOURCE_IMPLICIT) == implicit)
			return link->item;
	return NULL;
}

static bool has_registered(const struct presence *presence, const struct peer *peer)
{
	return peer && peer->registered &&
	       index_first(&presence->registry->by_owner, key_str(peer_nqn(peer)));
}

static bool lacks_entry(struct presence *presence, const char *nqn, const struct ip *ip)
{
	return presence->registry->implicit_count < presence->state->settings.max_implicit_hosts &&
	       !has_registered(presence, presence_find(presence, nqn, ip)) &&
	       !host_entry(presence, nqn, ip, true) && !host_entry(presence, nqn, ip, false);
}

bool presence_visit_matters(struct presence *presence, const char *nqn, const struct ip *ip,
			    uint64_t now)
{
	const struct peer *peer = presence_find(presence, nqn, ip);
	uint64_t renewal =
		presence->state->settings.implicit_host_ttl_seconds * 1000ULL / RENEWALS_PER_TTL;

	return lacks_entry(presence, nqn, ip) ||
	       (peer && !peer->present && now >= peer->last_seen + renewal);
}

static uint64_t due_time(const struct presence *presence, const struct peer *peer)
{
	uint64_t seconds = peer->present ? presence->state->settings.presence_grace_seconds
					 : presence->state->settings.implicit_host_ttl_seconds;

	return peer->node_slots ? UINT64_MAX : peer->last_seen + seconds * 1000;
}

static void forget(struct presence *presence, struct peer *peer)
{
	presence_drop_implicit(presence, peer_nqn(peer), &peer->ip);
	STATE_WRITE(presence->state, "DELETE FROM presence WHERE nqn = ? AND ip = ?",
		    DB_TEXT(peer_nqn(peer)), DB_IP(&peer->ip));
	if (peer->eids.len)
		STATE_WRITE(presence->state, "DELETE FROM entities WHERE nqn = ? AND ip = ?",
			    DB_TEXT(peer_nqn(peer)), DB_IP(&peer->ip));
	destroy(presence, peer);
}

/* Stores the peer, or frees it if there is nothing to remember. */
static void settle(struct presence *presence, struct peer *peer)
{
	if (!peer->present && !has_registered(presence, peer) &&
	    !host_entry(presence, peer_nqn(peer), &peer->ip, true)) {
		forget(presence, peer);
		return;
	}
	STATE_WRITE(presence->state, "REPLACE INTO presence VALUES (?, ?, ?, ?, ?, ?, ?)",
		    DB_TEXT(peer_nqn(peer)), DB_IP(&peer->ip), DB_IP(&peer->dialled),
		    DB_INT(peer->node_slots), DB_INT(peer->present), DB_INT(peer->registered),
		    DB_INT(peer->last_seen));
	state_expect(presence->state, due_time(presence, peer));
}

static bool speaks_for(const struct peer *peer, const char *eid)
{
	for (struct reader in = reader_of_buf(&peer->eids); reader_more(&in);)
		if (strcmp(reader_str(&in), eid) == 0)
			return true;
	return !peer->eids.len || peer->eids.len > EIDS_BYTES_MAX;
}

static bool is_spoken_for(const struct presence *presence, const struct entry *entry)
{
	INDEX_EACH_KEY (link, &presence->present, key_str(entry_owner(entry))) {
		const struct peer *peer = link->item;
		bool elsewhere = (entry->marks & MARK_PORT_LOCAL) && peer->eids.len &&
				 !ip_equal(&peer->ip, &entry->record->ip);

		if (record_kind(entry->record) == ENTRY_HOST ||
		    (!elsewhere && speaks_for(peer, entry_eid(entry))))
			return true;
	}
	return false;
}

static bool is_hosts_own_address(const struct entry *entry)
{
	return entry->source == SOURCE_HOST && entry->record->ip.family != IP_NONE &&
	       !(entry->marks & MARK_UNPROVEN);
}

/* Sets the NCC of what the peer's NQN has registered, after a change to the peer. */
static void review(struct presence *presence, const struct peer *peer)
{
	struct registry *registry = presence->registry;
	struct key nqn = key_str(peer_nqn(peer));
	size_t count = index_count(&presence->present, nqn);
	bool by_entity = !presence->state->old.ncc_by_nqn;

	/* By NQN, all follow the NQN's first arrival and its last departure. */
	if (!by_entity && count != (size_t)peer->present)
		return;
	INDEX_EACH_KEY (link, &registry->by_owner, nqn) {
		struct entry *entry = link->item;

		if (entry->ddc)
			continue;
		if (by_entity && !is_hosts_own_address(entry))
			registry_set_ncc(registry, entry, !is_spoken_for(presence, entry));
		else if (!by_entity || ip_equal(&entry->record->ip, &peer->ip))
			registry_set_ncc(registry, entry, !peer->present);
	}
}

static void set_present(struct presence *presence, struct peer *peer, bool present)
{
	struct index *all = &presence->present;
	struct key nqn = key_str(peer_nqn(peer));

	if (peer->present == present)
		return;
	peer->present = present;
	if (present)
		index_add(all, &peer->while_present, peer, nqn);
	else
		index_remove(all, &peer->while_present);

	struct entry *implicit = host_entry(presence, peer_nqn(peer), &peer->ip, true);
	if (implicit)
		registry_set_ncc(presence->registry, implicit, !present);
	review(presence, peer);
}

static void add_implicit(struct presence *presence, const struct peer *peer, const uint8_t *hostid)
{
	static const struct registrant nobody = {SOURCE_IMPLICIT, "", "", "", ""};
	struct record_draft draft;

	record_draft_init(&draft);
	draft.fields.trtype = TRTYPE_TCP;
	text_copy(draft.nqn, sizeof(draft.nqn), peer_nqn(peer));
	record_draft_address(&draft, &peer->ip);
	record_draft_attribute(&draft, ATTRIBUTE_HOSTID, hostid, HOSTID_SIZE);

	struct record *record = record_new(&draft.fields);
	registry_add(presence->registry, &nobody, record, !peer->present);
	record_unref(record);
}

static void leave(struct presence *presence, struct peer *peer, uint16_t node_bit,
		  enum presence_event event)
{
	if (!peer || !(peer->node_slots & node_bit))
		return;
	peer->node_slots &= (uint16_t)~node_bit;
	/* It may have been on another node meanwhile, and then its grace counts from there. */
	uint64_t grace = presence->state->settings.presence_grace_seconds * 1000ULL;
	if (event == PRESENCE_LEFT)
		peer->last_seen = presence->state->counters.clock;
	else if (!peer->node_slots && presence->state->counters.clock >= peer->last_seen + grace)
		set_present(presence, peer, false);
	if (!peer->present)
		peer->last_seen = presence->state->counters.clock;
	settle(presence, peer);
}

static struct peer *sight(struct presence *presence, uint16_t node_bit,
			  const struct presence_report *report)
{
	struct peer *peer = obtain(presence, report->nqn, &report->ip);

	peer->dialled = report->dialled;
	peer->last_seen = presence->state->counters.clock;
	if (report->event == PRESENCE_ARRIVED) {
		peer->node_slots |= node_bit;
		peer->lost_slots &= (uint16_t)~node_bit;
		set_present(presence, peer, true);
	}
	if (report->hostid && lacks_entry(presence, report->nqn, &report->ip))
		add_implicit(presence, peer, report->hostid);
	return peer;
}

struct buf presence_command(uint64_t node)
{
	struct buf out = command_begin(COMMAND_PRESENCE, ACTOR_SELF);

	buf_u64(&out, node);
	return out;
}

void presence_add_report(struct buf *command, const struct presence_report *report)
{
	buf_u8(command, (uint8_t)report->event);
	buf_str(command, report->nqn);
	ip_write(command, &report->ip);
	ip_write(command, &report->dialled);
	buf_blob(command, report->hostid, report->hostid ? HOSTID_SIZE : 0);
}

static bool read_report(struct reader *in, struct presence_report *report)
{
	report->event = reader_u8(in);
	report->nqn = reader_str(in);
	report->ip = ip_read(in);
	report->dialled = ip_read(in);
	struct reader hostid = reader_blob(in);
	report->hostid = reader_take(&hostid, HOSTID_SIZE);
	return !in->failed && report->nqn[0] && strlen(report->nqn) <= NQN_MAX &&
	       report->ip.family != IP_NONE;
}

bool presence_apply(struct presence *presence, struct command *command, struct outcome *outcome)
{
	uint16_t node_bit = nodes_bit(presence->nodes, reader_u64(&command->body));
	struct presence_report report;

	if (!node_bit)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "no such node");
	while (read_report(&command->body, &report)) {
		if (report.event == PRESENCE_ARRIVED || report.event == PRESENCE_VISITED)
			settle(presence, sight(presence, node_bit, &report));
		else
			leave(presence, presence_find(presence, report.nqn, &report.ip), node_bit,
			      report.event);
	}
	return true;
}

/* A machine that was reimaged comes back with its NQN, and perhaps its address, under a new EID. */
static void note_eid(struct presence *presence, struct peer *peer, const char *eid, bool afresh)
{
	struct buf eids = {0};

	if (!afresh && peer->eids.len && speaks_for(peer, eid))
		return;
	if (!afresh)
		buf_append(&eids, peer->eids.data, peer->eids.len);
	buf_str(&eids, eid);
	if (buf_equal(&eids, &peer->eids)) {
		buf_free(&eids);
		return;
	}
	buf_free(&peer->eids);
	peer->eids = eids;
	STATE_WRITE(presence->state, "REPLACE INTO entities VALUES (?, ?, ?)",
		    DB_TEXT(peer_nqn(peer)), DB_IP(&peer->ip), DB_BLOB(eids.data, eids.len));
	review(presence, peer);
}

void presence_registering(struct presence *presence, uint64_t node,
			  const struct presence_report *sender, const char *eid, bool afresh)
{
	uint16_t node_bit = nodes_bit(presence->nodes, node);
	struct peer *peer = obtain(presence, sender->nqn, &sender->ip);

	presence_drop_implicit(presence, sender->nqn, &sender->ip);
	if (eid && !presence->state->old.ncc_by_nqn)
		note_eid(presence, peer, eid, afresh && !(peer->node_slots & ~node_bit));
	if (peer->registered && (peer->node_slots & node_bit))
		return;
	sight(presence, node_bit, sender);
	peer->registered = true;
	settle(presence, peer);
}

bool presence_is_connected(const struct presence *presence, const char *nqn)
{
	INDEX_EACH_KEY (link, &presence->present, key_str(nqn))
		if (((const struct peer *)link->item)->node_slots)
			return true;
	return false;
}

void presence_drop_implicit(struct presence *presence, const char *nqn, const struct ip *ip)
{
	struct entry *entry = host_entry(presence, nqn, ip, true);

	if (entry)
		registry_remove(presence->registry, entry);
}

static void lose(struct presence *presence, struct peer *peer, uint16_t node_bit,
		 enum presence_event event)
{
	peer->lost_slots |= peer->node_slots & node_bit;
	leave(presence, peer, node_bit, event);
}

void presence_drop_node(struct presence *presence, uint16_t node_bit, enum presence_event event)
{
	presence->losses[__builtin_ctz(node_bit)] = state_next_revision(presence->state);
	INDEX_EACH (link, &presence->by_key)
		lose(presence, link->item, node_bit, event);
}

void presence_lose_node(struct presence *presence, uint16_t node_bit)
{
	/* Most have moved to another node. That changes no page, so hosts may read meanwhile. */
	INDEX_EACH (link, &presence->by_key) {
		if (((struct peer *)link->item)->node_slots & ~node_bit)
			lose(presence, link->item, node_bit, PRESENCE_LOST);
		fiber_yield();
	}
	presence_drop_node(presence, node_bit, PRESENCE_LOST);
}

struct expiry {
	uint64_t due;
	struct peer *peer;
};

static int order_expiries(const void *a, const void *b)
{
	return ORDER_OF(((const struct expiry *)a)->due, ((const struct expiry *)b)->due);
}

static void expire(struct presence *presence, struct peer *peer)
{
	if (peer->present) {
		set_present(presence, peer, false);
		settle(presence, peer);
	} else {
		forget(presence, peer);
	}
}

/* Those that are due at the same time go together, since nodes list them in different orders. */
static uint64_t last_due_to_take(const struct presence *presence, struct expiry *all, size_t count)
{
	if (presence->state->old.expiry_unbounded || count <= PRESENCE_EXPIRED_PER_TICK)
		return UINT64_MAX;
	qsort(all, count, sizeof(*all), order_expiries);
	return all[PRESENCE_EXPIRED_PER_TICK - 1].due;
}

void presence_expire(struct presence *presence)
{
	struct buf found = {0};

	INDEX_EACH (link, &presence->by_key) {
		struct expiry it = {due_time(presence, link->item), link->item};

		if (it.due > presence->state->counters.clock)
			state_expect(presence->state, it.due);
		else
			buf_append(&found, &it, sizeof(it));
	}
	struct expiry *all = (struct expiry *)found.data;
	size_t count = found.len / sizeof(*all);
	uint64_t last = last_due_to_take(presence, all, count);

	for (size_t i = 0; i < count; i++)
		if (all[i].due <= last)
			expire(presence, all[i].peer);
		else
			state_expect(presence->state, all[i].due);
	buf_free(&found);
}

static void load_eids(struct presence *presence)
{
	sqlite3_stmt *rows = db_query(&presence->state->db, "SELECT * FROM entities", NULL);

	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 1);
		struct peer *peer = presence_find(presence, db_text(rows, 0), &ip);

		if (peer)
			db_copy_blob(rows, 2, &peer->eids);
	}
}

void presence_load(struct presence *presence)
{
	sqlite3_stmt *rows = db_query(&presence->state->db, "SELECT * FROM presence", NULL);

	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		presence->losses[slot] = presence->state->counters.revision;
	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 1);
		struct peer *peer = obtain(presence, db_text(rows, 0), &ip);

		peer->dialled = db_ip(rows, 2);
		peer->node_slots = (uint16_t)db_int(rows, 3);
		peer->present = db_int(rows, 4);
		peer->registered = db_int(rows, 5);
		peer->last_seen = db_int(rows, 6);
		if (peer->present)
			index_add(&presence->present, &peer->while_present, peer,
				  key_str(peer_nqn(peer)));
	}
	load_eids(presence);
}

void presence_free(struct presence *presence)
{
	INDEX_EACH (link, &presence->by_key)
		destroy(presence, link->item);
}
