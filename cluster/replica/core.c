#include "cluster/replica/core.h"

#include "common/assert.h"
#include "common/log.h"

#define TIMEOUT 1000

struct raft_update core_step(struct core *core, struct raft_event event)
{
	struct raft_update update;

	event.time = core->now;

	int status = raft_step(&core->raft, &event, &update);
	if (status != 0)
		log_fatal("libraft cannot go on: %s", raft_strerror(status));
	return update;
}

struct raft_update core_receive(struct core *core, struct raft_message *message)
{
	return core_step(core,
			 (struct raft_event){.type = RAFT_RECEIVE, .receive.message = message});
}

struct raft_update core_time_out(struct core *core)
{
	core->now += 2 * TIMEOUT + 1;
	return core_step(core, (struct raft_event){.type = RAFT_TIMEOUT});
}

/* To libraft, all up to base is a snapshot, and that has the latest configuration. */
struct raft_update core_open(struct core *core, const struct voter *self,
			     const struct memory_log *log, raft_index base,
			     const struct raft_configuration *members)
{
	raft_index last = memory_log_last(log);
	struct raft_snapshot_metadata start = {base, memory_log_term(log, base),
					       .configuration_index = last};

	ASSERT(base ? start.term != 0 : last == 0 && !members);
	*core = (struct core){.base = base};
	if (raft_init(&core->raft, NULL, NULL, self->id, self->address) != 0)
		mem_check(NULL);
	raft_set_election_timeout(&core->raft, TIMEOUT);
	if (members)
		start.configuration = members_without(members, 0);
	return core_step(core,
			 (struct raft_event){.type = RAFT_START,
					     .start = {self->term, self->vote, base ? &start : NULL,
						       base + 1, memory_log_entry(log, base + 1),
						       (unsigned)(last - base)}});
}

void core_close(struct core *core)
{
	raft_close(&core->raft, NULL);
}

/* It aborts on an index that it has forgotten already. */
void core_forget(struct core *core, raft_index index)
{
	if (index <= core->base)
		return;
	core->base = index;
	core_step(core, (struct raft_event){.type = RAFT_SNAPSHOT, .snapshot = {{index}, 1}});
}

struct raft_request_vote_result core_vote(struct voter *self, const struct memory_log *log,
					  struct raft_message request)
{
	static const struct memory_log empty = {.first = 2, .term_before = 1};
	raft_index last = memory_log_last(log);
	struct raft_configuration pair = {0};
	struct voter before = *self;
	struct core core;

	members_add(&pair, self->id, "voter", RAFT_VOTER);
	members_add(&pair, request.server_id, "candidate", RAFT_VOTER);
	/* A configuration needs an entry. Every candidate has the founding one, which is of term 1.
	 */
	before.term = MAX_OF(before.term, 1);
	core_open(&core, &before, last ? log : &empty, MAX_OF(last, 1), &pair);

	struct raft_request_vote_result result =
		core_receive(&core, &request).messages.batch->request_vote_result;
	self->term = raft_current_term(&core.raft);
	self->vote = raft_voted_for(&core.raft);
	core_close(&core);
	raft_configuration_close(&pair);
	return result;
}
