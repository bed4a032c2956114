#include "store/registry/presence.h"

#include "common/text.h"
#include "store/model.h"

/* A host that only visits has its age renewed this many times per lifetime, not at every visit. */
#define RENEWALS_PER_TTL 4

struct peer *presence_find(const struct model *model, const char *nqn, const struct ip *ip)
{
	struct host_key room;

	return index_find(&model->presence.by_key, host_key(&room, nqn, ip));
}

static struct peer *obtain(struct model *model, const char *nqn, const struct ip *ip)
{
	struct presence *presence = &model->presence;
	struct peer *peer = presence_find(model, nqn, ip);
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
	free(peer);
}

/* The entry of a host at an address: its implicit one, or else any registered one. */
static struct entry *host_entry(struct model *model, const char *nqn, const struct ip *ip,
				bool implicit)
{
	char traddr[IP_TEXT_SIZE];
	struct record path = {
		.trtype = TRTYPE_TCP, .nqn = nqn, .traddr = ip_format(ip, traddr), .trsvcid = ""};

	for (struct index_link *link = registry_at_path(&model->registry, &path); link;
	     link = link->next)
		if ((((struct entry *)link->item)->source == SOURCE_IMPLICIT) == implicit)
			return link->item;
	return NULL;
}

static bool has_registered(const struct model *model, const struct peer *peer)
{
	return peer && peer->registered &&
	       index_first(&model->registry.by_owner, key_str(peer_nqn(peer)));
}

static bool lacks_entry(struct model *model, const char *nqn, const struct ip *ip)
{
	return model->registry.implicit_count < model->settings.max_implicit_hosts &&
	       !has_registered(model, presence_find(model, nqn, ip)) &&
	       !host_entry(model, nqn, ip, true) && !host_entry(model, nqn, ip, false);
}

bool presence_visit_matters(struct model *model, const char *nqn, const struct ip *ip, uint64_t now)
{
	const struct peer *peer = presence_find(model, nqn, ip);
	uint64_t renewal = model->settings.implicit_host_ttl_seconds * 1000ULL / RENEWALS_PER_TTL;

	return lacks_entry(model, nqn, ip) ||
	       (peer && !peer->present && now >= peer->last_seen + renewal);
}

static uint64_t due_time(const struct model *model, const struct peer *peer)
{
	uint64_t seconds = peer->present ? model->settings.presence_grace_seconds
					 : model->settings.implicit_host_ttl_seconds;

	return peer->node_slots ? UINT64_MAX : peer->last_seen + seconds * 1000;
}

static void forget(struct model *model, struct peer *peer)
{
	presence_drop_implicit(model, peer_nqn(peer), &peer->ip);
	DB_RUN(&model->db, "DELETE FROM presence WHERE nqn = ? AND ip = ?", DB_TEXT(peer_nqn(peer)),
	       DB_IP(&peer->ip));
	destroy(&model->presence, peer);
}

/* Stores the peer, or frees it if there is nothing to remember. */
static void settle(struct model *model, struct peer *peer)
{
	if (!peer->present && !has_registered(model, peer) &&
	    !host_entry(model, peer_nqn(peer), &peer->ip, true)) {
		forget(model, peer);
		return;
	}
	DB_RUN(&model->db, "REPLACE INTO presence VALUES (?, ?, ?, ?, ?, ?, ?)",
	       DB_TEXT(peer_nqn(peer)), DB_IP(&peer->ip), DB_IP(&peer->dialled),
	       DB_INT(peer->node_slots), DB_INT(peer->present), DB_INT(peer->registered),
	       DB_INT(peer->last_seen));
	model_expect(model, due_time(model, peer));
}

static void set_present(struct model *model, struct peer *peer, bool present)
{
	struct index *all = &model->presence.present;
	struct key nqn = key_str(peer_nqn(peer));

	if (peer->present == present)
		return;
	peer->present = present;
	if (present)
		index_add(all, &peer->while_present, peer, nqn);
	else
		index_remove(all, &peer->while_present);

	struct entry *implicit = host_entry(model, peer_nqn(peer), &peer->ip, true);
	if (implicit)
		registry_set_ncc(model, implicit, !present);
	/* What an NQN registered follows its first arrival and its last departure. */
	if (index_count(all, nqn) == (size_t)present)
		INDEX_EACH_KEY (link, &model->registry.by_owner, nqn)
			if (!((struct entry *)link->item)->ddc)
				registry_set_ncc(model, link->item, !present);
}

static void add_implicit(struct model *model, const struct peer *peer, const uint8_t *hostid)
{
	static const struct registrant nobody = {SOURCE_IMPLICIT, "", "", "", ""};
	struct record_draft draft;

	record_draft_init(&draft);
	draft.fields.trtype = TRTYPE_TCP;
	text_copy(draft.nqn, sizeof(draft.nqn), peer_nqn(peer));
	record_draft_address(&draft, &peer->ip);
	record_draft_attribute(&draft, ATTRIBUTE_HOSTID, hostid, HOSTID_SIZE);

	struct record *record = record_new(&draft.fields);
	registry_add(model, &nobody, record, !peer->present);
	record_unref(record);
}

static void leave(struct model *model, struct peer *peer, uint16_t node_bit,
		  enum presence_event event)
{
	if (!peer || !(peer->node_slots & node_bit))
		return;
	peer->node_slots &= (uint16_t)~node_bit;
	/* It may have been on another node meanwhile, and then its grace counts from there. */
	uint64_t grace = model->settings.presence_grace_seconds * 1000ULL;
	if (event == PRESENCE_LEFT)
		peer->last_seen = model->counters.clock;
	else if (!peer->node_slots && model->counters.clock >= peer->last_seen + grace)
		set_present(model, peer, false);
	if (!peer->present)
		peer->last_seen = model->counters.clock;
	settle(model, peer);
}

static struct peer *sight(struct model *model, uint16_t node_bit,
			  const struct presence_report *report)
{
	struct peer *peer = obtain(model, report->nqn, &report->ip);

	peer->dialled = report->dialled;
	peer->last_seen = model->counters.clock;
	if (report->event == PRESENCE_ARRIVED) {
		peer->node_slots |= node_bit;
		set_present(model, peer, true);
	}
	if (report->hostid && lacks_entry(model, report->nqn, &report->ip))
		add_implicit(model, peer, report->hostid);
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

bool presence_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	uint16_t node_bit = nodes_bit(&model->nodes, reader_u64(&command->body));
	struct presence_report report;

	if (!node_bit)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "no such node");
	while (read_report(&command->body, &report)) {
		if (report.event == PRESENCE_ARRIVED || report.event == PRESENCE_VISITED)
			settle(model, sight(model, node_bit, &report));
		else
			leave(model, presence_find(model, report.nqn, &report.ip), node_bit,
			      report.event);
	}
	return true;
}

void presence_registering(struct model *model, uint64_t node, const struct presence_report *sender)
{
	uint16_t node_bit = nodes_bit(&model->nodes, node);
	struct peer *peer = presence_find(model, sender->nqn, &sender->ip);

	presence_drop_implicit(model, sender->nqn, &sender->ip);
	if (peer && peer->registered && (peer->node_slots & node_bit))
		return;
	peer = sight(model, node_bit, sender);
	peer->registered = true;
	settle(model, peer);
}

void presence_drop_implicit(struct model *model, const char *nqn, const struct ip *ip)
{
	struct entry *entry = host_entry(model, nqn, ip, true);

	if (entry)
		registry_remove(model, entry);
}

void presence_drop_node(struct model *model, uint16_t node_bit, enum presence_event event)
{
	INDEX_EACH (link, &model->presence.by_key)
		leave(model, link->item, node_bit, event);
}

void presence_expire(struct model *model)
{
	INDEX_EACH (link, &model->presence.by_key) {
		struct peer *peer = link->item;
		uint64_t due = due_time(model, peer);

		if (due > model->counters.clock) {
			model_expect(model, due);
		} else if (peer->present) {
			set_present(model, peer, false);
			settle(model, peer);
		} else {
			forget(model, peer);
		}
	}
}

void presence_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM presence", NULL);

	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 1);
		struct peer *peer = obtain(model, db_text(rows, 0), &ip);

		peer->dialled = db_ip(rows, 2);
		peer->node_slots = (uint16_t)db_int(rows, 3);
		peer->present = db_int(rows, 4);
		peer->registered = db_int(rows, 5);
		peer->last_seen = db_int(rows, 6);
		if (peer->present)
			index_add(&model->presence.present, &peer->while_present, peer,
				  key_str(peer_nqn(peer)));
	}
}

void presence_free(struct model *model)
{
	INDEX_EACH (link, &model->presence.by_key)
		destroy(&model->presence, link->item);
}
