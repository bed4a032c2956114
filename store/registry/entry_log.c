#include "store/registry/entry_log.h"

#include "common/bytes.h"
#include "store/registry/claims.h"

const struct json_word port_steps[] = {{"added", STEP_ADDED},	  {"removed", STEP_REMOVED},
				       {"held", STEP_HELD},	  {"released", STEP_RELEASED},
				       {"drained", STEP_DRAINED}, {"undrained", STEP_UNDRAINED},
				       {"ncc_set", STEP_NCC_SET}, {"ncc_cleared", STEP_NCC_CLEARED},
				       {"changed", STEP_CHANGED}, {NULL, 0}};

uint8_t entry_log_flags(const struct settings *settings, const struct entry *entry)
{
	bool unproven = settings->foreign_paths == FOREIGN_HOLD &&
			claims_in_doubt(settings, entry, MARK_UNPROVEN),
	     referral = entry->record->subtype == SUBTYPE_REFERRAL && entry->source != SOURCE_ADMIN;

	return PORT_EXISTS | (entry->ncc ? PORT_NCC : 0) |
	       (claims_is_held(settings, entry) ? PORT_HELD : 0) | (unproven ? PORT_UNPROVEN : 0) |
	       (referral ? PORT_REFERRAL : 0) | (entry->marks & MARK_DRAINED ? PORT_DRAINED : 0);
}

/* entry is NULL for one that does not exist. */
static void write_port(struct buf *out, const struct registry *registry, const struct entry *entry,
		       bool with_owner)
{
	buf_u8(out, entry ? entry_log_flags(&registry->state->settings, entry) : 0);
	if (!entry)
		return;

	struct record plain = *entry->record;
	buf_str(out, with_owner ? entry_owner(entry) : "");

	size_t start = out->len;
	plain.attributes_len = 0;
	buf_u32(out, 0);
	record_write(out, &plain);
	put32(out->data + start, (uint32_t)(out->len - start - sizeof(uint32_t)));
}

static struct port read_port(struct reader *in)
{
	struct port port = {reader_u8(in), ""};

	if (port.flags) {
		port.owner = reader_str(in);
		port.record = reader_blob(in);
	}
	return port;
}

void entry_log_note(struct registry *registry, const struct entry *entry, bool added)
{
	const struct state *state = registry->state;

	if (record_kind(entry->record) != ENTRY_SUBSYSTEM || state->old.audit_by_count ||
	    state->stage.preview)
		return;
	buf_u64(&registry->noted, entry->id);
	write_port(&registry->noted, registry, added ? NULL : entry, true);
}

struct note {
	uint64_t id;
	struct reader bytes;
};

/* Nodes go through their indexes in different orders. Of one entry's notes, the first counts. */
static int order_notes(const void *left, const void *right)
{
	const struct note *a = left, *b = right;

	return a->id != b->id ? ORDER_OF(a->id, b->id) : ORDER_OF(a->bytes.at, b->bytes.at);
}

size_t entry_log_take(struct registry *registry, struct buf *out)
{
	struct buf all = {0};
	size_t taken = 0;

	for (struct reader in = reader_of_buf(&registry->noted); reader_more(&in);) {
		struct note note = {.bytes = in};

		note.id = reader_u64(&in);
		read_port(&in);
		note.bytes.left -= in.left;
		buf_append(&all, &note, sizeof(note));
	}

	struct note *notes = (struct note *)all.data;
	size_t count = all.len / sizeof(*notes);
	if (count)
		qsort(notes, count, sizeof(*notes), order_notes);
	for (size_t i = 0; i < count; i++, stage_yield(registry->state)) {
		const struct entry *now = registry_find(registry, notes[i].id);
		bool existed = notes[i].bytes.at[sizeof(uint64_t)];

		if ((i && notes[i].id == notes[i - 1].id) || (!now && !existed))
			continue;
		buf_append(out, notes[i].bytes.at, notes[i].bytes.left);
		write_port(out, registry, now, false);
		taken++;
	}
	buf_free(&all);
	buf_free(&registry->noted);
	return taken;
}

bool entry_log_next(struct reader *in, struct port_change *change)
{
	if (!reader_more(in))
		return false;
	change->id = reader_u64(in);
	change->before = read_port(in);
	change->after = read_port(in);
	return !in->failed;
}

enum port_step entry_log_step(const struct port_change *change)
{
	uint8_t before = change->before.flags, after = change->after.flags;

	if (!before || !after)
		return after ? STEP_ADDED : STEP_REMOVED;
	if ((before ^ after) & (PORT_HELD | PORT_UNPROVEN))
		return after & (PORT_HELD | PORT_UNPROVEN) ? STEP_HELD : STEP_RELEASED;
	if ((before ^ after) & PORT_DRAINED)
		return after & PORT_DRAINED ? STEP_DRAINED : STEP_UNDRAINED;
	if ((before ^ after) & PORT_NCC)
		return after & PORT_NCC ? STEP_NCC_SET : STEP_NCC_CLEARED;
	return STEP_CHANGED;
}
