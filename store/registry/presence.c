#include "store/registry/presence.h"

#include "common/fiber.h"
#include "common/text.h"

/* A host that only visits has its age renewed this many times per lifetime, not at every visit. */
#define RENEWALS_PER_TTL 4
/* An attendee with more EIDs than fit in this speaks for all. */
#define EIDS_BYTES_MAX 2048

struct key host_key(struct host_key *room, const char *nqn, const struct ip *ip)
{
	room->ip = ip ? *ip : (struct ip){0};
	text_copy(room->nqn, sizeof(room->nqn), nqn);
	return (struct key){room, sizeof(room->ip) + strlen(room->nqn)};
}

struct attendee *presence_find(const struct presence *presence, const char *nqn,
			       const struct ip *ip)
{
	struct host_key room;

	return index_find(&presence->by_key, host_key(&room, nqn, ip));
}

static struct attendee *obtain(struct presence *presence, const char *nqn, const struct ip *ip)
{
	struct attendee *attendee = presence_find(presence, nqn, ip);
	struct host_key room;

	if (attendee)
		return attendee;
	attendee = mem_alloc(sizeof(*attendee));
	attendee->ip = *ip;
	index_add(&presence->by_key, &attendee->by_key, attendee, host_key(&room, nqn, ip));
	index_add(&presence->by_nqn, &attendee->by_nqn, attendee, key_str(nqn));
	index_add(&presence->by_ip, &attendee->by_ip, attendee, KEY_OF(*ip));
	return attendee;
}

static void destroy(struct presence *presence, struct attendee *attendee)
{
	index_remove(&presence->present, &attendee->while_present);
	index_remove(&presence->by_key, &attendee->by_key);
	index_remove(&presence->by_nqn, &attendee->by_nqn);
	index_remove(&presence->by_ip, &attendee->by_ip);
	buf_free(&attendee->eids);
	free(attendee);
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

static bool has_registered(const struct presence *presence, const struct attendee *attendee)
{
	return attendee && attendee->registered &&
	       index_first(&presence->registry->by_owner, key_str(attendee_nqn(attendee)));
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
	const struct attendee *attendee = presence_find(presence, nqn, ip);
	uint64_t renewal =
		presence->state->settings.implicit_host_ttl_seconds * 1000ULL / RENEWALS_PER_TTL;

	return lacks_entry(presence, nqn, ip) ||
	       (attendee && !attendee->present && now >= attendee->last_seen + renewal);
}

static uint64_t due_time(const struct presence *presence, const struct attendee *attendee)
{
	uint64_t seconds = attendee->present ? presence->state->settings.presence_grace_seconds
					     : presence->state->settings.implicit_host_ttl_seconds;

	return attendee->node_slots ? UINT64_MAX : attendee->last_seen + seconds * 1000;
}

static void forget(struct presence *presence, struct attendee *attendee)
{
	presence_drop_implicit(presence, attendee_nqn(attendee), &attendee->ip);
	STATE_WRITE(presence->state, "DELETE FROM presence WHERE nqn = ? AND ip = ?",
		    DB_TEXT(attendee_nqn(attendee)), DB_IP(&attendee->ip));
	if (attendee->eids.len)
		STATE_WRITE(presence->state, "DELETE FROM entities WHERE nqn = ? AND ip = ?",
			    DB_TEXT(attendee_nqn(attendee)), DB_IP(&attendee->ip));
	destroy(presence, attendee);
}

/* Stores the attendee, or frees it if there is nothing to remember. */
static void settle(struct presence *presence, struct attendee *attendee)
{
	if (!attendee->present && !has_registered(presence, attendee) &&
	    !host_entry(presence, attendee_nqn(attendee), &attendee->ip, true)) {
		forget(presence, attendee);
		return;
	}
#define VALUES                                                                                     \
	DB_TEXT(attendee_nqn(attendee)), DB_IP(&attendee->ip), DB_IP(&attendee->dialled),          \
		DB_INT(attendee->node_slots), DB_INT(attendee->present),                           \
		DB_INT(attendee->registered), DB_INT(attendee->last_seen)
	if (presence->state->old.audit_by_count)
		STATE_WRITE(presence->state, "REPLACE INTO presence VALUES (?, ?, ?, ?, ?, ?, ?)",
			    VALUES);
	else
		STATE_WRITE(presence->state,
			    "REPLACE INTO presence VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", VALUES,
			    DB_INT(attendee->connected_ms), DB_INT(attendee->seen_ms));
	state_expect(presence->state, due_time(presence, attendee));
}

static bool speaks_for(const struct attendee *attendee, const char *eid)
{
	for (struct reader in = reader_of_buf(&attendee->eids); reader_more(&in);)
		if (strcmp(reader_str(&in), eid) == 0)
			return true;
	return !attendee->eids.len || attendee->eids.len > EIDS_BYTES_MAX;
}

static bool is_spoken_for(const struct presence *presence, const struct entry *entry)
{
	INDEX_EACH_KEY (link, &presence->present, key_str(entry_owner(entry))) {
		const struct attendee *attendee = link->item;
		bool elsewhere = (entry->marks & MARK_PORT_LOCAL) && attendee->eids.len &&
				 !ip_equal(&attendee->ip, &entry->record->ip);

		if (record_kind(entry->record) == ENTRY_HOST ||
		    (!elsewhere && speaks_for(attendee, entry_eid(entry))))
			return true;
	}
	return false;
}

static bool is_hosts_own_address(const struct entry *entry)
{
	return entry->source == SOURCE_HOST && entry->record->ip.family != IP_NONE &&
	       !(entry->marks & MARK_UNPROVEN);
}

/* Sets the NCC of what the attendee's NQN has registered, after a change to the attendee. */
static void review(struct presence *presence, const struct attendee *attendee)
{
	struct registry *registry = presence->registry;
	struct key nqn = key_str(attendee_nqn(attendee));
	size_t count = index_count(&presence->present, nqn);
	bool by_entity = !presence->state->old.ncc_by_nqn;

	/* By NQN, all follow the NQN's first arrival and its last departure. */
	if (!by_entity && count != (size_t)attendee->present)
		return;
	INDEX_EACH_KEY (link, &registry->by_owner, nqn) {
		struct entry *entry = link->item;

		if (entry->ddc)
			continue;
		if (by_entity && !is_hosts_own_address(entry))
			registry_set_ncc(registry, entry, !is_spoken_for(presence, entry));
		else if (!by_entity || ip_equal(&entry->record->ip, &attendee->ip))
			registry_set_ncc(registry, entry, !attendee->present);
	}
}

static void set_present(struct presence *presence, struct attendee *attendee, bool present)
{
	struct index *all = &presence->present;
	struct key nqn = key_str(attendee_nqn(attendee));

	if (attendee->present == present)
		return;
	attendee->present = present;
	if (present)
		index_add(all, &attendee->while_present, attendee, nqn);
	else
		index_remove(all, &attendee->while_present);

	struct entry *implicit = host_entry(presence, attendee_nqn(attendee), &attendee->ip, true);
	if (implicit)
		registry_set_ncc(presence->registry, implicit, !present);
	review(presence, attendee);
}

static void add_implicit(struct presence *presence, const struct attendee *attendee,
			 const uint8_t *hostid)
{
	static const struct registrant nobody = {SOURCE_IMPLICIT, "", "", "", ""};
	struct record_draft draft;

	record_draft_init(&draft);
	draft.fields.trtype = TRTYPE_TCP;
	text_copy(draft.nqn, sizeof(draft.nqn), attendee_nqn(attendee));
	record_draft_address(&draft, &attendee->ip);
	record_draft_attribute(&draft, ATTRIBUTE_HOSTID, hostid, HOSTID_SIZE);

	struct record *record = record_new(&draft.fields);
	registry_add(presence->registry, &nobody, record, !attendee->present);
	record_unref(record);
}

static uint64_t date_of(const struct presence *presence)
{
	return presence->state->old.audit_by_count ? 0 : presence->state->wall_ms;
}

static void leave(struct presence *presence, struct attendee *attendee, uint16_t node_bit,
		  enum presence_event event)
{
	if (!attendee || !(attendee->node_slots & node_bit))
		return;
	attendee->node_slots &= (uint16_t)~node_bit;
	attendee->seen_ms = date_of(presence);
	/* It may have been on another node meanwhile, and then its grace counts from there. */
	uint64_t grace = presence->state->settings.presence_grace_seconds * 1000ULL;
	if (event == PRESENCE_LEFT)
		attendee->last_seen = presence->state->counters.clock;
	else if (!attendee->node_slots &&
		 presence->state->counters.clock >= attendee->last_seen + grace)
		set_present(presence, attendee, false);
	if (!attendee->present)
		attendee->last_seen = presence->state->counters.clock;
	settle(presence, attendee);
}

static struct attendee *sight(struct presence *presence, uint16_t node_bit,
			      const struct presence_report *report)
{
	struct attendee *attendee = obtain(presence, report->nqn, &report->ip);

	attendee->dialled = report->dialled;
	attendee->last_seen = presence->state->counters.clock;
	attendee->seen_ms = date_of(presence);
	if (report->event == PRESENCE_ARRIVED) {
		if (!attendee->node_slots)
			attendee->connected_ms = attendee->seen_ms;
		attendee->node_slots |= node_bit;
		attendee->lost_slots &= (uint16_t)~node_bit;
		set_present(presence, attendee, true);
	}
	if (report->hostid && lacks_entry(presence, report->nqn, &report->ip))
		add_implicit(presence, attendee, report->hostid);
	return attendee;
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
static void note_eid(struct presence *presence, struct attendee *attendee, const char *eid,
		     bool afresh)
{
	struct buf eids = {0};

	if (!afresh && attendee->eids.len && speaks_for(attendee, eid))
		return;
	if (!afresh)
		buf_append(&eids, attendee->eids.data, attendee->eids.len);
	buf_str(&eids, eid);
	if (buf_equal(&eids, &attendee->eids)) {
		buf_free(&eids);
		return;
	}
	buf_free(&attendee->eids);
	attendee->eids = eids;
	STATE_WRITE(presence->state, "REPLACE INTO entities VALUES (?, ?, ?)",
		    DB_TEXT(attendee_nqn(attendee)), DB_IP(&attendee->ip),
		    DB_BLOB(eids.data, eids.len));
	review(presence, attendee);
}

void presence_registering(struct presence *presence, uint64_t node,
			  const struct presence_report *sender, const char *eid, bool afresh)
{
	uint16_t node_bit = nodes_bit(presence->nodes, node);
	struct attendee *attendee = obtain(presence, sender->nqn, &sender->ip);

	presence_drop_implicit(presence, sender->nqn, &sender->ip);
	if (eid && !presence->state->old.ncc_by_nqn)
		note_eid(presence, attendee, eid, afresh && !(attendee->node_slots & ~node_bit));
	if (attendee->registered && (attendee->node_slots & node_bit))
		return;
	sight(presence, node_bit, sender);
	attendee->registered = true;
	settle(presence, attendee);
}

bool presence_is_connected(const struct presence *presence, const char *nqn)
{
	INDEX_EACH_KEY (link, &presence->present, key_str(nqn))
		if (((const struct attendee *)link->item)->node_slots)
			return true;
	return false;
}

void presence_drop_implicit(struct presence *presence, const char *nqn, const struct ip *ip)
{
	struct entry *entry = host_entry(presence, nqn, ip, true);

	if (entry)
		registry_remove(presence->registry, entry);
}

static void lose(struct presence *presence, struct attendee *attendee, uint16_t node_bit,
		 enum presence_event event)
{
	attendee->lost_slots |= attendee->node_slots & node_bit;
	leave(presence, attendee, node_bit, event);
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
		if (((struct attendee *)link->item)->node_slots & ~node_bit)
			lose(presence, link->item, node_bit, PRESENCE_LOST);
		fiber_yield();
	}
	presence_drop_node(presence, node_bit, PRESENCE_LOST);
}

struct expiry {
	uint64_t due;
	struct attendee *attendee;
};

static int order_expiries(const void *a, const void *b)
{
	return ORDER_OF(((const struct expiry *)a)->due, ((const struct expiry *)b)->due);
}

static void expire(struct presence *presence, struct attendee *attendee)
{
	if (attendee->present) {
		set_present(presence, attendee, false);
		settle(presence, attendee);
	} else {
		forget(presence, attendee);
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
			expire(presence, all[i].attendee);
		else
			state_expect(presence->state, all[i].due);
	buf_free(&found);
}

static void load_eids(struct presence *presence)
{
	sqlite3_stmt *rows = db_query(&presence->state->db, "SELECT * FROM entities", NULL);

	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 1);
		struct attendee *attendee = presence_find(presence, db_text(rows, 0), &ip);

		if (attendee)
			db_copy_blob(rows, 2, &attendee->eids);
	}
}

void presence_load(struct presence *presence)
{
	sqlite3_stmt *rows = db_query(&presence->state->db, "SELECT * FROM presence", NULL);

	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		presence->losses[slot] = presence->state->counters.revision;
	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 1);
		struct attendee *attendee = obtain(presence, db_text(rows, 0), &ip);

		attendee->dialled = db_ip(rows, 2);
		attendee->node_slots = (uint16_t)db_int(rows, 3);
		attendee->present = db_int(rows, 4);
		attendee->registered = db_int(rows, 5);
		attendee->last_seen = db_int(rows, 6);
		attendee->connected_ms = db_int(rows, 7);
		attendee->seen_ms = db_int(rows, 8);
		if (attendee->present)
			index_add(&presence->present, &attendee->while_present, attendee,
				  key_str(attendee_nqn(attendee)));
	}
	load_eids(presence);
}

void presence_free(struct presence *presence)
{
	INDEX_EACH (link, &presence->by_key)
		destroy(presence, link->item);
}
