/*
 * Each scenario returns whether its fault happened. It must not with the guard, and it
 * must with that one part turned off.
 */
#include "common/mem.h"
#include "tests/unit/fixture.h"
#include "tests/unit/suites.h"

enum {
	A,
	B,
	C
};

#define TIMINGS 61
#define SLOW_DISK_MS 5000

static void pass(struct simulation *simulation, unsigned ms)
{
	raft_fixture_step_until_elapsed(&simulation->fixture, ms);
}

static bool end_with(struct simulation *simulation, bool fault)
{
	simulation_end(simulation);
	return fault;
}

/* Server A by itself, for scenarios that play the others' part. */
static struct simulation *start_alone(unsigned parts)
{
	struct simulation *simulation = simulation_start(3, parts);

	raft_fixture_kill(&simulation->fixture, B);
	raft_fixture_kill(&simulation->fixture, C);
	return simulation;
}

static void await_leader(struct simulation *simulation, unsigned server)
{
	ck_assert(
		raft_fixture_step_until_state_is(&simulation->fixture, server, RAFT_LEADER, 10000));
}

static void write_done(struct raft_apply *request, int status, void *result)
{
	*(bool *)request->data = status == 0;
}

static bool is_set(struct raft_fixture *fixture, void *flag)
{
	return *(bool *)flag;
}

/*
 * A is cut off with an uncommitted tail. B wins. A returns while C is out of reach, and B takes a
 * write. As soon as that is acknowledged B is cut off, and A and C go on.
 */
static bool loses_write(unsigned parts, unsigned delay_ms, bool *acknowledged)
{
	struct simulation *it = simulation_start(3, parts);
	struct raft_apply tail[3] = {0}, write = {.data = acknowledged}, later = {0};

	*acknowledged = false;
	await_leader(it, A);
	pass(it, 500);
	simulation_cut(it, A, B, true);
	simulation_cut(it, A, C, true);
	for (size_t i = 0; i < ARRAY_LEN(tail); i++)
		simulation_write(&it->servers[A], &tail[i], i, NULL);
	await_leader(it, B);
	simulation_cut(it, B, C, true);
	simulation_cut(it, A, B, false);
	if (delay_ms)
		pass(it, delay_ms);
	simulation_write(&it->servers[B], &write, WRITE_VALUE, write_done);
	raft_fixture_step_until(&it->fixture, is_set, acknowledged, 500);
	bool promised = *acknowledged;
	simulation_cut(it, A, B, true);
	simulation_cut(it, A, C, false);
	pass(it, 10000);
	unsigned leader = raft_state(it->servers[A].raft) == RAFT_LEADER ? A : C;
	simulation_write(&it->servers[leader], &later, 0, NULL);
	pass(it, 1000);
	return end_with(it, promised && !it->servers[leader].has_write);
}

static bool an_acknowledged_write_is_lost(unsigned parts)
{
	unsigned lost = 0, acknowledgements = 0;

	for (unsigned timing = 0; timing < TIMINGS; timing++) {
		bool acknowledged;

		lost += loses_write(parts, timing, &acknowledged);
		acknowledgements += acknowledged;
	}
	ck_assert_uint_eq(acknowledgements, TIMINGS);
	return lost > 0;
}

static bool a_stale_tail_is_committed(unsigned parts)
{
	struct simulation *it = start_alone(parts);

	simulation_append(&it->servers[A], 2, 2, 1);
	pass(it, 100);
	simulation_append(&it->servers[A], 3, 0, 3);
	return end_with(it, it->servers[A].raft->commit_index > 1);
}

/* The simulator's disk cannot fall behind a commit, so that state is set by hand. */
static bool the_commit_index_falls(unsigned parts)
{
	struct simulation *it = start_alone(parts);
	struct server *server = &it->servers[A];

	raft_fixture_set_disk_latency(&it->fixture, A, SLOW_DISK_MS);
	simulation_append(server, 2, 2, 1);
	server->raft->commit_index = server->raft->last_applied = 2;
	simulation_append(server, 2, 2, 3);
	return end_with(it, server->raft->commit_index < 2);
}

/* Makes A the leader of term 3, with an uncommitted entry of term 2 at index 2. */
static struct simulation *elect_with_old_entry(unsigned parts, unsigned disk_ms)
{
	struct simulation *it = start_alone(parts);

	simulation_append(&it->servers[A], 2, 1, 1);
	ck_assert(raft_fixture_step_until_state_is(&it->fixture, A, RAFT_CANDIDATE, 5000));
	raft_fixture_set_disk_latency(&it->fixture, A, disk_ms);
	simulation_tell(
		&it->servers[A],
		(struct raft_message){.type = RAFT_IO_REQUEST_VOTE_RESULT,
				      .request_vote_result = {.term = 3, .vote_granted = true}});
	ck_assert_int_eq(raft_state(it->servers[A].raft), RAFT_LEADER);
	return it;
}

static void acknowledge(struct server *leader, raft_index index)
{
	simulation_tell(leader, (struct raft_message){.type = RAFT_IO_APPEND_ENTRIES_RESULT,
						      .append_entries_result = {
							      .term = 3, .last_log_index = index}});
}

static bool a_leader_never_learns_what_is_committed(unsigned parts)
{
	struct simulation *it = elect_with_old_entry(parts, 10);
	struct server *leader = &it->servers[A];

	pass(it, 50);
	ck_assert(!guard_leading(&leader->guard));
	acknowledge(leader, raft_last_index(leader->raft));
	return end_with(it, !guard_leading(&leader->guard) || raft_last_applied(leader->raft) < 3);
}

static bool an_old_term_is_committed_by_counting(unsigned parts)
{
	struct simulation *it = elect_with_old_entry(parts, SLOW_DISK_MS);

	acknowledge(&it->servers[A], 2);
	return end_with(it, it->servers[A].raft->commit_index == 2);
}

static void ask_for_vote(struct server *server, raft_term term)
{
	simulation_tell(server, (struct raft_message){.type = RAFT_IO_REQUEST_VOTE,
						      .request_vote = {.term = term,
								       .candidate_id = 2,
								       .last_log_index = 99,
								       .last_log_term = term,
								       .disrupt_leader = true}});
}

static bool a_late_reply_goes_to_nobody(unsigned parts)
{
	struct simulation *it = start_alone(parts & ~(unsigned)GUARD_CAMPAIGN);

	raft_fixture_set_disk_latency(&it->fixture, A, 1500);
	simulation_append(&it->servers[A], 2, 1, 1);
	pass(it, 1300);
	ask_for_vote(&it->servers[A], 9);
	pass(it, 500);
	return end_with(it, it->servers[A].sent_to_nobody > 0);
}

static bool a_sole_voter_reuses_its_term(unsigned parts)
{
	struct simulation *it = simulation_start(1, parts);

	await_leader(it, A);
	return end_with(it, it->servers[A].raft->current_term == 1);
}

static bool a_follower_campaigns_with_unstored_entries(unsigned parts)
{
	struct simulation *it = start_alone(parts);

	raft_fixture_set_disk_latency(&it->fixture, A, SLOW_DISK_MS);
	simulation_append(&it->servers[A], 2, 1, 1);
	bool early =
		raft_fixture_step_until_state_is(&it->fixture, A, RAFT_CANDIDATE, SLOW_DISK_MS / 2);
	ck_assert(raft_fixture_step_until_state_is(&it->fixture, A, RAFT_CANDIDATE, SLOW_DISK_MS));
	return end_with(it, early);
}

static bool a_leader_votes_twice(unsigned parts)
{
	struct simulation *it = elect_with_old_entry(parts, 10);
	struct raft_transfer transfer = {0};

	ck_assert_int_eq(raft_transfer(it->servers[A].raft, &transfer, 2, NULL), 0);
	ask_for_vote(&it->servers[A], 3);
	return end_with(it, it->servers[A].raft->voted_for == 2);
}

static bool a_commit_waits_for_the_next_write(unsigned parts)
{
	struct simulation *it = start_alone(parts);

	simulation_append(&it->servers[A], 2, 1, 1);
	pass(it, 100);
	raft_fixture_set_disk_latency(&it->fixture, A, SLOW_DISK_MS);
	simulation_append_after(&it->servers[A], 2, 2, 1, 2);
	ck_assert_uint_eq(raft_last_index(it->servers[A].raft), 3);
	return end_with(it, raft_last_applied(it->servers[A].raft) < 2);
}

static const struct {
	bool (*happens)(unsigned parts);
	unsigned off;
} faults[] = {
	{an_acknowledged_write_is_lost, GUARD_ALL},
	{an_acknowledged_write_is_lost, GUARD_ACKNOWLEDGE | GUARD_FLOW},
	{a_stale_tail_is_committed, GUARD_COMMIT_CAP},
	{the_commit_index_falls, GUARD_COMMIT_FLOOR},
	{a_leader_never_learns_what_is_committed, GUARD_BARRIER},
	{an_old_term_is_committed_by_counting, GUARD_OLD_TERMS},
	{a_late_reply_goes_to_nobody, GUARD_LATE_REPLY},
	{a_sole_voter_reuses_its_term, GUARD_SOLE_TERM},
	{a_follower_campaigns_with_unstored_entries, GUARD_CAMPAIGN},
	{a_leader_votes_twice, GUARD_ONE_VOTE},
	{a_commit_waits_for_the_next_write, GUARD_COMMIT_NEWS},
};

START_TEST(the_guard_prevents_the_fault)
{
	ck_assert(!faults[_i].happens(GUARD_ALL));
}
END_TEST

START_TEST(without_that_part_the_fault_happens)
{
	ck_assert(faults[_i].happens(GUARD_ALL & ~faults[_i].off));
}
END_TEST

static int refuse_append(struct raft_io *io, struct raft_io_append *request,
			 const struct raft_entry entries[], unsigned count, raft_io_append_cb done)
{
	return RAFT_NOSPACE;
}

START_TEST(a_failed_write_is_fatal)
{
	struct simulation *it = start_alone(GUARD_ALL);

	simulation_append(&it->servers[A], 2, 0, 1);
	ck_assert(!it->servers[A].failed);
	it->servers[A].guard.inner.append = refuse_append;
	simulation_append(&it->servers[A], 2, 1, 1);
	ck_assert(end_with(it, it->servers[A].failed));
}
END_TEST

/* Unguarded, the library frees the message's entries twice here. */
START_TEST(a_reply_that_cannot_be_sent_is_only_lost)
{
	struct simulation *it = start_alone(GUARD_ALL);

	simulation_append(&it->servers[A], 2, 1, 1);
	pass(it, 100);
	it->servers[A].refuse_sends = true;
	simulation_append(&it->servers[A], 2, 1, 2);
	ck_assert(end_with(it,
			   raft_last_applied(it->servers[A].raft) == 2 && !it->servers[A].failed));
}
END_TEST

/* The leader must hear a follower again whose last reply was lost. */
START_TEST(news_of_a_commit_gets_no_reply_but_a_heartbeat_does)
{
	struct simulation *it = start_alone(GUARD_ALL);
	struct server *server = &it->servers[A];

	simulation_append(server, 2, 1, 1);
	pass(it, 100);
	ck_assert_uint_eq(server->sent, 1);
	simulation_append_after(server, 2, 2, 0, 2);
	ck_assert_uint_eq(raft_last_applied(server->raft), 2);
	ck_assert_uint_eq(server->sent, 1);
	simulation_append_after(server, 2, 2, 0, 2);
	ck_assert_uint_eq(server->sent, 2);
	simulation_end(it);
}
END_TEST

void guard_tests(TCase *tests)
{
	tcase_add_loop_test(tests, the_guard_prevents_the_fault, 1, ARRAY_LEN(faults));
	tcase_add_loop_test(tests, without_that_part_the_fault_happens, 0, ARRAY_LEN(faults));
	tcase_add_test(tests, a_failed_write_is_fatal);
	tcase_add_test(tests, a_reply_that_cannot_be_sent_is_only_lost);
	tcase_add_test(tests, news_of_a_commit_gets_no_reply_but_a_heartbeat_does);
}
