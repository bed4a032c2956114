#include "store/registry/registry.h"

#include "store/model.h"
#include "store/views/impact.h"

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

bool entry_is_twin(const struct entry *a, const struct entry *b)
{
	return a->by_path.bucket == b->by_path.bucket && record_is_twin(a->record, b->record);
}

struct list *registry_after(struct registry *registry, enum entry_kind kind, uint64_t id)
{
	struct entry *entry = index_find(&registry->by_id, KEY_OF(id));

	if (entry && record_kind(entry->record) == kind)
		return entry->order.next;
	LIST_EACH (node, &registry->entries[kind])
		if (CONTAINER_OF(node, struct entry, order)->id > id)
			return node;
	return &registry->entries[kind];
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

static void describe(struct entry *entry, const struct registrant *by)
{
	free(entry->entity_name);
	free(entry->entity_version);
	entry->source = by->source;
	entry->entity_name = mem_strdup(by->name);
	entry->entity_version = mem_strdup(by->version);
}

static struct entry *create(struct registry *registry, uint64_t id, const struct registrant *by,
			    struct record *record)
{
	struct entry *entry = mem_alloc(sizeof(*entry));

	entry->id = id;
	describe(entry, by);
	list_append(&registry->entries[record_kind(record)], &entry->order);
	index_add(&registry->by_id, &entry->by_id, entry, KEY_OF(id));
	if (by->eid[0])
		index_add(&registry->by_eid, &entry->by_eid, entry, key_str(by->eid));
	if (by->owner[0])
		index_add(&registry->by_owner, &entry->by_owner, entry, key_str(by->owner));
	entry->ddc = by->ddc;
	if (by->ddc)
		index_add(&registry->by_ddc, &entry->by_ddc, entry, KEY_OF(by->ddc));
	link_record(registry, entry, record);
	registry->implicit_count += by->source == SOURCE_IMPLICIT;
	return entry;
}

static void destroy(struct registry *registry, struct entry *entry)
{
	registry->implicit_count -= entry->source == SOURCE_IMPLICIT;
	unlink_record(registry, entry);
	index_remove(&registry->by_id, &entry->by_id);
	index_remove(&registry->by_eid, &entry->by_eid);
	index_remove(&registry->by_owner, &entry->by_owner);
	index_remove(&registry->by_ddc, &entry->by_ddc);
	list_remove(&entry->order);
	free(entry->entity_name);
	free(entry->entity_version);
	free(entry);
}

static void save(struct model *model, const struct entry *entry)
{
	const struct record *it = entry->record;

	DB_RUN(&model->db,
	       "REPLACE INTO entries VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
	       DB_INT(entry->id), DB_TEXT(entry_sources[entry->source - 1].word),
	       DB_TEXT(entry_eid(entry)), DB_TEXT(entry_owner(entry)), DB_TEXT(entry->entity_name),
	       DB_TEXT(entry->entity_version), DB_INT(entry->ncc), DB_INT(entry->ncc_since),
	       DB_TEXT(it->nqn), DB_TEXT(it->traddr), DB_TEXT(it->trsvcid), DB_INT(it->trtype),
	       DB_INT(it->adrfam), DB_INT(it->subtype), DB_INT(it->treq), DB_INT(it->portid),
	       DB_INT(it->cntlid), DB_INT(it->asqsz), DB_INT(it->eflags),
	       DB_BLOB(it->tsas, it->tsas_len), DB_BLOB(it->attributes, it->attributes_len),
	       DB_INT(entry->ddc));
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

void registry_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM entries ORDER BY id", NULL);

	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++)
		list_init(&model->registry.entries[kind]);
	while (db_next(rows)) {
		struct record *record = load_record(rows);
		struct registrant by = {SOURCE_ADMIN,	  db_text(rows, 2), db_text(rows, 3),
					db_text(rows, 4), db_text(rows, 5), db_int(rows, 21)};

		for (const struct json_word *it = entry_sources; it->word; it++)
			if (strcmp(it->word, db_text(rows, 1)) == 0)
				by.source = it->value;
		struct entry *entry = create(&model->registry, db_int(rows, 0), &by, record);
		entry->ncc = db_int(rows, 6);
		entry->ncc_since = db_int(rows, 7);
		record_unref(record);
	}
}

void registry_free(struct model *model)
{
	INDEX_EACH (link, &model->registry.by_id)
		destroy(&model->registry, link->item);
}

/* When an entry is due to be purged, or never. */
static uint64_t purge_time(const struct model *model, const struct entry *entry)
{
	uint64_t after = model->settings.purge_after_seconds;

	if (!after || !entry->ncc || entry->source == SOURCE_IMPLICIT)
		return UINT64_MAX;
	return entry->ncc_since + after * 1000;
}

struct entry *registry_add(struct model *model, const struct registrant *by, struct record *record,
			   bool ncc)
{
	struct entry *entry = create(&model->registry, ++model->counters.last_entry, by, record);

	entry->ncc = ncc;
	entry->ncc_since = ncc ? model->counters.clock : 0;
	save(model, entry);
	impact_entry(model, entry, true);
	return entry;
}

bool registry_replace(struct model *model, struct entry *entry, const struct registrant *by,
		      struct record *record)
{
	if (!record_equal(entry->record, record)) {
		impact_entry(model, entry, true);
		unlink_record(&model->registry, entry);
		link_record(&model->registry, entry, record);
		impact_entry(model, entry, true);
	} else if (entry->source == by->source && strcmp(entry->entity_name, by->name) == 0 &&
		   strcmp(entry->entity_version, by->version) == 0) {
		return false;
	}
	describe(entry, by);
	save(model, entry);
	return true;
}

void registry_remove(struct model *model, struct entry *entry)
{
	impact_entry(model, entry, true);
	DB_RUN(&model->db, "DELETE FROM entries WHERE id = ?", DB_INT(entry->id));
	destroy(&model->registry, entry);
}

void registry_set_ncc(struct model *model, struct entry *entry, bool ncc)
{
	if (entry->ncc == ncc)
		return;
	entry->ncc = ncc;
	entry->ncc_since = ncc ? model->counters.clock : 0;
	save(model, entry);
	impact_entry(model, entry, false);
	model_expect(model, purge_time(model, entry));
}

void registry_purge(struct model *model)
{
	size_t purged = 0;

	if (!model->settings.purge_after_seconds)
		return;
	INDEX_EACH (link, &model->registry.by_id) {
		uint64_t due = purge_time(model, link->item);

		if (due > model->counters.clock) {
			model_expect(model, due);
			continue;
		}
		registry_remove(model, link->item);
		purged++;
	}
	if (purged)
		audit_write(model, ACTOR_SELF, "entry.purge", "", "%zu removed", purged);
}
