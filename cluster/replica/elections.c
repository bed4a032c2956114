#include "cluster/replica/elections.h"

#include "cluster/replica/replica.h"

/* Long enough for a pre-vote on a fast link. */
#define TURN_MS 30
/* Lets the other followers see their own links close, or their own time run out. */
#define FIRST_TURN_MS 5
#define DOUBLINGS_MAX 5
/* For so many timeouts after a leader is lost, a node stands back for another that is asking. */
#define COURTEOUS_TIMEOUTS 5
#define STRETCH_HALF_LIFE_MS 10000
#define STRETCH_MAX_MS 4000

static uint64_t timeout_ms(const struct replica *replica)
{
	const struct elections *it = &replica->elections;
	uint64_t halvings = MIN_OF((replica->now_ms - it->stretched_ms) / STRETCH_HALF_LIFE_MS, 63);

	return MAX_OF(replica->options.election_ms, it->stretch_ms >> halvings);
}

static void stretch(struct replica *replica, uint64_t ms)
{
	replica->elections.stretch_ms = MAX_OF(timeout_ms(replica), MIN_OF(ms, STRETCH_MAX_MS));
	replica->elections.stretched_ms = replica->now_ms;
}

uint64_t elections_patience_ms(const struct replica *replica)
{
	return MAX_OF(2 * timeout_ms(replica), replica_patience_ms(replica->options.election_ms));
}

/* The others' disks are taken to be like this one. */
static uint64_t round_ms(const struct replica *replica)
{
	unsigned doublings = MIN_OF(MAX_OF(replica->elections.rounds, 1) - 1, DOUBLINGS_MAX);

	if (!replica_has(replica, CURE_ROUND_TIME))
		return replica->options.election_ms;
	return ((uint64_t)replica->options.election_ms << doublings) + 2 * replica->storage.slow_ms;
}

static uint64_t up_to(struct replica *replica, uint64_t ms)
{
	return replica->host->random(replica) % (ms + 1);
}

/* With UINT64_MAX, how many take turns. */
static unsigned turns_before(const struct replica *replica, raft_id id)
{
	const struct raft_configuration *members = &replica->log.members;
	unsigned count = 0;

	for (const struct raft_server *it = members->servers; it < members->servers + members->n;
	     it++)
		count += it->role == RAFT_VOTER && it->id != replica->elections.last_leader &&
			 it->id < id;
	return count;
}

static void lose_leader(struct replica *replica, uint64_t since_ms)
{
	struct elections *it = &replica->elections;

	it->leader = 0;
	it->lost_ms = since_ms;
	it->next_ms = since_ms + FIRST_TURN_MS +
		      (uint64_t)TURN_MS * turns_before(replica, replica_id(replica));
}

void elections_init(struct replica *replica)
{
	lose_leader(replica, replica->now_ms);
}

static void cast_vote(struct replica *replica)
{
	struct elections *it = &replica->elections;

	it->rounds++;
	it->storing = true;
	it->voted_ms = replica->now_ms;
}

static void take_lead(struct replica *replica)
{
	struct elections *it = &replica->elections;

	it->leader = it->last_leader = replica_id(replica);
	it->last_term = replica_term(replica);
	it->grace_until_ms = replica->now_ms + 2 * (replica->now_ms - it->voted_ms) +
			     elections_patience_ms(replica);
	it->asking = it->storing = false;
	it->rounds = 0;
	it->round_ends_ms = 0;
	flow_begin(replica);
}

void elections_follow_core(struct replica *replica)
{
	struct elections *it = &replica->elections;
	bool leads = raft_state(&replica->core.raft) == RAFT_LEADER;

	if (leads && !replica_leads(replica)) {
		take_lead(replica);
	} else if (it->leader &&
		   (it->last_term != replica_term(replica) || (replica_leads(replica) && !leads))) {
		lose_leader(replica, replica->now_ms);
		/* Whoever has ended the term may well have won the next. */
		it->next_ms += timeout_ms(replica);
	}
}

/* Acts on a step of a candidate. */
static void canvass(struct replica *replica, struct raft_update update)
{
	raft_term before = replica_term(replica);

	replica_take(replica, &update);
	if (replica_term(replica) > before && replica->storage.promises.vote == replica_id(replica))
		cast_vote(replica);
	for (struct raft_message *it = update.messages.batch;
	     it < update.messages.batch + update.messages.n; it++) {
		if (it->type != RAFT_REQUEST_VOTE)
			continue;
		it->request_vote.disrupt_leader = replica->elections.disrupts;
		replica_send(replica, it, NULL);
	}
}

static bool abstains(const struct replica *replica)
{
	return replica_is_healing(replica) && replica_has(replica, CURE_ABSTAIN);
}

static bool may_campaign(const struct replica *replica)
{
	return !abstains(replica) && members_votes(&replica->log.members, replica_id(replica)) &&
	       replica->stored == memory_log_last(&replica->log);
}

/*
 * libraft would let a sole voter lead again without a new term. It could then write a second entry
 * with the index and term of one that a joining node has and it never stored.
 */
static void lead_alone(struct replica *replica)
{
	replica->storage.promises.term++;
	replica->storage.promises.vote = replica_id(replica);
	replica->elections.voted_ms = replica->now_ms;
	canvass(replica, replica_restart_core(replica));
}

static void campaign(struct replica *replica, bool disrupts)
{
	struct elections *it = &replica->elections;

	if (members_votes_alone(&replica->log.members, replica_id(replica))) {
		lead_alone(replica);
		return;
	}
	it->asking = true;
	it->disrupts = disrupts;
	it->next_ms = replica->now_ms + (uint64_t)TURN_MS * turns_before(replica, UINT64_MAX) +
		      up_to(replica, TURN_MS);
	replica_restart_core(replica);
	raft_set_pre_vote(&replica->core.raft, !disrupts);
	canvass(replica, core_time_out(&replica->core));
}

/* A leader that hears from nobody between two timeouts steps down. */
static void step_down(struct replica *replica)
{
	while (replica_leads(replica)) {
		struct raft_update update = core_time_out(&replica->core);

		replica_take(replica, &update);
	}
}

static void watch_followers(struct replica *replica)
{
	if (members_votes_alone(&replica->log.members, replica_id(replica)))
		return;
	if (replica->paused) {
		step_down(replica);
	} else if (replica->now_ms > replica->elections.grace_until_ms &&
		   !flow_has_quorum(replica)) {
		stretch(replica, elections_patience_ms(replica));
		step_down(replica);
	}
}

static void watch_leader(struct replica *replica)
{
	const struct elections *it = &replica->elections;
	uint64_t until = MIN_OF(it->heard_ms + timeout_ms(replica),
				it->stream_ms + elections_patience_ms(replica));

	if (replica->now_ms >= until || replica->paused)
		lose_leader(replica, MIN_OF(until, replica->now_ms));
}

void elections_advance(struct replica *replica)
{
	struct elections *it = &replica->elections;

	if (replica_leads(replica))
		watch_followers(replica);
	else if (it->leader)
		watch_leader(replica);
	if (it->storing &&
	    (storage_has_vote(&replica->storage) || !replica_has(replica, CURE_ROUND_TIME))) {
		it->storing = false;
		it->round_ends_ms = replica->now_ms + round_ms(replica);
		it->next_ms = it->round_ends_ms + up_to(replica, round_ms(replica) / 2);
	}
	if (!it->leader && !it->storing && !replica->paused && replica->now_ms >= it->next_ms &&
	    may_campaign(replica))
		campaign(replica, false);
}

void elections_hear(struct replica *replica, raft_id id, bool on_stream)
{
	struct elections *it = &replica->elections;

	if (id != it->leader || replica_leads(replica))
		return;
	it->longest_silence_ms = MAX_OF(it->longest_silence_ms, replica->now_ms - it->heard_ms);
	it->heard_ms = replica->now_ms;
	if (on_stream)
		it->stream_ms = replica->now_ms;
}

void elections_hear_leader(struct replica *replica, raft_id id)
{
	struct elections *it = &replica->elections;
	bool same = id == it->last_leader && replica_term(replica) == it->last_term;
	uint64_t silence = replica->now_ms - it->heard_ms;

	/* The last messages of a dead leader may still be arriving. */
	if (same && !it->leader && replica->now_ms - it->hung_up_ms < timeout_ms(replica) &&
	    !replica->host->is_linked(replica, id))
		return;
	/* A long silence was a fault, and says nothing of the link. */
	if (same && !it->leader && silence < 2 * timeout_ms(replica))
		stretch(replica, silence + silence / 2);
	if (!same)
		it->heard_ms = replica->now_ms;
	it->leader = it->last_leader = id;
	it->last_term = replica_term(replica);
	it->asking = it->storing = false;
	it->rounds = 0;
	it->round_ends_ms = 0;
	elections_hear(replica, id, true);
}

void elections_suspect(struct replica *replica, raft_id id)
{
	if (id != replica_leader(replica))
		return;
	replica->elections.hung_up_ms = replica->host->now_ms(replica);
	lose_leader(replica, replica->elections.hung_up_ms);
}

void elections_excuse(struct replica *replica, uint64_t ms)
{
	struct elections *it = &replica->elections;

	it->heard_ms = MIN_OF(it->heard_ms + ms, replica->now_ms);
	it->stream_ms = MIN_OF(it->stream_ms + ms, replica->now_ms);
}

static bool may_answer(struct replica *replica, const struct raft_request_vote *request)
{
	const struct elections *it = &replica->elections;

	/* The first to campaign must not find this node a tick behind. */
	if (it->leader && !replica_leads(replica))
		watch_leader(replica);
	/* The only other voter has every committed entry. */
	if (abstains(replica) && request->candidate_id != replica->storage.promises.partner)
		return false;
	if (!replica_has(replica, CURE_EARLY_VOTE) &&
	    !members_votes(&replica->log.members, replica_id(replica)))
		return false;
	if (it->leader)
		return request->disrupt_leader;
	return !request->pre_vote || (!it->storing && replica->now_ms >= it->round_ends_ms);
}

/*
 * Two that grant each other a pre-vote would split the vote, so the higher id stands back. Only for
 * a while after the leader or a round has failed, since the other may be deaf.
 */
static void stand_back(struct replica *replica, const struct raft_request_vote *request)
{
	struct elections *it = &replica->elections;
	raft_index last = memory_log_last(&replica->log);
	bool as_good = request->last_log_index == last &&
		       request->last_log_term == memory_log_term(&replica->log, last);
	uint64_t until = it->rounds ? it->round_ends_ms + round_ms(replica)
				    : it->lost_ms + (uint64_t)COURTEOUS_TIMEOUTS *
							    replica->options.election_ms;

	if (replica->now_ms > until ||
	    (it->asking && as_good && replica_id(replica) < request->candidate_id))
		return;
	it->asking = false;
	it->next_ms =
		MAX_OF(it->next_ms, replica->now_ms + (it->rounds ? round_ms(replica)
								  : replica->options.election_ms));
}

static void answer(struct replica *replica, struct raft_message *message)
{
	struct manifest *promises = &replica->storage.promises;
	struct voter self = {replica_id(replica), replica->options.address, promises->term,
			     promises->vote};
	struct raft_request_vote *request = &message->request_vote;
	struct raft_message reply = {
		RAFT_REQUEST_VOTE_RESULT, message->server_id, message->server_address,
		.request_vote_result = core_vote(&self, &replica->log, *message)};
	struct raft_request_vote_result *result = &reply.request_vote_result;

	/* libraft sends the request's term back, so a node that is terms behind would never learn
	 * it. */
	if (!result->vote_granted && replica_has(replica, CURE_HIGHER_TERM))
		result->term = MAX_OF(result->term, promises->term);
	if (!request->pre_vote && request->term >= promises->term) {
		bool is_new = self.term != promises->term || self.vote != promises->vote;

		promises->term = self.term;
		promises->vote = self.vote;
		/* The running core only has to learn the term. */
		request->disrupt_leader = true;

		struct raft_update update = core_receive(&replica->core, message);
		replica_take(replica, &update);
		if (result->vote_granted && is_new)
			cast_vote(replica);
	} else if (result->vote_granted) {
		stand_back(replica, request);
	}
	replica_send(replica, &reply, NULL);
}

static void take_over(struct replica *replica, const struct raft_message *message)
{
	const struct raft_timeout_now *wish = &message->timeout_now;

	if (message->server_id != replica_leader(replica) || wish->term != replica_term(replica) ||
	    wish->last_log_index != memory_log_last(&replica->log) || !may_campaign(replica))
		return;
	lose_leader(replica, replica->now_ms);
	campaign(replica, true);
}

void elections_receive(struct replica *replica, struct raft_message *message)
{
	if (message->type == RAFT_TIMEOUT_NOW) {
		take_over(replica, message);
	} else if (message->type == RAFT_REQUEST_VOTE) {
		if (may_answer(replica, &message->request_vote))
			answer(replica, message);
		/* In any other state, libraft can take the term of a late pre-vote for a real one.
		 */
	} else if (replica->elections.asking && raft_state(&replica->core.raft) == RAFT_CANDIDATE &&
		   members_votes(&replica->log.members, message->server_id)) {
		canvass(replica, core_receive(&replica->core, message));
	}
}
