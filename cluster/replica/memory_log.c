#include "cluster/replica/memory_log.h"

#include "cluster/peer/raft_wire.h"
#include "common/assert.h"
#include "common/bytes.h"

/* Added to each entry's size, so that a limit on cost bounds their number too. */
#define ENTRY_COST 256

struct raft_entry *memory_log_entry(const struct memory_log *log, raft_index index)
{
	return index >= log->first && index <= memory_log_last(log)
		       ? &log->entries.items[index - log->first]
		       : NULL;
}

raft_term memory_log_term(const struct memory_log *log, raft_index index)
{
	const struct raft_entry *entry = memory_log_entry(log, index);

	return entry ? entry->term : index + 1 == log->first ? log->term_before : 0;
}

/* The first total is for the entry before the first. */
static uint64_t total_through(const struct memory_log *log, raft_index index)
{
	return get64(log->totals.data + 8 * (MAX_OF(index + 1, log->first) - log->first));
}

size_t memory_log_cost(const struct memory_log *log, raft_index after, raft_index through)
{
	ASSERT(through <= memory_log_last(log));
	return after < through ? total_through(log, through) - total_through(log, after) : 0;
}

static void count(struct memory_log *log, const struct raft_entry *entry)
{
	buf_u64(&log->totals,
		get64(log->totals.data + log->totals.len - 8) + ENTRY_COST + entry->buf.len);
}

/* The configuration that is in force at that entry. */
static struct reader members_at(const struct memory_log *log, raft_index index, raft_index *since)
{
	for (*since = index; *since > log->snapshot.index; --*since) {
		const struct raft_entry *entry = memory_log_entry(log, *since);

		if (entry->type == RAFT_CHANGE)
			return reader_of(entry->buf.base, entry->buf.len);
	}
	*since = log->snapshot.configuration_index;
	return reader_of_buf(&log->snapshot.configuration);
}

static void find_members(struct memory_log *log)
{
	raft_configuration_close(&log->members);
	raft_wire_read_configuration(&log->members,
				     members_at(log, memory_log_last(log), &log->members_index));
}

struct stored_snapshot memory_log_describe(const struct memory_log *log, raft_index index)
{
	raft_index since;
	struct reader members = members_at(log, index, &since);
	struct stored_snapshot snapshot = {index, memory_log_term(log, index), since};

	buf_append(&snapshot.configuration, members.at, members.left);
	return snapshot;
}

void memory_log_init(struct memory_log *log, struct log_contents *contents)
{
	*log = (struct memory_log){contents->snapshot, contents->first_index,
				   .entries = contents->entries};
	log->snapshot.image = contents->snapshot.configuration = (struct buf){0};
	contents->entries = (struct log_entries){0};
	if (log->first == log->snapshot.index + 1)
		log->term_before = log->snapshot.term;
	buf_u64(&log->totals, 0);
	for (size_t i = 0; i < log->entries.count; i++)
		count(log, &log->entries.items[i]);
	find_members(log);
}

void memory_log_free(struct memory_log *log)
{
	stored_snapshot_free(&log->snapshot);
	log_entries_cut(&log->entries, 0);
	buf_free(&log->totals);
	raft_configuration_close(&log->members);
}

void memory_log_append(struct memory_log *log, const struct raft_entry *entry)
{
	log_entries_add(&log->entries, *entry);
	count(log, entry);
	if (entry->type == RAFT_CHANGE)
		find_members(log);
}

void memory_log_truncate(struct memory_log *log, raft_index index)
{
	ASSERT(index > log->snapshot.index);
	log_entries_cut(&log->entries, index - log->first);
	log->totals.len = 8 * (log->entries.count + 1);
	find_members(log);
}

void memory_log_compact(struct memory_log *log, const struct stored_snapshot *snapshot,
			raft_index keep_from)
{
	size_t gone = keep_from ? MAX_OF(keep_from, log->first) - log->first : log->entries.count;

	log->term_before = keep_from ? memory_log_term(log, log->first + gone - 1) : snapshot->term;
	log->first = keep_from ? log->first + gone : snapshot->index + 1;
	log_entries_drop(&log->entries, gone);
	buf_consume(&log->totals, 8 * gone);
	stored_snapshot_free(&log->snapshot);
	log->snapshot = (struct stored_snapshot){snapshot->index, snapshot->term,
						 snapshot->configuration_index};
	buf_append(&log->snapshot.configuration, snapshot->configuration.data,
		   snapshot->configuration.len);
	if (!keep_from)
		find_members(log);
}
