#include "store/registry/registry.h"

#include "store/registry/drains.h"
#include "store/registry/entry_log.h"
#include "store/state/audit.h"

/* Ids are handed out in a row and seldom looked up, so a key for each would be waste. */
#define IDS_PER_KEY 8

const struct json_word entry_sources[] = {
	{"host", SOURCE_HOST},
	{"ddc", SOURCE_DDC},
	{"cdc", SOURCE_CDC},
	{"admin", SOURCE_ADMIN},
	{"implicit", SOURCE_IMPLICIT},
	{"pull", SOURCE_PULL},
	{NULL, 0},
};

void registry_path_key(struct buf *out, const struct record *record)
{
	buf_u8(out, (uint8_t)record_kind(record));
	buf_u8(out, record->trtype);
	buf_str(out, record->nqn);
	buf_str(out, record->traddr);
	buf_str(out, record->trsvcid);
}

struct index_link *registry_at_path(const struct registry *registry, const struct record *record)
{
	struct buf key = {0};

	registry_path_key(&key, record);
	struct index_link *first = index_first(&registry->by_path, (struct key){key.data, key.len});
	buf_free(&key);
	return first;
}

/* TP8010 5.16.1.23 allows a port one entry for a controller id, whatever its TSAS. */
bool registry_are_twins(const struct registry *registry, const struct entry *a,
			const struct entry *b)
{
	const struct record *left = a->record, *right = b->record;

	if (a->by_path.bucket != b->by_path.bucket)
		return false;
	if (registry->state->old.pages_unchecked)
		return record_is_twin(left, right);
	return left->subtype == right->subtype && left->cntlid == right->cntlid &&
	       record_protocol(left) == record_protocol(right);
}

int registry_order(const void *a, const void *b)
{
	return ORDER_OF(((const struct entry *)a)->id, ((const struct entry *)b)->id);
}

struct entry *registry_find(const struct registry *registry, uint64_t id)
{
	uint64_t run = id / IDS_PER_KEY;

	INDEX_EACH_KEY (link, &registry->by_id, KEY_OF(run)) {
		struct entry *entry = link->item;

		if (entry->id == id && !entry->lifetime.until)
			return entry;
	}
	return NULL;
}

struct list *registry_after(struct registry *registry, enum entry_kind kind, uint64_t id)
{
	struct entry *entry = registry_find(registry, id);

	if (entry && record_kind(entry->record) == kind)
		return entry->order.next;
	LIST_EACH (node, &registry->entries[kind])
		if (CONTAINER_OF(node, struct entry, order)->id > id)
			return node;
	return &registry->entries[kind];
}

static struct key holder_key(struct buf *room, const char *owner, const struct ip *ip)
{
	buf_append(room, ip, sizeof(*ip));
	buf_str(room, owner);
	return (struct key){room->data, room->len};
}

bool registry_holds(const struct registry *registry, const char *owner, const struct ip *ip)
{
	struct buf room = {0};
	const struct index_link *link =
		index_first(&registry->by_holder, holder_key(&room, owner, ip));

	buf_free(&room);
	while (link && ((const struct entry *)link->item)->lifetime.until)
		link = link->next;
	return link != NULL;
}

/* After the entry's record or marks have changed. */
static void link_holder(struct registry *registry, struct entry *entry)
{
	struct buf room = {0};

	index_remove(&registry->by_holder, &entry->by_holder);
	if (entry->by_owner.bucket && record_kind(entry->record) == ENTRY_SUBSYSTEM &&
	    !(entry->marks & MARK_UNPROVEN))
		index_add(&registry->by_holder, &entry->by_holder, entry,
			  holder_key(&room, entry_owner(entry), &entry->record->ip));
	buf_free(&room);
}

static void link_record(struct registry *registry, struct entry *entry, struct record *record)
{
	enum entry_kind kind = record_kind(record);
	struct buf path = {0};

	entry->record = record_ref(record);
	registry_path_key(&path, record);
	index_add(&registry->by_path, &entry->by_path, entry, (struct key){path.data, path.len});
	buf_free(&path);
	index_add(&registry->by_nqn[kind], &entry->by_nqn, entry, key_str(record->nqn));
	if (record->ip.family != IP_NONE)
		index_add(&registry->by_ip[kind], &entry->by_ip, entry, KEY_OF(record->ip));
}

static void unlink_record(struct registry *registry, struct entry *entry)
{
	enum entry_kind kind = record_kind(entry->record);

	index_remove(&registry->by_path, &entry->by_path);
	index_remove(&registry->by_nqn[kind], &entry->by_nqn);
	index_remove(&registry->by_ip[kind], &entry->by_ip);
	record_unref(entry->record);
}

static const char nameless[2];

static const char *copy_names(const struct registrant *by)
{
	if (!by->name[0] && !by->version[0])
		return nameless;

	char *both = mem_alloc(strlen(by->name) + strlen(by->version) + 2);
	stpcpy(stpcpy(both, by->name) + 1, by->version);
	return both;
}

static void free_names(struct entry *entry)
{
	if (entry->entity_name != nameless)
		free((char *)entry->entity_name);
}

static void describe(struct entry *entry, const struct registrant *by)
{
	/* by may borrow from the entry. */
	const char *names = copy_names(by);

	free_names(entry);
	entry->source = by->source;
	entry->marks = by->marks;
	entry->entity_name = names;
	entry->entity_version = names + strlen(names) + 1;
}

static struct entry *create(struct registry *registry, uint64_t id, const struct registrant *by,
			    struct record *record)
{
	struct entry *entry = mem_alloc(sizeof(*entry));
	uint64_t run = id / IDS_PER_KEY;

	entry->id = id;
	describe(entry, by);
	list_append(&registry->entries[record_kind(record)], &entry->order);
	index_add(&registry->by_id, &entry->by_id, entry, KEY_OF(run));
	if (by->eid[0])
		index_add(&registry->by_eid, &entry->by_eid, entry, key_str(by->eid));
	if (by->owner[0])
		index_add(&registry->by_owner, &entry->by_owner, entry, key_str(by->owner));
	entry->ddc = by->ddc;
	if (by->ddc)
		index_add(&registry->by_ddc, &entry->by_ddc, entry, KEY_OF(by->ddc));
	link_record(registry, entry, record);
	link_holder(registry, entry);
	return entry;
}

size_t registry_bulk_of(const struct record *record, const struct registrant *by)
{
	size_t bytes = record->attributes_len + strlen(by->name) + strlen(by->version);

	return MAX_OF(bytes, ENTRY_BYTES_PLAIN) - ENTRY_BYTES_PLAIN;
}

size_t registry_bulk_of_entry(const struct entry *entry)
{
	return registry_bulk_of(
		entry->record,
		&(struct registrant){.name = entry->entity_name, .version = entry->entity_version});
}

bool registry_check_bulk(const struct state *state, size_t all, size_t from, size_t to,
			 struct outcome *outcome)
{
	return state->old.bulk_unbounded || to <= from || all - from + to <= REGISTRY_BULK_MAX ||
	       REFUSE(outcome, OUTCOME_FULL,
		      "there is no more room for entries with over %d bytes of attributes and "
		      "names",
		      ENTRY_BYTES_PLAIN);
}

static void count_bulk(struct registry *registry, const struct entry *entry, int more)
{
	size_t bulk = registry_bulk_of_entry(entry);

	if (!bulk)
		return;
	stage_keep(registry->state, &registry->bulk_bytes);
	registry->bulk_bytes += (uint64_t)more * bulk;
}

static void count(struct registry *registry, const struct entry *entry, int more)
{
	uint64_t *counts[] = {&registry->counts[record_kind(entry->record)],
			      &registry->implicit_count};

	for (size_t i = 0; i < (entry->source == SOURCE_IMPLICIT ? 2U : 1U); i++) {
		stage_keep(registry->state, counts[i]);
		*counts[i] += (uint64_t)more;
	}
	count_bulk(registry, entry, more);
}

static void destroy(void *owner, void *object)
{
	struct registry *registry = owner;
	struct entry *entry = object;

	unlink_record(registry, entry);
	index_remove(&registry->by_id, &entry->by_id);
	index_remove(&registry->by_eid, &entry->by_eid);
	index_remove(&registry->by_owner, &entry->by_owner);
	index_remove(&registry->by_ddc, &entry->by_ddc);
	index_remove(&registry->by_holder, &entry->by_holder);
	list_remove(&entry->order);
	free_names(entry);
	free(entry);
}

static void save(struct registry *registry, const struct entry *entry)
{
	const struct record *it = entry->record;

	STATE_WRITE(registry->state,
		    "REPLACE INTO entries VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
		    DB_INT(entry->id), DB_TEXT(entry_sources[entry->source - 1].word),
		    DB_TEXT(entry_eid(entry)), DB_TEXT(entry_owner(entry)),
		    DB_TEXT(entry->entity_name), DB_TEXT(entry->entity_version), DB_INT(entry->ncc),
		    DB_INT(entry->ncc_since), DB_TEXT(it->nqn), DB_TEXT(it->traddr),
		    DB_TEXT(it->trsvcid), DB_INT(it->trtype), DB_INT(it->adrfam),
		    DB_INT(it->subtype), DB_INT(it->treq), DB_INT(it->portid), DB_INT(it->cntlid),
		    DB_INT(it->asqsz), DB_INT(it->eflags), DB_BLOB(it->tsas, it->tsas_len),
		    DB_BLOB(it->attributes, it->attributes_len), DB_INT(entry->ddc));
}

static void save_marks(struct registry *registry, uint64_t id, uint8_t before, uint8_t after)
{
	if (after != before && after)
		STATE_WRITE(registry->state, "REPLACE INTO standings VALUES (?, ?)", DB_INT(id),
			    DB_INT(after));
	else if (after != before)
		STATE_WRITE(registry->state, "DELETE FROM standings WHERE entry = ?", DB_INT(id));
}

static void load_marks(struct registry *registry)
{
	sqlite3_stmt *rows = db_query(&registry->state->db, "SELECT * FROM standings", NULL);

	while (db_next(rows)) {
		struct entry *entry = registry_find(registry, db_int(rows, 0));

		if (entry) {
			entry->marks = (uint8_t)db_int(rows, 1);
			link_holder(registry, entry);
		}
	}
}

static struct record *load_record(sqlite3_stmt *rows)
{
	struct reader tsas = db_blob(rows, 19), attributes = db_blob(rows, 20);

	return record_new(&(struct record){
		.nqn = db_text(rows, 8),
		.traddr = db_text(rows, 9),
		.trsvcid = db_text(rows, 10),
		.trtype = (uint8_t)db_int(rows, 11),
		.adrfam = (uint8_t)db_int(rows, 12),
		.subtype = (uint8_t)db_int(rows, 13),
		.treq = (uint8_t)db_int(rows, 14),
		.portid = (uint16_t)db_int(rows, 15),
		.cntlid = (uint16_t)db_int(rows, 16),
		.asqsz = (uint16_t)db_int(rows, 17),
		.eflags = (uint16_t)db_int(rows, 18),
		.tsas = tsas.at,
		.tsas_len = (uint16_t)MIN_OF(tsas.left, TSAS_SIZE),
		.attributes = attributes.at,
		.attributes_len = (uint16_t)MIN_OF(attributes.left, ATTRIBUTES_MAX),
	});
}

void registry_load(struct registry *registry)
{
	sqlite3_stmt *rows =
		db_query(&registry->state->db, "SELECT * FROM entries ORDER BY id", NULL);

	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++)
		list_init(&registry->entries[kind]);
	while (db_next(rows)) {
		struct record *record = load_record(rows);
		struct registrant by = {SOURCE_ADMIN,	  db_text(rows, 2), db_text(rows, 3),
					db_text(rows, 4), db_text(rows, 5), db_int(rows, 21)};

		for (const struct json_word *it = entry_sources; it->word; it++)
			if (strcmp(it->word, db_text(rows, 1)) == 0)
				by.source = it->value;
		struct entry *entry = create(registry, db_int(rows, 0), &by, record);
		entry->ncc = db_int(rows, 6);
		entry->ncc_since = db_int(rows, 7);
		count(registry, entry, 1);
		record_unref(record);
	}
	load_marks(registry);
	drains_load(registry);
}

void registry_free(struct registry *registry)
{
	INDEX_EACH (link, &registry->by_id)
		destroy(registry, link->item);
	drains_free(registry);
	buf_free(&registry->noted);
}

void registry_changed(const struct registry *registry, size_t position, struct vec *entries)
{
	stage_objects(registry->state, position, destroy, entries);
}

/* When an entry is due to be purged, or never. */
static uint64_t purge_time(const struct registry *registry, const struct entry *entry)
{
	uint64_t after = registry->state->settings.purge_after_seconds;

	if (!after || !entry->ncc || entry->lifetime.until || entry->source == SOURCE_IMPLICIT)
		return UINT64_MAX;
	return entry->ncc_since + after * 1000;
}

static uint8_t marks_for(const struct registry *registry, const struct registrant *by,
			 const struct record *record)
{
	return (by->marks & ~MARK_DRAINED) | (drains_covering(registry, record) ? MARK_DRAINED : 0);
}

struct entry *registry_add(struct registry *registry, const struct registrant *by,
			   struct record *record, bool ncc)
{
	struct entry *entry = create(registry, ++registry->state->counters.last_entry, by, record);

	entry->marks = marks_for(registry, by, record);
	stage_create(registry->state, &entry->lifetime, destroy, registry, entry);
	count(registry, entry, 1);
	entry->ncc = ncc;
	entry->ncc_since = ncc ? registry->state->counters.clock : 0;
	save(registry, entry);
	save_marks(registry, entry->id, 0, entry->marks);
	entry_log_note(registry, entry, true);
	registry->observer(registry->context, entry, true);
	return entry;
}

/* Hosts still read the entry while a change is staged, so the change gets a copy. */
static struct entry *writable(struct registry *registry, struct entry *entry)
{
	if (!registry->state->stage.open)
		return entry;

	const struct registrant by = entry_registrant(entry);
	struct entry *copy = create(registry, entry->id, &by, entry->record);

	copy->ncc = entry->ncc;
	copy->ncc_since = entry->ncc_since;
	list_remove(&copy->order);
	list_append(&entry->order, &copy->order);
	stage_create(registry->state, &copy->lifetime, destroy, registry, copy);
	stage_retire(registry->state, &entry->lifetime, destroy, registry, entry);
	return copy;
}

bool registry_replace(struct registry *registry, struct entry **entry, const struct registrant *by,
		      struct record *record)
{
	struct entry *it = *entry;
	uint8_t marks = marks_for(registry, by, record);
	bool moves = !record_equal(it->record, record) || it->marks != marks;

	if (!moves && it->source == by->source && strcmp(it->entity_name, by->name) == 0 &&
	    strcmp(it->entity_version, by->version) == 0)
		return false;
	if (moves)
		entry_log_note(registry, it, false);
	*entry = it = writable(registry, it);
	save_marks(registry, it->id, it->marks, marks);
	if (moves)
		registry->observer(registry->context, it, true);
	count_bulk(registry, it, -1);
	describe(it, by);
	it->marks = marks;
	if (!record_equal(it->record, record)) {
		unlink_record(registry, it);
		link_record(registry, it, record);
	}
	count_bulk(registry, it, 1);
	link_holder(registry, it);
	if (moves)
		registry->observer(registry->context, it, true);
	save(registry, it);
	return true;
}

void registry_remove(struct registry *registry, struct entry *entry)
{
	entry_log_note(registry, entry, false);
	registry->observer(registry->context, entry, true);
	STATE_WRITE(registry->state, "DELETE FROM entries WHERE id = ?", DB_INT(entry->id));
	save_marks(registry, entry->id, entry->marks, 0);
	count(registry, entry, -1);
	stage_retire(registry->state, &entry->lifetime, destroy, registry, entry);
}

void registry_set_ncc(struct registry *registry, struct entry *entry, bool ncc)
{
	if (entry->ncc == ncc)
		return;
	entry_log_note(registry, entry, false);
	entry = writable(registry, entry);
	entry->ncc = ncc;
	entry->ncc_since = ncc ? registry->state->counters.clock : 0;
	save(registry, entry);
	registry->observer(registry->context, entry, false);
	state_expect(registry->state, purge_time(registry, entry));
}

void registry_purge(struct registry *registry)
{
	size_t purged = 0;

	if (!registry->state->settings.purge_after_seconds)
		return;
	INDEX_EACH (link, &registry->by_id) {
		uint64_t due = purge_time(registry, link->item);

		if (due > registry->state->counters.clock) {
			state_expect(registry->state, due);
			continue;
		}
		registry_remove(registry, link->item);
		purged++;
	}
	if (purged)
		audit_write(registry->state, ACTOR_SELF, "entry.purge", "", "%zu removed", purged);
}
