/* Bounds of the state machine that take too many commands, or too long, to reach from outside. */
#include <stdio.h>

#include "cluster/node/life.h"
#include "common/log.h"
#include "store/ahead.h"
#include "store/audit/effects.h"
#include "store/audit/gaps.h"
#include "store/audit/search.h"
#include "store/change.h"
#include "store/command_table.h"
#include "store/raise.h"
#include "store/registry/registration.h"
#include "store/state/level.h"
#include "store/state/parts.h"
#include "store/state/sessions.h"
#include "store/views/view.h"
#include "store/zoning/aliases.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"
#include "tests/unit/suites.h"

static struct model model;

static enum outcome_code apply(struct buf bytes)
{
	struct command command;
	struct outcome outcome;

	command_decode(&command, reader_of_buf(&bytes));
	model_apply(&model, &command, &outcome);
	outcome_free(&outcome);
	buf_free(&bytes);
	return outcome.code;
}

static void set_up(void)
{
	struct error error;

	ck_assert(model_open(&model, ":memory:", &error));
	model_begin(&model);
	apply(model_found_command("nqn.2026-01.org.example:cdc", "token"));
}

static void tear_down(void)
{
	model_commit(&model);
	model_announce(&model);
	model_close(&model);
}

START_TEST(a_request_id_applies_once)
{
	ck_assert(sessions_admit(&model.state, 7, 1) && sessions_admit(&model.state, 7, 3));
	ck_assert(!sessions_admit(&model.state, 7, 3) && !sessions_admit(&model.state, 7, 2));
	for (uint64_t other = 100; other < 1000; other++) {
		model_advance(&model, other, 0, 0);
		ck_assert(sessions_admit(&model.state, other, 1) &&
			  sessions_admit(&model.state, 7, other));
	}
	ck_assert_uint_eq(db_number(&model.state.db, "SELECT count(*) FROM sessions", NULL), 256);
	ck_assert(!sessions_admit(&model.state, 7, 999));
}
END_TEST

static uint64_t blocks_of(uint64_t id)
{
	return nodes_find(&model.nodes, id)->cntlid_blocks;
}

START_TEST(controller_id_blocks_never_overlap_and_leave_room_for_a_joiner)
{
	apply(nodes_announce_command(&(struct node){.id = 1}));
	apply(nodes_announce_command(&(struct node){.id = 2}));
	uint64_t first = blocks_of(1);
	while (apply(nodes_command(COMMAND_NODE_GROW, ACTOR_SELF, 1)) == OUTCOME_OK)
		continue;
	apply(nodes_announce_command(&(struct node){.id = 3}));
	ck_assert(blocks_of(3) && (blocks_of(1) ^ blocks_of(2) ^ blocks_of(3)) == UINT64_MAX);
	ck_assert_uint_eq(blocks_of(1) & blocks_of(2), 0);
	apply(nodes_announce_command(&(struct node){.id = 1}));
	ck_assert_uint_eq(blocks_of(1), first);
}
END_TEST

static const struct lease *lease_of(uint64_t id)
{
	return controller_ids_of(&model.controller_ids, id);
}

START_TEST(leases_outlast_the_first_level_and_reach_to_the_last_id)
{
	static const struct id_set none;

	apply(nodes_announce_command(&(struct node){.id = 1, .version = "0 level 2"}));
	struct id_set blocks = lease_of(1)->ids;
	ck_assert_int_eq(apply(controller_ids_command(1, &none, 0)), OUTCOME_CONFLICT);
	ck_assert_int_eq(apply(raise_command(2)), OUTCOME_OK);
	apply(nodes_announce_command(&(struct node){.id = 2}));
	ck_assert(lease_of(1)->count == 6143 && lease_of(2)->count == 6144);

	apply(controller_ids_command(1, &none, 0));
	apply(controller_ids_command(2, &lease_of(2)->ids, 100));
	apply(controller_ids_command(1, &blocks, 0));
	ck_assert_uint_eq(lease_of(1)->count, 6043);

	apply(controller_ids_command(2, &lease_of(2)->ids, UINT16_MAX));
	ck_assert_uint_eq(lease_of(1)->count + lease_of(2)->count, CNTLID_LAST);
	ck_assert(id_set_has(&lease_of(2)->ids, CNTLID_LAST) && !id_set_has(&lease_of(2)->ids, 0));
	ck_assert_uint_eq(controller_ids_share(&model.controller_ids, 1), 0);

	struct controller_ids *loaded = mem_alloc(sizeof(*loaded));
	loaded->nodes = &model.nodes;
	controller_ids_load(loaded);
	ck_assert_mem_eq(loaded, &model.controller_ids, sizeof(*loaded));
	free(loaded);
	apply(nodes_command(COMMAND_NODE_REMOVE, ACTOR_SELF, 1));
	ck_assert_uint_eq(model.controller_ids.unleased_count, 6043);
}
END_TEST

static unsigned dice(unsigned *seed, unsigned sides)
{
	return (unsigned)rand_r(seed) % sides;
}

/* Among few names, so that they collide: each is an NQN, an EID and a subsystem. */
static struct buf any_registration(unsigned *seed)
{
	static const char *const names[] = {"nqn.2026-01.a:a", "nqn.2026-01.a:b", "nqn.2026-01.a:c",
					    "nqn.2026-01.a:d", "nqn.2026-01.org.example:cdc"};
	static const enum entry_source sources[] = {SOURCE_DDC, SOURCE_DDC, SOURCE_HOST,
						    SOURCE_CDC};
	static const enum registration_task tasks[] = {
		TASK_REGISTER, TASK_REGISTER, TASK_DEREGISTER, TASK_DEREGISTER, TASK_UPDATE};
	struct registration is = {tasks[dice(seed, 5)], KEY_BY_TRADDR, .sender = {IP_V4}};

	is.by = (struct registrant){sources[dice(seed, 4)], names[dice(seed, 4)], "", "", ""};
	is.by.owner = names[dice(seed, 3)];
	struct buf command = dice(seed, 8) ? registration_command(ACTOR_SELF, &is)
					   : registration_admin_command(ACTOR_SELF);
	for (unsigned count = 1 + dice(seed, 2); count; count--)
		record_write(&command,
			     &(struct record){names[dice(seed, 5)], "x", "",
					      .subtype = is.by.source == SOURCE_DDC ? 2 : 0});
	return command;
}

static struct buf any_limits(unsigned *seed)
{
	json_t *patch =
		json_pack("{si si si}", "max_subsystem_entries", dice(seed, 30), "max_host_entries",
			  dice(seed, 15), "max_entries_per_entity", 1 + dice(seed, 10));
	struct buf command = settings_command(ACTOR_SELF, patch, true);

	json_decref(patch);
	return command;
}

static struct buf any_command(unsigned *seed)
{
	struct buf command = dice(seed, 20) ? any_registration(seed) : any_limits(seed);

	if (dice(seed, 10))
		return command;

	struct buf bundle = command_begin(COMMAND_BUNDLE, ACTOR_SELF);
	buf_blob(&bundle, command.data, command.len);
	buf_free(&command);
	return change_with_terms(ACTOR_SELF, (struct change_terms){true, "", ""}, &bundle);
}

/* As if the command went in parts. */
static void note_as_joined(struct ahead *ahead, const struct buf *whole)
{
	struct buf join = parts_command(1, reader_of_buf(whole), whole->len);
	struct command command;

	ahead_summarize(&join, reader_of_buf(whole));
	command_decode(&command, reader_of_buf(&join));
	ahead_note(ahead, &command);
	buf_free(&join);
}

/* Returns how many were assured. The log is applied while the check reads it, as it really is.
 */
static size_t check_ahead(unsigned *seed)
{
	struct ahead ahead = {0}, behind_joins = {0};
	size_t applied = 0, count = 0;
	struct command command;
	struct buf log[8];
	bool assured[8];

	for (size_t i = 0; i < ARRAY_LEN(log); i++) {
		log[i] = any_command(seed);
		command_decode(&command, reader_of_buf(&log[i]));
		count += assured[i] = ahead_cannot_refuse(&ahead, &model, &command);
		ck_assert(ahead_cannot_refuse(&behind_joins, &model, &command) == assured[i]);
		ahead_note(&ahead, &command);
		note_as_joined(&behind_joins, &log[i]);
		for (; applied <= i && (i + 1 == ARRAY_LEN(log) || !dice(seed, 4)); applied++)
			ck_assert(apply(log[applied]) == OUTCOME_OK || !assured[applied]);
	}
	ahead_free(&ahead);
	ahead_free(&behind_joins);
	return count;
}

START_TEST(a_registration_that_is_assured_succeeds)
{
	unsigned seed = 1;
	size_t assured = 0;

	log_set_level("error");
	ck_assert_int_eq(apply(raise_command(2)), OUTCOME_OK);
	for (int round = 0; round < 4000; round++) {
		assured += check_ahead(&seed);
		while (round % 4 == 0 && model.registry.by_id.len)
			registry_remove(&model.registry, index_begin(&model.registry.by_id)->item);
	}
	ck_assert_uint_gt(assured, 3000);
}
END_TEST

START_TEST(a_join_without_a_summary_may_change_anything)
{
	struct buf whole = command_begin(COMMAND_NOTHING, ACTOR_SELF);
	struct buf join = parts_command(1, reader_of_buf(&whole), whole.len);
	struct ahead ahead = {0};
	struct command command;

	command_decode(&command, reader_of_buf(&join));
	ahead_note(&ahead, &command);
	ck_assert(ahead.blind);
	buf_free(&join);
	buf_free(&whole);
}
END_TEST

START_TEST(a_ddcs_lock_lasts_thirty_seconds_whatever_the_date_does)
{
	const struct zoning_request lock = {ZONING_DDC_LOCK, "ddc", "g"};

	ck_assert_int_eq(apply(zoning_command(ACTOR_SELF, &lock)), OUTCOME_OK);
	model_advance(&model, 1, UINT32_MAX * 1000ULL, 29999);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert(locks_held(&model.zonedb, zonedb_find(&model.zonedb, "ddc", "g")));
	ck_assert_uint_eq(model.state.deadline, 30000);
	model_advance(&model, 2, 0, 1);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_ptr_null(zonedb_find(&model.zonedb, "ddc", "g"));
}
END_TEST

static void visit_and_leave(size_t first, size_t count)
{
	struct buf command = presence_command(1);
	char nqn[NQN_SIZE];

	for (size_t i = first; i < first + count; i++) {
		snprintf(nqn, sizeof(nqn), "nqn.2026-01.a:%zu", i);
		presence_add_report(&command,
				    &(struct presence_report){PRESENCE_ARRIVED, nqn, {IP_V4}});
		presence_add_report(&command,
				    &(struct presence_report){PRESENCE_LEFT, nqn, {IP_V4}});
	}
	ck_assert_int_eq(apply(command), OUTCOME_OK);
}

/* _i is the feature level. */
START_TEST(a_crowd_that_has_left_expires_in_portions_with_the_earliest_first)
{
	size_t group = PRESENCE_EXPIRED_PER_TICK * 2 / 3;

	apply(nodes_announce_command(&(struct node){.id = 1, .version = "0 level 2"}));
	ck_assert(_i == 1 || apply(raise_command(2)) == OUTCOME_OK);
	visit_and_leave(0, 3 * group);
	for (size_t i = 1; i <= 3; i++) {
		model_advance(&model, 1, 0, 1);
		visit_and_leave(i % 3 * group, group);
	}
	model_advance(&model, 2, 0, model.state.settings.presence_grace_seconds * 1000ULL);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(model.presence.present.len, _i == 1 ? 0 : group);
	ck_assert(_i == 1 ||
		  (presence_find(&model.presence, "nqn.2026-01.a:0", &(struct ip){IP_V4}) &&
		   model.state.deadline <= model.state.counters.clock));
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(model.presence.present.len, 0);
}
END_TEST

START_TEST(the_fabric_cannot_push_administrators_out_of_the_audit_log)
{
	for (size_t i = 0; i < AUDIT_KEPT + 50; i++)
		audit_write(&model.state, (struct actor){ACTOR_NVME_PREFIX "host", ""}, "test", "",
			    "%zu", i);
	model_commit(&model);
	model_begin(&model);
	json_t *records = audit_search(&model.state, &(struct audit_filter){0}, 0, false,
				       2 * (size_t)AUDIT_KEPT);
	ck_assert_uint_eq(json_array_size(records), AUDIT_KEPT + 1);
	ck_assert_str_eq(json_string_value(json_object_get(json_array_get(records, 0), "action")),
			 "cluster.found");
	ck_assert_uint_eq(model.state.counters.audit_dropped, 51);
	json_decref(records);
}
END_TEST

static uint64_t records_of(const char *actor)
{
	return DB_NUMBER(&model.state.db, "SELECT count(*) FROM audit WHERE actor GLOB ?",
			 DB_TEXT(actor));
}

static void raise_to_the_top(void)
{
	apply(nodes_announce_command(&(struct node){.id = 1, .version = "0 level 3"}));
	ck_assert_int_eq(apply(raise_command(3)), OUTCOME_OK);
}

START_TEST(made_up_nqns_cannot_push_administrators_out_of_a_full_audit_log)
{
	char name[32];

	raise_to_the_top();
	model.state.settings.audit_max_mib = 1;
	for (size_t i = 0; i < 100; i++)
		audit_write(&model.state, (struct actor){"anna", ""}, "test", "", "%zu", i);
	for (size_t i = 0; i < 20000; i++) {
		snprintf(name, sizeof(name), ACTOR_NVME_PREFIX "%zu", i);
		audit_write(&model.state, (struct actor){name, ""}, "test", "", "%s", "");
		apply(command_begin(COMMAND_NOTHING, ACTOR_SELF));
	}
	ck_assert_uint_eq(records_of("anna"), 100);
	ck_assert_uint_eq(records_of("nvme:*") + model.state.counters.audit_lost, 20000);
	ck_assert_uint_le(retention_bytes(&model.state), MIB);
	ck_assert_uint_eq(retention_bytes(&model.state),
			  db_number(&model.state.db, "SELECT sum(size) FROM audit", NULL));
}
END_TEST

START_TEST(a_record_is_old_only_when_the_date_and_the_clock_say_so)
{
	const uint64_t day = 24 * 3600 * 1000ULL, start = 20000 * day;

	raise_to_the_top();
	model_advance(&model, 10, start, 0);
	audit_write(&model.state, (struct actor){"anna", ""}, "test", "", "%s", "");
	model_advance(&model, 11, start + 9000 * day, day);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(records_of("anna"), 1);
	model_advance(&model, 12, start + 399 * day, 400 * day);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(records_of("anna"), 1);
	model_advance(&model, 13, start + 400 * day, day);
	ck_assert_uint_le(model.state.deadline, model.state.counters.clock);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(records_of("anna"), 0);

	json_t *gaps = gaps_list(&model.state, &(struct gap_filter){start, UINT64_MAX});
	ck_assert_uint_eq(json_array_size(gaps), 1);
	json_decref(gaps);
}
END_TEST

/* Or replicas, which commit at different entries, would differ. _i is whether this one does. */
START_TEST(the_edits_of_an_expired_record_go_whenever_the_last_commit_was)
{
	struct edit_log log = {0};

	apply(nodes_announce_command(&(struct node){.id = 1, .version = "0 level 2"}));
	ck_assert_int_eq(apply(raise_command(2)), OUTCOME_OK);
	edit_log_add(&log, (struct edit){EDIT_ALIAS, "", "", "alias", .after.exists = true});
	effects_record_edits(&model.state, &log);
	for (size_t i = 0; i < AUDIT_KEPT; i++)
		audit_write(&model.state, ACTOR_SELF, "test", "", "%zu", i);
	if (_i) {
		model_commit(&model);
		model_begin(&model);
	}
	effects_record_edits(&model.state, &log);
	ck_assert_uint_eq(db_number(&model.state.db, "SELECT min(record) FROM audit_edits", NULL),
			  model.state.counters.last_audit);
	edit_log_free(&log);
}
END_TEST

START_TEST(forgetting_stamps_never_lowers_a_genctr)
{
	const struct viewer viewer = {"host0"};
	uint64_t last = 0;
	char nqn[32];

	for (size_t i = 0; i < 100010; i++) {
		snprintf(nqn, sizeof(nqn), "host%zu", i);
		stamps_selector(&model.views.stamps, LOG_HOSTS, nqn, NULL);
		stamps_bound(&model.views.stamps, 0);
		model.state.counters.revision++;
		uint64_t genctr = view_genctr(&model.views, &viewer, LOG_HOSTS, false);
		if (genctr < last || genctr == 0)
			ck_abort_msg("GENCTR fell at %zu", i);
		last = genctr;
	}
	ck_assert_uint_lt(model.views.stamps.selectors[LOG_HOSTS].len, 10);
}
END_TEST

static struct buf bundle_of(struct buf first, struct buf second)
{
	struct buf bundle = command_begin(COMMAND_BUNDLE, ACTOR_SELF);

	buf_blob(&bundle, first.data, first.len);
	buf_blob(&bundle, second.data, second.len);
	buf_free(&first);
	buf_free(&second);
	return bundle;
}

static struct buf zoning(struct zoning_request request)
{
	request.originator = model.state.nqn;
	return zoning_command(ACTOR_SELF, &request);
}

static uint64_t stored_locks(void)
{
	return db_number(&model.state.db, "SELECT count(*) FROM locks", NULL);
}

/* The group "other" is locked, its time is up, and no tick has come yet. */
static void let_a_lock_lapse(void)
{
	static const uint8_t token[SECRET_HASH_SIZE];

	apply(zoning((struct zoning_request){ZONING_LOCK, .name = "other", .token_hash = token,
					     .number = 1}));
	model_advance(&model, 1, 0, 1000);
}

/* As level 1 does, or old and new nodes would differ. */
START_TEST(a_refused_bundle_does_not_even_end_a_lock)
{
	let_a_lock_lapse();
	struct counters before = model.state.counters;

	ck_assert_int_eq(
		apply(bundle_of(zoning((struct zoning_request){ZONING_PUT_ALIAS, .name = "a"}),
				zoning((struct zoning_request){ZONING_ACTIVATE, .name = "none"}))),
		OUTCOME_NOT_FOUND);
	ck_assert_mem_eq(&model.state.counters, &before, sizeof(before));
	ck_assert_ptr_null(aliases_find(&model.zonedb, "a"));
	ck_assert_uint_eq(stored_locks(), 1);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(stored_locks(), 0);
}
END_TEST

static struct buf group_with_one_pair(void)
{
	struct buf members = {0}, packed = {0};
	uint8_t wire[MEMBER_SIZE];

	for (int role = ROLE_HOST; role <= ROLE_SUBSYSTEM; role++) {
		member_encode(wire, &(struct member){"nqn.2026-01.org.example:it", .type = 1,
						     .role = (uint8_t)role});
		packed_write_field(&members, wire, sizeof(wire));
	}
	packed_write_header(&packed, model.state.nqn, "g");
	packed_write_zone(&packed,
			  &(struct zone){reader_of("z", 1), 2, 0, reader_of_buf(&members)});

	struct buf command = zoning((struct zoning_request){ZONING_PUT_GROUP, .name = "g",
							    .payload = reader_of_buf(&packed)});
	buf_free(&members);
	buf_free(&packed);
	return command;
}

START_TEST(a_guarded_command_still_ends_locks)
{
	const struct presence_report host = {
		PRESENCE_ARRIVED, "nqn.2026-01.org.example:it", {IP_V4, {127, 0, 0, 1}}};
	struct buf port = registration_admin_command(ACTOR_SELF), arrival = presence_command(1);

	record_write(&port, &(struct record){host.nqn, "192.0.2.1", "4420", .trtype = TRTYPE_TCP,
					     .adrfam = IP_V4, .subtype = SUBTYPE_NVME});
	presence_add_report(&arrival, &host);
	apply(nodes_announce_command(&(struct node){.id = 1}));
	apply(arrival);
	apply(port);
	ck_assert_int_eq(
		apply(bundle_of(group_with_one_pair(),
				zoning((struct zoning_request){ZONING_ACTIVATE, .name = "g"}))),
		OUTCOME_OK);
	let_a_lock_lapse();
	struct counters before = model.state.counters;

	ck_assert_int_eq(apply(zoning((struct zoning_request){ZONING_DEACTIVATE, .name = "g"})),
			 OUTCOME_CONFLICT);
	ck_assert_uint_eq(stored_locks(), 0);
	ck_assert_uint_eq(model.state.counters.revision, before.revision + 1);
	ck_assert_uint_eq(model.state.counters.last_audit, before.last_audit + 1);
}
END_TEST

static bool join(uint64_t id, struct reader whole)
{
	struct buf bytes = parts_command(id, whole, whole.left), joined = {0};
	struct command command;

	command_decode(&command, reader_of_buf(&bytes));
	bool ok = parts_join(&model.state, &command, &joined);
	ck_assert(!ok || (joined.len == whole.left && !memcmp(joined.data, whole.at, joined.len)));
	buf_free(&bytes);
	buf_free(&joined);
	return ok;
}

START_TEST(parts_change_nothing_and_join_once_unless_one_has_expired)
{
	uint64_t revision = model.state.counters.revision;
	struct buf bytes = {0};

	for (uint32_t i = 0; bytes.len <= 2 * PART_BYTES; i++)
		buf_u32(&bytes, i);
	struct reader whole = reader_of_buf(&bytes);
	for (size_t offset = 0; offset < whole.left; offset += PART_BYTES) {
		for (uint64_t id = 1; id <= 3; id++)
			ck_assert_int_eq(apply(parts_command(id, whole, offset)), OUTCOME_OK);
		model_advance(&model, 1, 0, 19999);
		apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	}
	ck_assert(join(1, whole) && !join(1, whole));
	ck_assert_uint_eq(model.state.counters.revision, revision);
	model_advance(&model, 2, 0, model.state.deadline - model.state.counters.clock);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert(!join(2, whole));
	ck_assert_int_eq(apply(parts_command(2, whole, whole.left)), OUTCOME_UNAVAILABLE);
	model_advance(&model, 3, 0, 60000);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
	ck_assert_uint_eq(db_number(&model.state.db, "SELECT count(*) FROM parts", NULL), 0);
	buf_free(&bytes);
}
END_TEST

/* _i is the type. */
START_TEST(every_type_of_command_has_its_row)
{
	const struct command_row *row = command_row(_i);
	bool holds_others = row->reach == REACHES_AS_WRAPPED || row->reach == REACHES_AS_BUNDLED;

	ck_assert_ptr_nonnull(row->name);
	ck_assert(row->level >= 1 && row->level <= LEVEL_MAX);
	ck_assert(holds_others == !row->apply);
	for (int other = 0; other < _i; other++)
		ck_assert_str_ne(row->name, command_row(other)->name);
}
END_TEST

START_TEST(a_command_is_refused_below_its_level)
{
	ck_assert_int_eq(apply(agents_remove_command(ACTOR_SELF, "agent")), OUTCOME_CONFLICT);
	ck_assert_int_eq(apply(raise_command(2)), OUTCOME_OK);
	ck_assert_int_eq(apply(agents_remove_command(ACTOR_SELF, "agent")), OUTCOME_NOT_FOUND);
}
END_TEST

START_TEST(a_step_waits_for_every_node_and_a_leap_for_none)
{
	apply(nodes_announce_command(&(struct node){.id = 1, .name = "old", .version = "0.1.0"}));
	ck_assert_int_eq(apply(raise_command(2)), OUTCOME_CONFLICT);
	ck_assert_int_eq(apply(raise_command(LEVEL_MAX)), OUTCOME_OK);
	ck_assert_uint_eq(model.state.level, LEVEL_MAX);
	ck_assert_mem_eq(&model.state.old, &(struct old_rules){0}, sizeof(struct old_rules));
}
END_TEST

static uint64_t write_and_count_names(void)
{
	db_run(&model.state.db, "REPLACE INTO names VALUES ('nqn', 'name')", NULL);
	return db_number(&model.state.db, "SELECT count(*) FROM names", NULL);
}

START_TEST(a_table_of_a_later_level_stays_empty_until_then)
{
	ck_assert_uint_eq(write_and_count_names(), 0);
	apply(raise_command(2));
	ck_assert_uint_eq(write_and_count_names(), 1);
}
END_TEST

START_TEST(a_command_outside_a_transaction_ends_the_node)
{
	model_commit(&model);
	apply(command_begin(COMMAND_TICK, ACTOR_SELF));
}
END_TEST

START_TEST(a_node_never_goes_back_in_its_life_and_can_always_stop)
{
	for (enum life from = 0; from < LIVES; from++) {
		enum life life = from;

		for (enum life to = 0; to <= from; to++)
			ck_assert(!life_may_move(from, to));
		life_stop(&life);
		ck_assert(life_is_ending(life));
		ck_assert(life_has_caught_up(life) == life_has_caught_up(from));
	}
}
END_TEST

void model_tests(TCase *tests)
{
	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_add_loop_test(tests, every_type_of_command_has_its_row, 0, COMMAND_TYPES);
	tcase_add_test(tests, a_command_is_refused_below_its_level);
	tcase_add_test(tests, a_step_waits_for_every_node_and_a_leap_for_none);
	tcase_add_test(tests, a_table_of_a_later_level_stays_empty_until_then);
	tcase_add_exit_test(tests, a_command_outside_a_transaction_ends_the_node, EXIT_FAILURE);
	tcase_add_test(tests, a_node_never_goes_back_in_its_life_and_can_always_stop);
	tcase_add_test(tests, a_request_id_applies_once);
	tcase_add_test(tests, controller_id_blocks_never_overlap_and_leave_room_for_a_joiner);
	tcase_add_test(tests, leases_outlast_the_first_level_and_reach_to_the_last_id);
	tcase_add_test(tests, a_registration_that_is_assured_succeeds);
	tcase_add_test(tests, a_join_without_a_summary_may_change_anything);
	tcase_add_test(tests, a_ddcs_lock_lasts_thirty_seconds_whatever_the_date_does);
	tcase_add_loop_test(
		tests, a_crowd_that_has_left_expires_in_portions_with_the_earliest_first, 1, 3);
	tcase_add_test(tests, made_up_nqns_cannot_push_administrators_out_of_a_full_audit_log);
	tcase_add_test(tests, a_record_is_old_only_when_the_date_and_the_clock_say_so);
	tcase_add_test(tests, the_fabric_cannot_push_administrators_out_of_the_audit_log);
	tcase_add_loop_test(tests, the_edits_of_an_expired_record_go_whenever_the_last_commit_was,
			    0, 2);
	tcase_add_test(tests, forgetting_stamps_never_lowers_a_genctr);
	tcase_add_test(tests, a_refused_bundle_does_not_even_end_a_lock);
	tcase_add_test(tests, a_guarded_command_still_ends_locks);
	tcase_add_test(tests, parts_change_nothing_and_join_once_unless_one_has_expired);
}
