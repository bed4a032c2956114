#include "store/zoning/zoning.h"

#include <inttypes.h>

#include "common/assert.h"
#include "common/fiber.h"
#include "store/state/audit.h"
#include "store/zoning/cautions.h"
#include "store/zoning/confinement.h"
#include "store/zoning/discard.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"
#include "store/zoning/room.h"
#include "store/zoning/zone_edit.h"

#define DDC_GROUPS_MAX 4096

/* One request on its way through. */
struct zoning_job {
	struct zonedb *zonedb;
	const struct zoning_request *request;
	struct actor actor;
	struct group *group; /* NULL for aliases */
	struct outcome *outcome;
	bool changed;
	uint32_t rolled_back_to;
	struct zoneset delta; /* to the copy that the request is about */
	struct buf note;      /* for the audit log */
};

static const char *or_empty(const char *text)
{
	return text ? text : "";
}

static bool is_about_alias(enum zoning_op op)
{
	return op >= ZONING_PUT_ALIAS && op <= ZONING_REMOVE_FROM_ALIAS;
}

struct buf zoning_command(struct actor actor, const struct zoning_request *request)
{
	struct buf out = command_begin(COMMAND_ZONING, actor);

	buf_u8(&out, (uint8_t)request->op);
	buf_str(&out, or_empty(request->originator));
	buf_str(&out, request->name);
	buf_str(&out, or_empty(request->zone));
	buf_str(&out, or_empty(request->if_match));
	buf_str(&out, or_empty(request->if_none_match));
	buf_blob(&out, request->token_hash, request->token_hash ? SECRET_HASH_SIZE : 0);
	buf_u8(&out, request->force);
	buf_u64(&out, request->number);
	buf_u32(&out, (uint32_t)request->payload.left);
	fiber_append(&out, request->payload);
	return out;
}

void zoning_decode(struct zoning_request *request, struct reader *in)
{
	request->op = reader_u8(in);
	request->originator = reader_str(in);
	request->name = reader_str(in);
	request->zone = reader_str(in);
	request->if_match = reader_str(in);
	request->if_none_match = reader_str(in);
	struct reader hash = reader_blob(in);
	request->token_hash = reader_take(&hash, SECRET_HASH_SIZE);
	request->force = reader_u8(in);
	request->number = reader_u64(in);
	request->payload = reader_blob(in);
	if (request->op >= ZONING_OPS || strlen(request->originator) > NQN_MAX ||
	    strlen(request->name) >
		    (is_about_alias(request->op) ? ZONE_NAME_MAX : ZONEGROUP_NAME_MAX))
		in->failed = true;
}

bool zoning_may_originate(const struct zonedb *zonedb, const char *nqn)
{
	return strcmp(nqn, zonedb->state->nqn) != 0 && strcmp(nqn, NQN_DISCOVERY) != 0;
}

static bool names_version(const char *header, const struct versioned *copy)
{
	char etag[ETAG_SIZE];

	versioned_etag(copy, etag);
	return copy->key && (strcmp(header, "*") == 0 || strstr(header, etag));
}

bool zoning_check_version(const struct zoning_request *request, const struct versioned *copy,
			  struct outcome *outcome)
{
	const char *match = or_empty(request->if_match), *none = or_empty(request->if_none_match);

	if (match[0] && !names_version(match, copy))
		return REFUSE_AT(outcome, OUTCOME_STALE, "If-Match",
				 "'%s' has changed since it was read", request->name);
	if (none[0] && names_version(none, copy))
		return REFUSE_AT(outcome, OUTCOME_STALE, "If-None-Match", "'%s' exists already",
				 request->name);
	return true;
}

static bool require(const struct zoning_job *job, enum zone_db db)
{
	return job->group->copies[db].key ||
	       REFUSE(job->outcome, OUTCOME_NOT_FOUND, "there is no %s ZoneGroup '%s'",
		      db == ZONE_DB_ACTIVE ? "active" : "configured", job->group->name);
}

/* Between the long steps of a preview. */
static bool is_still_wanted(const struct zoning_job *job)
{
	return !fiber_is_cancelled() || REFUSE(job->outcome, OUTCOME_UNAVAILABLE, "cancelled");
}

static bool read_payload(struct zoning_job *job, enum zone_db db)
{
	return zoneset_delta_to(&job->group->zones[db], job->request->payload, &job->delta) ||
	       REFUSE(job->outcome, OUTCOME_INVALID, "malformed command");
}

static bool configure(struct zoning_job *job)
{
	const struct zoning_request *request = job->request;
	struct group *group = job->group;
	const struct zoneset *config = &group->zones[ZONE_DB_CONFIG];

	if (request->op == ZONING_PUT_GROUP) {
		if (!read_payload(job, ZONE_DB_CONFIG))
			return false;
		buf_printf(&job->note, "%zu zones; ", packed_count_zones(request->payload));
		job->outcome->created = !group->copies[ZONE_DB_CONFIG].key;
	} else if (!require(job, ZONE_DB_CONFIG) ||
		   !zone_edit(config, request, &job->delta, &job->note, job->outcome)) {
		return false;
	}
	job->changed = zoneset_is_changed_by(config, &job->delta);
	INDEX_EACH (link, &job->delta.by_name)
		cautions_patterns(job->zonedb, stored_zone_open(link->item).members);
	return !job->changed ||
	       (is_still_wanted(job) &&
		confinement_admit_delta(job->zonedb, group->name, &job->delta, job->outcome) &&
		zonedb_configure(job->zonedb, group, &job->delta, job->outcome));
}

static bool unconfigure(struct zoning_job *job)
{
	if (!require(job, ZONE_DB_CONFIG))
		return false;
	zoneset_delta_to_nothing(&job->group->zones[ZONE_DB_CONFIG], &job->delta);
	zonedb_change(job->zonedb, job->group, ZONE_DB_CONFIG, (struct versioned){0}, &job->delta);
	return true;
}

static struct versioned next_active(const struct zoning_job *job)
{
	const struct group *group = job->group;
	struct versioned now = group->copies[ZONE_DB_ACTIVE];

	if (!now.key)
		now = (struct versioned){
			group->lock.reserved_key,
			history_latest(job->zonedb, group->originator, group->name)};
	return versioned_next(job->zonedb, now);
}

/* Gives the job's delta to the group's active copy. */
static bool change_active(struct zoning_job *job)
{
	bool by_ddc = zoning_traits_of(job->request->op).by_ddc;

	if (!is_still_wanted(job) ||
	    !confinement_admit_delta(job->zonedb, job->group->name, &job->delta, job->outcome) ||
	    !room_check_delta(job->zonedb, job->group, ZONE_DB_ACTIVE, &job->delta, by_ddc,
			      job->outcome))
		return false;

	struct versioned next = job->delta.header.len ? next_active(job) : (struct versioned){0};
	history_record(job->zonedb, job->group, next, &job->delta, job->actor, job->rolled_back_to);
	zonedb_change(job->zonedb, job->group, ZONE_DB_ACTIVE, next, &job->delta);
	if (job->request->force)
		buf_printf(&job->note, "forced; ");
	if (next.key)
		buf_printf(&job->note, "generation %u, %zu zones; ", next.generation,
			   job->group->zones[ZONE_DB_ACTIVE].by_name.len);
	return true;
}

static bool activate(struct zoning_job *job)
{
	if (!require(job, ZONE_DB_CONFIG))
		return false;
	if (!pending_delta(job->zonedb, job->group, &job->delta, &job->outcome->error)) {
		job->outcome->code = OUTCOME_CONFLICT;
		return false;
	}
	cautions_rolled_back(job->zonedb, job->group, job->actor.who, &job->delta);
	cautions_others_edits(job->zonedb, job->group, job->actor.who, "activated");
	job->zonedb->edits.activates_unreviewed = job->zonedb->edits.review_reason;
	return change_active(job);
}

static bool deactivate(struct zoning_job *job)
{
	if (!require(job, ZONE_DB_ACTIVE))
		return false;
	zoneset_delta_to_nothing(&job->group->zones[ZONE_DB_ACTIVE], &job->delta);
	return change_active(job);
}

static bool return_to(struct zoning_job *job, uint32_t generation)
{
	if (!history_delta(job->zonedb, job->group->originator, job->group->name, generation,
			   &job->delta))
		return REFUSE_AT(job->outcome, OUTCOME_NOT_FOUND, "generation",
				 "%u of '%s' is not among the %d that are kept", generation,
				 job->group->name, HISTORY_KEPT);
	buf_printf(&job->note, "from generation %u; ", generation);
	job->rolled_back_to = generation;
	return change_active(job);
}

static bool roll_back(struct zoning_job *job)
{
	if (!return_to(job, (uint32_t)job->request->number))
		return false;
	if (job->group->copies[ZONE_DB_CONFIG].key && pending_exists(job->group))
		edit_log_warn(
			&job->zonedb->edits, false,
			"the configured copy of '%s' is not rolled back, and the next activation "
			"enforces it again; discard its pending edits to make this last",
			job->group->name);
	return true;
}

static bool discard(struct zoning_job *job)
{
	if (!require(job, ZONE_DB_ACTIVE))
		return false;
	cautions_others_edits(job->zonedb, job->group, job->actor.who, "discarded");
	return discard_edits(job->zonedb, job->group, job->actor, job->request->token_hash,
			     &job->changed, job->outcome);
}

static bool undo(struct zoning_job *job)
{
	const struct group *group = job->group;
	uint32_t generation = job->request->number ? (uint32_t)job->request->number
						   : history_previous(job->zonedb, group);
	bool unused;

	if (!generation)
		return REFUSE(job->outcome, OUTCOME_NOT_FOUND,
			      "the ZoneGroup '%s' has no earlier generation to return to%s",
			      group->name,
			      group->copies[ZONE_DB_ACTIVE].key ? "; deactivate it instead" : "");
	cautions_others_edits(job->zonedb, group, job->actor.who, "discarded");
	cautions_undo(job->zonedb, group, generation);
	if (!return_to(job, generation))
		return false;
	/* A DDC's group has no configured copy, unless an administrator made one. */
	if (!group->copies[ZONE_DB_CONFIG].key &&
	    strcmp(group->originator, job->zonedb->state->nqn) != 0)
		return true;
	return discard_edits(job->zonedb, job->group, job->actor, job->request->token_hash, &unused,
			     job->outcome);
}

static bool lock(struct zoning_job *job)
{
	if (job->group->lock.fence)
		return locks_refuse(job->group, job->outcome);
	buf_printf(&job->note, "%" PRIu64 " s; ", job->request->number);
	job->outcome->created = true;
	if (!job->group->copies[ZONE_DB_CONFIG].key && !job->group->copies[ZONE_DB_ACTIVE].key)
		edit_log_warn(&job->zonedb->edits, false,
			      "there is no ZoneGroup '%s'; the lock only reserves that name",
			      job->group->name);
	return locks_take(job->zonedb, job->group, job->actor, job->request->token_hash,
			  (uint32_t)job->request->number, job->outcome);
}

static bool require_lock(const struct zoning_job *job)
{
	return job->group->lock.fence ||
	       REFUSE(job->outcome, OUTCOME_NOT_FOUND, "the ZoneGroup '%s' is not locked",
		      job->group->name);
}

static bool renew(struct zoning_job *job)
{
	uint32_t seconds = (uint32_t)job->request->number;

	if (!require_lock(job))
		return false;
	locks_renew(job->zonedb, job->group, seconds ? seconds : job->group->lock.ttl_seconds);
	job->changed = false;
	return true;
}

static bool unlock(struct zoning_job *job)
{
	if (!require_lock(job))
		return false;
	buf_printf(&job->note, "held by %s; ", job->group->lock.holder);
	locks_release(job->zonedb, job->group);
	return true;
}

/* A DDC's own lock is no obstacle to it: after losing a node it starts again on another. */
static bool admit_ddc(const struct zoning_job *job)
{
	const struct group *group = job->group;

	if (!zoning_may_originate(job->zonedb, group->originator))
		return REFUSE(job->outcome, OUTCOME_FORBIDDEN, "%s cannot originate ZoneGroups",
			      group->originator);
	return !group->lock.fence || group->lock.reserved_key || locks_refuse(group, job->outcome);
}

static bool ddc_lock(struct zoning_job *job)
{
	struct group *group = job->group;
	const struct versioned *active = &group->copies[ZONE_DB_ACTIVE];

	if (!active->key &&
	    index_count(&job->zonedb->by_originator, key_str(group->originator)) > DDC_GROUPS_MAX)
		return REFUSE(job->outcome, OUTCOME_FULL, "a DDC has at most %d ZoneGroups",
			      DDC_GROUPS_MAX);
	job->changed = false;
	return room_check(job->zonedb, active, 0, 0, true, job->outcome) &&
	       locks_take(job->zonedb, group, job->actor, NULL, LOCK_DDC_SECONDS, job->outcome);
}

static bool ddc_unlock(struct zoning_job *job)
{
	const struct lock *held = &job->group->lock;

	if (!require_lock(job))
		return false;
	if (held->fence != job->request->number)
		return locks_refuse(job->group, job->outcome);
	job->changed = false;
	locks_release(job->zonedb, job->group);
	return true;
}

static bool ddc_put(struct zoning_job *job)
{
	if (!require_lock(job))
		return false;
	if (job->group->lock.fence != job->request->number)
		return locks_refuse(job->group, job->outcome);
	bool ok = read_payload(job, ZONE_DB_ACTIVE) && change_active(job);
	locks_release(job->zonedb, job->group);
	return ok;
}

static bool ddc_remove(struct zoning_job *job)
{
	if (!deactivate(job))
		return false;
	locks_release(job->zonedb, job->group);
	return true;
}

static bool edit_alias(struct zoning_job *job)
{
	const struct zoning_request *request = job->request;

	if (request->op != ZONING_REMOVE_FROM_ALIAS)
		cautions_patterns(job->zonedb, request->payload);
	return confinement_admit_alias(job->zonedb, request->name, job->outcome) &&
	       (request->op == ZONING_REMOVE_FROM_ALIAS ||
		confinement_admit_members(job->zonedb, request->name, request->payload,
					  job->outcome)) &&
	       locks_admit_alias(job->zonedb, request->name, job->actor, request->token_hash,
				 job->outcome) &&
	       alias_edit(job->zonedb, request, &job->note, &job->changed, job->outcome);
}

/* What must hold first: nothing, the lock's token and a version of one copy, or a DDC's rights. */
enum gate {
	GATE_NONE,
	GATE_CONFIG,
	GATE_ACTIVE,
	GATE_DDC
};

static const struct operation {
	bool (*run)(struct zoning_job *job);
	enum gate gate;
	const char *action;
	struct zoning_traits traits; /* but for by_ddc, which follows from the gate */
} operations[ZONING_OPS] = {
	[ZONING_PUT_GROUP] = {configure, GATE_CONFIG, "zonegroup.put"},
	[ZONING_DELETE_GROUP] = {unconfigure, GATE_CONFIG, "zonegroup.delete"},
	[ZONING_PUT_ZONE] = {configure, GATE_CONFIG, "zone.put"},
	[ZONING_DELETE_ZONE] = {configure, GATE_CONFIG, "zone.delete"},
	[ZONING_ADD_MEMBERS] = {configure, GATE_CONFIG, "member.add"},
	[ZONING_REMOVE_MEMBERS] = {configure, GATE_CONFIG, "member.remove"},
	[ZONING_ACTIVATE] = {activate, GATE_CONFIG, "zonegroup.activate", {.changes_active = true}},
	[ZONING_DEACTIVATE] = {deactivate,
			       GATE_ACTIVE,
			       "zonegroup.deactivate",
			       {.changes_active = true}},
	[ZONING_ROLLBACK] = {roll_back,
			     GATE_ACTIVE,
			     "zonegroup.rollback",
			     {.changes_active = true, .rolls_back = true}},
	[ZONING_LOCK] = {lock, GATE_NONE, "lock.take", {.only_locks = true}},
	[ZONING_RENEW] = {renew, GATE_CONFIG, "lock.renew", {.only_locks = true}},
	[ZONING_UNLOCK] = {unlock, GATE_CONFIG, "lock.release", {.only_locks = true}},
	[ZONING_BREAK_LOCK] = {unlock, GATE_NONE, "lock.break", {.only_locks = true}},
	[ZONING_DDC_LOCK] = {ddc_lock, GATE_DDC, "lock.take"},
	[ZONING_DDC_UNLOCK] = {ddc_unlock, GATE_DDC, "lock.release"},
	[ZONING_DDC_PUT] = {ddc_put, GATE_DDC, "zonegroup.activate", {.changes_active = true}},
	[ZONING_DDC_REMOVE] = {ddc_remove,
			       GATE_DDC,
			       "zonegroup.deactivate",
			       {.changes_active = true}},
	[ZONING_PUT_ALIAS] = {edit_alias, GATE_NONE, "alias.put"},
	[ZONING_DELETE_ALIAS] = {edit_alias, GATE_NONE, "alias.delete"},
	[ZONING_ADD_TO_ALIAS] = {edit_alias, GATE_NONE, "alias.add"},
	[ZONING_REMOVE_FROM_ALIAS] = {edit_alias, GATE_NONE, "alias.remove"},
	[ZONING_RENAME_ZONE] = {configure, GATE_CONFIG, "zone.rename"},
	[ZONING_CLONE_ZONE] = {configure, GATE_CONFIG, "zone.clone"},
	[ZONING_DISCARD] = {discard, GATE_CONFIG, "zonegroup.discard", {.discards = true}},
	[ZONING_UNDO] = {undo,
			 GATE_ACTIVE,
			 "zonegroup.undo",
			 {.changes_active = true, .rolls_back = true, .discards = true}},
};

struct zoning_traits zoning_traits_of(enum zoning_op op)
{
	struct zoning_traits traits = {0};

	if (op < ZONING_OPS) {
		traits = operations[op].traits;
		traits.by_ddc = operations[op].gate == GATE_DDC;
	}
	return traits;
}

bool zoning_action_discards(const char *action)
{
	for (enum zoning_op op = 0; op < ZONING_OPS; op++)
		if (operations[op].traits.discards && strcmp(action, operations[op].action) == 0)
			return true;
	return false;
}

static bool pass_gate(const struct zoning_job *job, enum gate gate)
{
	if (gate == GATE_NONE)
		return true;
	if (gate == GATE_DDC)
		return admit_ddc(job);
	/* A preview changes nothing, so it needs no lock. */
	return (job->zonedb->state->stage.preview ||
		locks_admit(job->zonedb, job->group, job->request->token_hash, job->outcome)) &&
	       zoning_check_version(
		       job->request,
		       &job->group->copies[gate == GATE_ACTIVE ? ZONE_DB_ACTIVE : ZONE_DB_CONFIG],
		       job->outcome);
}

static bool run(struct zoning_job *job)
{
	const struct zoning_request *request = job->request;
	const struct operation *operation = &operations[request->op];
	bool ok = true;

	job->changed = true;
	if (!is_about_alias(request->op)) {
		job->group = zonedb_obtain(job->zonedb, request->originator, request->name);
		ok = confinement_admit_group(job->zonedb, request->originator, request->name,
					     job->outcome) &&
		     pass_gate(job, operation->gate);
	}
	ok = ok && operation->run(job);
	if (job->group && strcmp(request->originator, job->zonedb->state->nqn) != 0)
		buf_printf(&job->note, "originator %s; ", request->originator);
	if (ok && job->changed)
		audit_write(job->zonedb->state, job->actor, operation->action, request->name,
			    "%.*s", (int)MAX_OF(job->note.len, 2) - 2, buf_text(&job->note));
	if (job->group)
		zonedb_release(job->zonedb, job->group);
	zoneset_free(&job->delta);
	buf_free(&job->note);
	return ok;
}

bool zoning_apply(struct zonedb *zonedb, struct command *command, struct outcome *outcome)
{
	struct zoning_request request;

	ASSERT(zonedb->state->stage.open);
	zoning_decode(&request, &command->body);
	if (!command_complete(command, outcome))
		return false;
	locks_expire(zonedb);
	return run(&(struct zoning_job){zonedb, &request, command->actor, .outcome = outcome});
}
