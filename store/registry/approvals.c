#include "store/registry/approvals.h"

#include <inttypes.h>

#include "store/state/audit.h"

#define APPROVALS_MAX 100000
#define DOUBTS (MARK_FOREIGN | MARK_UNPROVEN)

bool approvals_has(struct state *state, const char *nqn)
{
	return DB_NUMBER(&state->db, "SELECT count(*) FROM approvals WHERE nqn = ?", DB_TEXT(nqn));
}

void approvals_list(struct state *state, struct vec *nqns)
{
	sqlite3_stmt *rows = db_query(&state->db, "SELECT nqn FROM approvals", NULL);

	while (db_next(rows))
		vec_push(nqns, mem_strdup(db_text(rows, 0)));
}

static const char *claim_of(const struct record *record, enum entry_mark mark)
{
	return mark == MARK_FOREIGN ? record->nqn : record->traddr;
}

bool approvals_cover(struct state *state, const char *owner, const struct record *record,
		     uint8_t marks)
{
	for (enum entry_mark mark = MARK_FOREIGN; mark <= MARK_UNPROVEN; mark <<= 1)
		if ((marks & mark) &&
		    !DB_NUMBER(&state->db,
			       "SELECT count(*) FROM shares WHERE owner = ? AND mark = ? AND claim "
			       "= ?",
			       DB_TEXT(owner), DB_INT(mark), DB_TEXT(claim_of(record, mark))))
			return false;
	return true;
}

void approvals_admit(struct state *state, const char *nqn)
{
	STATE_WRITE(state, "INSERT INTO approvals VALUES (?)", DB_TEXT(nqn));
	admitted_add(state, nqn);
}

static void save_share(struct state *state, const struct entry *entry, enum entry_mark mark)
{
	if (entry_owner(entry)[0])
		STATE_WRITE(state, "REPLACE INTO shares VALUES (?, ?, ?)",
			    DB_TEXT(entry_owner(entry)), DB_INT(mark),
			    DB_TEXT(claim_of(entry->record, mark)));
}

/* A holder that withdraws its entries for a while would otherwise come back as the stranger. */
static void share_with_holders(struct registry *registry, const struct entry *entry,
			       enum entry_mark mark)
{
	const struct index_link *link = mark == MARK_FOREIGN ? &entry->by_nqn : &entry->by_ip;
	const char *last = NULL;

	for (link = link->bucket ? index_siblings(link) : NULL; link; link = link->next) {
		const struct entry *other = link->item;

		if (!(other->marks & mark) && entry_owner(other) != last) {
			last = entry_owner(other);
			save_share(registry->state, other, mark);
		}
	}
}

static bool set_approved(struct registry *registry, struct entry **entry, bool approved)
{
	struct registrant by = entry_registrant(*entry);

	by.marks = approved ? by.marks | MARK_APPROVED : by.marks & ~MARK_APPROVED;
	return registry_replace(registry, entry, &by, (*entry)->record);
}

void approvals_share(struct registry *registry, struct entry *entry, json_t *shared)
{
	for (enum entry_mark mark = MARK_FOREIGN; mark <= MARK_UNPROVEN; mark <<= 1) {
		const char *claim = claim_of(entry->record, mark);

		if (!(entry->marks & mark))
			continue;
		save_share(registry->state, entry, mark);
		if (!json_object_get(shared, claim))
			share_with_holders(registry, entry, mark);
		json_object_set_new_nocheck(shared, claim, json_true());
	}
	set_approved(registry, &entry, true);
}

struct buf approvals_entry_command(struct actor actor, uint64_t id)
{
	struct buf out = command_begin(COMMAND_ENTRY_APPROVE, actor);

	buf_u64(&out, id);
	return out;
}

bool approvals_apply_entry(struct registry *registry, struct command *command,
			   struct outcome *outcome)
{
	uint64_t id = reader_u64(&command->body);
	struct entry *entry = registry_find(registry, id);

	if (!command_complete(command, outcome))
		return false;
	if (!entry || record_kind(entry->record) != ENTRY_SUBSYSTEM)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "id", "there is no entry %" PRIu64,
				 id);
	if (!(entry->marks & DOUBTS) || !set_approved(registry, &entry, true))
		return true;
	for (enum entry_mark mark = MARK_FOREIGN; mark <= MARK_UNPROVEN; mark <<= 1)
		if ((entry->marks & mark) && !registry->state->old.anyone_admitted)
			share_with_holders(registry, entry, mark);
	audit_write(registry->state, command->actor, "subsystem.approve", entry->record->nqn,
		    "entry %" PRIu64 " at %s", id, entry->record->traddr);
	return true;
}

struct buf approvals_registrant_command(struct actor actor, const char *nqn, bool approves)
{
	struct buf out = command_begin(COMMAND_REGISTRANT, actor);

	buf_str(&out, nqn);
	buf_u8(&out, approves);
	return out;
}

/* A new list of the owner's marked subsystem entries that are approved, or that are not. */
static struct vec marked_entries(const struct registry *registry, const char *owner, bool approved)
{
	struct vec entries = {0};

	INDEX_EACH_KEY (link, &registry->by_owner, key_str(owner)) {
		const struct entry *entry = link->item;

		if (record_kind(entry->record) == ENTRY_SUBSYSTEM && !entry->lifetime.until &&
		    (entry->marks & DOUBTS) && ((entry->marks & MARK_APPROVED) != 0) == approved)
			vec_push(&entries, entry);
	}
	vec_sort_unique(&entries, registry_order);
	return entries;
}

static bool approve(struct registry *registry, const char *nqn, struct actor actor,
		    struct outcome *outcome)
{
	struct state *state = registry->state;
	bool is_new = !approvals_has(state, nqn);

	if (strcmp(nqn, state->nqn) == 0 || strcmp(nqn, NQN_DISCOVERY) == 0)
		return REFUSE_AT(outcome, OUTCOME_FORBIDDEN, "nqn",
				 "every host knows this NQN, so approving it would admit anyone");
	if (is_new &&
	    db_number(&state->db, "SELECT count(*) FROM approvals", NULL) >= APPROVALS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "at most %d registrants can be approved",
			      APPROVALS_MAX);

	struct vec entries = marked_entries(registry, nqn, false);
	json_t *shared = json_object();
	if (is_new)
		approvals_admit(state, nqn);
	VEC_EACH (struct entry *, entry, &entries) {
		approvals_share(registry, entry, shared);
		stage_yield(state);
	}
	if (is_new || entries.len)
		audit_write(state, actor, "registrant.approve", nqn, "with %zu entries that waited",
			    entries.len);
	json_decref(shared);
	vec_free(&entries);
	return true;
}

static bool take_back(struct registry *registry, const char *nqn, struct actor actor,
		      struct outcome *outcome)
{
	struct state *state = registry->state;
	struct vec entries = marked_entries(registry, nqn, true);
	bool approved = approvals_has(state, nqn);

	if (!approved && !entries.len)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "nqn", "%s has no approval", nqn);
	STATE_WRITE(state, "DELETE FROM approvals WHERE nqn = ?", DB_TEXT(nqn));
	STATE_WRITE(state, "DELETE FROM shares WHERE owner = ?", DB_TEXT(nqn));
	if (approved)
		admitted_drop(state, nqn);
	VEC_EACH (struct entry *, entry, &entries) {
		set_approved(registry, &entry, false);
		stage_yield(state);
	}
	audit_write(state, actor, "registrant.revoke", nqn, "%zu entries wait again", entries.len);
	vec_free(&entries);
	return true;
}

bool approvals_apply_registrant(struct registry *registry, struct command *command,
				struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	bool approves = reader_u8(&command->body);

	command->body.failed |= !nqn[0] || strlen(nqn) > NQN_MAX;
	return command_complete(command, outcome) &&
	       (approves ? approve : take_back)(registry, nqn, command->actor, outcome);
}

void approvals_load(struct state *state)
{
	sqlite3_stmt *rows = db_query(&state->db, "SELECT nqn FROM approvals", NULL);

	while (db_next(rows))
		admitted_add(state, db_text(rows, 0));
}
