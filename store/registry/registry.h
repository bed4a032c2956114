/* The registered subsystem ports and hosts, and the indexes over them. */
#pragma once

#include "common/index.h"
#include "common/list.h"
#include "common/record.h"
#include "store/state/state.h"

/* The values are those of a zone member's role, less one. */
enum entry_kind {
	ENTRY_HOST,
	ENTRY_SUBSYSTEM,
	ENTRY_KINDS
};

/* Who made an entry. The first three are DIM's ETYPE. */
enum entry_source {
	SOURCE_HOST = 1,
	SOURCE_DDC = 2,
	SOURCE_CDC = 3,
	SOURCE_ADMIN = 4,
	SOURCE_IMPLICIT = 5,
	SOURCE_PULL = 6,
};

extern const struct json_word entry_sources[];

/* How an entry was judged when it was registered; see claims.h. */
enum entry_mark {
	MARK_FOREIGN = 1 << 0,	/* another registrant held its NQN */
	MARK_UNPROVEN = 1 << 1, /* its address may be another's */
	MARK_APPROVED = 1 << 2,
	MARK_PORT_LOCAL = 1 << 3, /* PORTLCL, and it was registered from its own address */
	MARK_DRAINED = 1 << 4,	  /* the registry alone sets it; see drains.h */
};

struct registrant {
	enum entry_source source;
	const char *eid, *owner; /* "" unless the entry came over NVMe */
	const char *name, *version;
	uint64_t ddc; /* the one it was pulled from, or 0 */
	uint8_t marks;
};

struct entry {
	uint64_t id; /* never reused; the order of pages and lists */
	struct record *record;
	uint64_t ddc;
	enum entry_source source;
	bool ncc;
	uint8_t marks;
	uint64_t ncc_since;			  /* on the model's clock */
	const char *entity_name, *entity_version; /* in one allocation, unless both are "" */
	struct lifetime lifetime;
	uint64_t mark; /* scratch: see registry.mark */
	struct list order;
	struct index_link by_id, by_nqn, by_ip, by_path, by_eid, by_owner, by_ddc, by_holder;
};

/* Told of an entry that is in the registry. moved: it arrives or leaves, as against a new flag. */
typedef void (*registry_observer)(void *context, const struct entry *entry, bool moved);

/* While a change is staged, the list and the indexes also hold the entries that it has retired. */
struct registry {
	struct state *state;
	registry_observer observer;
	void *context;
	struct list entries[ENTRY_KINDS]; /* by id */
	struct index by_nqn[ENTRY_KINDS], by_ip[ENTRY_KINDS];
	struct index by_id, by_path, by_eid, by_owner, by_ddc, by_holder;
	uint64_t counts[ENTRY_KINDS], implicit_count, bulk_bytes;
	struct index drains; /* by address */
	struct buf noted;    /* see entry_log.h */
	uint64_t mark;	     /* the last value used to mark visited entries */
};

static inline enum entry_kind record_kind(const struct record *record)
{
	return record->subtype == SUBTYPE_HOST ? ENTRY_HOST : ENTRY_SUBSYSTEM;
}

static inline const char *entry_eid(const struct entry *entry)
{
	return index_key(&entry->by_eid);
}

static inline const char *entry_owner(const struct entry *entry)
{
	return index_key(&entry->by_owner);
}

/* The result borrows from the entry. */
static inline struct registrant entry_registrant(const struct entry *entry)
{
	return (struct registrant){entry->source,      entry_eid(entry),      entry_owner(entry),
				   entry->entity_name, entry->entity_version, entry->ddc,
				   entry->marks};
}

static inline size_t registry_count(const struct registry *registry, enum entry_kind kind)
{
	return registry->counts[kind];
}

/* What an entry's attributes and its entity's names have beyond so many bytes is its bulk. */
#define ENTRY_BYTES_PLAIN 512
#define REGISTRY_BULK_MAX (64 * MIB)
size_t registry_bulk_of(const struct record *record, const struct registrant *by);
size_t registry_bulk_of_entry(const struct entry *entry);
/* Refuses to let entries grow from one bulk to the other, if all of them would have too much. */
bool registry_check_bulk(const struct state *state, size_t all, size_t from, size_t to,
			 struct outcome *outcome);

/* By id. For vec_sort_unique. */
int registry_order(const void *a, const void *b);
/* NULL if there is none. */
struct entry *registry_find(const struct registry *registry, uint64_t id);
/* Whether the owner has a subsystem entry at that address which is not MARK_UNPROVEN. */
bool registry_holds(const struct registry *registry, const char *owner, const struct ip *ip);
/* Appends what by_path is keyed by: the kind, the transport, the NQN and the address. */
void registry_path_key(struct buf *out, const struct record *record);
/* The first entry with the record's path. */
struct index_link *registry_at_path(const struct registry *registry, const struct record *record);
/* Whether two entries lead a host to the same controllers by one path, so that a page has one. */
bool registry_are_twins(const struct registry *registry, const struct entry *a,
			const struct entry *b);
/* The place in the order of its kind that follows id; the list's head if there is none. */
struct list *registry_after(struct registry *registry, enum entry_kind kind, uint64_t id);

/* The next four are for use while applying. They take their own reference to a record. */
struct entry *registry_add(struct registry *registry, const struct registrant *by,
			   struct record *record, bool ncc);
/* Returns whether anything differed. On the stage, *entry becomes a new version. */
bool registry_replace(struct registry *registry, struct entry **entry, const struct registrant *by,
		      struct record *record);
void registry_remove(struct registry *registry, struct entry *entry);
void registry_set_ncc(struct registry *registry, struct entry *entry, bool ncc);

/* Appends the versions that the staged change has created or retired from that position on. */
void registry_changed(const struct registry *registry, size_t position, struct vec *entries);

/* Removes the entries that have had NCC for longer than the purge time. */
void registry_purge(struct registry *registry);
void registry_load(struct registry *registry);
void registry_free(struct registry *registry);
