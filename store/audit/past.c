#include "store/audit/past.h"

#include <xxhash.h>

#include "common/fiber.h"

#define ROWS_AT_ONCE 200
/* Beyond this, what was collected is given up, and the period starts later. */
#define BYTES_MAX (128 * MIB)
#define PORT_BYTES 640
#define ZONE_BYTES 160

/* In arrays that are sorted by key. */
struct pair {
	uint64_t key, value;
};

struct zone_trace {
	uint64_t changed; /* the last record that named it */
	struct index_link by_key;
};

/* A way through one zone log. */
struct reading {
	uint64_t until;
	struct vec blocks;
	char originator[NQN_SIZE], group[ZONEGROUP_NAME_MAX + 1];
	bool trusted, counts;
};

static int order_pairs(const void *a, const void *b)
{
	return ORDER_OF(((const struct pair *)a)->key, ((const struct pair *)b)->key);
}

static uint64_t look_up(const struct buf *pairs, uint64_t key)
{
	const struct pair *found = pairs->len ? bsearch(&(struct pair){key}, pairs->data,
							pairs->len / sizeof(struct pair),
							sizeof(struct pair), order_pairs)
					      : NULL;

	return found ? found->value : 0;
}

uint64_t past_time_of(const struct past *past, uint64_t record)
{
	return look_up(&past->times, record);
}

bool past_names_host(const struct past_question *question, const struct member *member)
{
	bool seen = false;

	if (member->role != ROLE_HOST || !question->host)
		return member->role == ROLE_HOST;
	if (member->nqn[0] && strcmp(member->nqn, question->host) != 0)
		return false;
	for (size_t i = 0; i < question->addresses.count; i++) {
		const struct host_address *address = &question->addresses.items[i];

		if (member_matches_host(member, question->host, &address->ip))
			return true;
		seen |= address->evidence > EVIDENCE_ZONED;
	}
	return member->nqn[0] && !seen;
}

static bool may_name_subsystem(const struct past_question *question, const struct member *member)
{
	return member->role == ROLE_SUBSYSTEM && (!question->subsystem || !member->nqn[0] ||
						  strcmp(member->nqn, question->subsystem) == 0);
}

/* The roles, as bits, of the members that the question is about. */
static unsigned roles_in(const struct past *past, struct reader members)
{
	unsigned roles = 0;

	for (struct member it; packed_next_member(&members, &it, NULL);)
		if (past_names_host(&past->question, &it) ||
		    may_name_subsystem(&past->question, &it))
			roles |= it.role;
	return roles;
}

static struct past_part *new_part(struct past *past)
{
	struct past_part *part = mem_alloc(sizeof(*part));

	vec_push(&past->parts, part);
	return part;
}

static struct past_part *keep_part(struct past *past, struct reader members)
{
	struct past_part *part = new_part(past);
	struct reader field;
	struct member it;

	while (packed_next_member(&members, &it, &field))
		if (past_names_host(&past->question, &it) ||
		    may_name_subsystem(&past->question, &it))
			packed_write_field(&part->fields, field.at, field.left);
	for (members = reader_of_buf(&part->fields); packed_next_member(&members, &it, NULL);)
		buf_append(it.role == ROLE_HOST ? &part->hosts : &part->subsystems, &it,
			   sizeof(it));
	past->bytes += part->fields.capacity + part->hosts.capacity + part->subsystems.capacity;
	return part;
}

/* Returns when the version began that the record until replaces. */
static uint64_t trace_zone(struct past *past, const struct reading *reading,
			   const struct zone_item *item)
{
	const char *texts[] = {reading->originator, reading->group, item->name ? item->name : ""};
	uint64_t key = item->ordinal, from;

	for (size_t i = 0; i < ARRAY_LEN(texts) && item->kind == ZONE_ITEM_ZONE; i++)
		key = XXH3_64bits_withSeed(texts[i], strlen(texts[i]), key);

	struct zone_trace *trace = index_find(&past->zones_by_key, KEY_OF(key));
	from = trace ? trace->changed : 0;
	if (reading->until == PAST_STILL)
		return from;
	if (!trace) {
		trace = mem_alloc(sizeof(*trace));
		index_add(&past->zones_by_key, &trace->by_key, trace, KEY_OF(key));
		past->bytes += ZONE_BYTES;
	}
	trace->changed = reading->until;
	return from;
}

static struct zone_version *new_zone(struct past *past, struct period period,
				     const char *originator, const char *group, const char *name)
{
	size_t size = strlen(originator) + strlen(group) + strlen(name) + 3;
	struct zone_version *zone = mem_alloc(sizeof(*zone) + size);
	char *first = (char *)(zone + 1), *second = stpcpy(first, originator) + 1,
	     *third = stpcpy(second, group) + 1;

	stpcpy(third, name);
	*zone = (struct zone_version){period, first, second, third};
	vec_push(&past->zones, zone);
	past->bytes += size + ZONE_BYTES;
	return zone;
}

static void take_zone(struct past *past, const struct reading *reading,
		      const struct zone_item *item, struct period period)
{
	unsigned roles = roles_in(past, item->members);
	struct reader in;

	for (in = item->aliases; reader_more(&in);) {
		reader_str(&in);

		const struct past_part *block = reading->blocks.items[reader_u32(&in)];
		roles |= (block->hosts.len ? ROLE_HOST : 0) |
			 (block->subsystems.len ? ROLE_SUBSYSTEM : 0);
	}
	if (roles != (ROLE_HOST | ROLE_SUBSYSTEM))
		return;

	struct zone_version *zone =
		new_zone(past, period, reading->originator, reading->group, item->name);
	zone->trusted = reading->trusted;
	vec_push(&zone->parts, keep_part(past, item->members));
	for (in = item->aliases; reader_more(&in);) {
		json_object_set_new_nocheck(past->aliases, reader_str(&in), json_true());
		vec_push(&zone->parts, reading->blocks.items[reader_u32(&in)]);
	}
}

static void enter_group(const struct past *past, struct reading *reading,
			const struct zone_item *item)
{
	const struct active_zones *zones = &past->views->zones;
	struct moment now = state_now(past->views->state);
	struct group group = {0};

	stpcpy(reading->group, item->name);
	stpcpy(reading->originator, item->originator);
	stpcpy(group.originator, item->originator);
	reading->trusted = active_zones_trusts(zones, now, &group);
	reading->counts = active_zones_group_counts(zones, now, &group);
}

static void read_zones(struct past *past, struct reading *reading, struct reader in)
{
	for (struct zone_item item; zone_log_next(&in, &item); fiber_yield()) {
		if (item.kind == ZONE_ITEM_GROUP) {
			enter_group(past, reading, &item);
			continue;
		}
		if (item.kind == ZONE_ITEM_BLOCK) {
			vec_push(&reading->blocks, keep_part(past, item.members));
			continue;
		}

		struct period period = {trace_zone(past, reading, &item), reading->until};
		if (period.from > past->last || period.from == period.until)
			continue;
		if (item.kind == ZONE_ITEM_SWITCH && !item.existed)
			new_zone(past, period, "", "", "")->trusted = true;
		else if (item.kind == ZONE_ITEM_ZONE && item.existed && reading->counts)
			take_zone(past, reading, &item, period);
	}
}

/* NULL if the version begins after the question's time, or is there already. */
static struct port_version *new_port(struct past *past, uint64_t id, uint64_t until)
{
	const struct index_link *first = index_first(&past->ports_by_id, KEY_OF(id));
	const struct port_version *earlier = first ? first->prev->item : NULL;
	uint64_t from = earlier ? earlier->period.until : look_up(&past->additions, id);

	if (from > past->last || from == PAST_STILL)
		return NULL;

	struct port_version *port = mem_alloc(sizeof(*port));
	*port = (struct port_version){id, {from, until}, earlier ? earlier->last_step : STEP_ADDED};
	index_add(&past->ports_by_id, &port->by_id, port, KEY_OF(id));
	past->bytes += PORT_BYTES;
	return port;
}

/* Takes record. */
static void describe_port(struct past *past, struct port_version *port, uint8_t flags,
			  const char *owner, struct record *record)
{
	port->flags = flags;
	port->record = record;
	port->owner = mem_strdup(owner);
	if (past->question.subsystem && strcmp(record->nqn, past->question.subsystem) != 0)
		return;
	vec_push(&past->ports, port);
	index_add(&past->ports_by_nqn, &port->by_nqn, port, key_str(record->nqn));
	index_add(&past->ports_by_ip, &port->by_ip, port, KEY_OF(record->ip));
}

static void read_entries(struct past *past, uint64_t record, struct reader in)
{
	for (struct port_change change; entry_log_next(&in, &change); fiber_yield()) {
		if (!change.before.flags) {
			buf_append(&past->additions, &(struct pair){change.id, record},
				   sizeof(struct pair));
			past->bytes += sizeof(struct pair);
			continue;
		}

		struct port_version *port = new_port(past, change.id, record);
		if (!port)
			continue;
		port->last_step = entry_log_step(&change);
		describe_port(past, port, change.before.flags, change.before.owner,
			      record_read(&change.before.record));
	}
}

static void start_over(struct past *past, uint64_t time_ms)
{
	struct past next = {past->views, past->question, .cut_ms = time_ms};

	past_free(past);
	*past = next;
	past->aliases = json_object();
}

static void read_record(struct past *past, sqlite3_stmt *row)
{
	struct reading reading = {db_int(row, 0)};
	uint64_t time = db_int(row, 1);

	buf_append(&past->times, &(struct pair){reading.until, time}, sizeof(struct pair));
	if (time < past->question.until_ms)
		past->last = reading.until;
	read_entries(past, reading.until, db_blob(row, 2));
	read_zones(past, &reading, db_blob(row, 3));
	vec_free(&reading.blocks);
	if (past->bytes > BYTES_MAX)
		start_over(past, time);
}

/* It ends at the newest record, and lets nothing pass after that. */
static void read_log(struct past *past)
{
	const struct past_question *question = &past->question;
	uint64_t id = 0;
	bool begun = false;

	for (size_t count = ROWS_AT_ONCE; count == ROWS_AT_ONCE && !fiber_is_cancelled();) {
		if (question->pass)
			question->pass(question->context);

		sqlite3_stmt *rows =
			DB_QUERY(&past->views->state->db,
				 "SELECT record, changed, entries, zones FROM audit_changes"
				 " WHERE record > ? ORDER BY record LIMIT ?",
				 DB_INT(id), DB_INT(ROWS_AT_ONCE));
		for (count = 0; db_next(rows); count++) {
			id = db_int(rows, 0);
			begun |= db_int(rows, 1) >= question->since_ms;
			if (begun)
				read_record(past, rows);
		}
	}
}

static void add_present_zones(struct past *past)
{
	struct reading reading = {PAST_STILL};
	struct zone_log log = {0};

	zone_log_switch(&log, past->views->state->settings.zoning_enabled);
	read_zones(past, &reading, reader_of_buf(&log.bytes));
	INDEX_EACH (link, &past->views->zonedb->by_name) {
		const struct group *group = link->item;

		log.bytes.len = 0;
		zone_log_group(&log, group->originator, group->name);
		INDEX_EACH (zone, &group->zones[ZONE_DB_ACTIVE].by_name) {
			zone_log_zone(&log, zone->item, zone->item);
			read_zones(past, &reading, reader_of_buf(&log.bytes));
			log.bytes.len = 0;
		}
	}
	zone_log_free(&log);
	vec_free(&reading.blocks);
}

static void add_present_port(struct past *past, const struct entry *entry)
{
	struct port_version *port = new_port(past, entry->id, PAST_STILL);

	if (port)
		describe_port(past, port, entry_log_flags(&past->views->state->settings, entry),
			      entry_owner(entry), record_ref(entry->record));
	fiber_yield();
}

static void add_present_ports(struct past *past)
{
	const struct registry *registry = past->views->registry;
	bool all = false;

	if (past->question.subsystem) {
		INDEX_EACH_KEY (link, &registry->by_nqn[ENTRY_SUBSYSTEM],
				key_str(past->question.subsystem))
			add_present_port(past, link->item);
		return;
	}
	VEC_EACH (const struct zone_version *, zone, &past->zones)
		all |= !zone->parts.len;
	if (all)
		INDEX_EACH (link, &registry->by_nqn[ENTRY_SUBSYSTEM])
			add_present_port(past, link->item);
	for (size_t i = 0; i < past->zones.len && !all; i++)
		VEC_EACH (struct past_part *, part,
			  &((struct zone_version *)past->zones.items[i])->parts) {
			const struct member *members = (const struct member *)part->subsystems.data;

			for (size_t k = 0;
			     !part->has_ports && k < part->subsystems.len / sizeof(*members); k++)
				for (const struct index_link *link = active_zones_candidates(
					     &past->views->zones, &members[k]);
				     link; link = link->next)
					add_present_port(past, link->item);
			part->has_ports = true;
		}
}

void past_collect(struct past *past, struct views *views, const struct past_question *question)
{
	*past = (struct past){views, *question, .aliases = json_object()};
	read_log(past);
	add_present_zones(past);
	add_present_ports(past);
}

void past_free(struct past *past)
{
	VEC_EACH (struct zone_version *, zone, &past->zones) {
		vec_free(&zone->parts);
		free(zone);
	}
	VEC_EACH (struct past_part *, part, &past->parts) {
		buf_free(&part->fields);
		buf_free(&part->hosts);
		buf_free(&part->subsystems);
		free(part);
	}
	INDEX_EACH (link, &past->ports_by_id) {
		struct port_version *port = link->item;

		index_remove(&past->ports_by_id, &port->by_id);
		index_remove(&past->ports_by_nqn, &port->by_nqn);
		index_remove(&past->ports_by_ip, &port->by_ip);
		record_unref(port->record);
		free(port->owner);
		free(port);
		fiber_yield();
	}
	INDEX_EACH (link, &past->zones_by_key) {
		void *trace = link->item;

		index_remove(&past->zones_by_key, link);
		free(trace);
	}
	vec_free(&past->zones);
	vec_free(&past->ports);
	vec_free(&past->parts);
	buf_free(&past->times);
	buf_free(&past->additions);
	json_decref(past->aliases);
}
