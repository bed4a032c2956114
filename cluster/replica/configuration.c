#include "cluster/replica/configuration.h"

#include "cluster/peer/raft_wire.h"

void configurations_set_base(struct configurations *all, const struct raft_snapshot *snapshot)
{
	buf_free(&all->base);
	raft_wire_write_configuration(&all->base, &snapshot->configuration);
	all->base_index = snapshot->configuration_index;
	all->stale = true;
}

raft_index configurations_at(const struct configurations *all, struct raft *raft, raft_index index,
			     struct raft_configuration *out)
{
	for (; index > raft->log.snapshot.last_index; index--) {
		const struct raft_entry *entry = libraft_entry(raft, index);

		if (entry && entry->type == RAFT_CHANGE &&
		    raft_wire_read_configuration(out, reader_of(entry->buf.base, entry->buf.len)))
			return index;
	}
	raft_wire_read_configuration(out, reader_of_buf(&all->base));
	return all->base_index;
}

/* A node that is alone may move. Its new address is logged when the next node is added. */
static void follow_move(struct raft *raft)
{
	struct raft_server *self = libraft_server(&raft->configuration, raft->id);

	if (!self || raft->configuration.n > 1)
		return;
	raft_free(self->address);
	self->address = mem_strdup(raft->address);
}

void configurations_enforce(struct configurations *all, struct raft *raft)
{
	struct raft_configuration found;

	if (all->stale) {
		raft->configuration_index =
			configurations_at(all, raft, raft->commit_index, &found);
		raft_configuration_close(&found);
		all->latest_index = configurations_at(all, raft, raft_last_index(raft), &found);
		/* A leader or a candidate has arrays that follow its own, which is the latest. */
		if (raft_state(raft) == RAFT_LEADER || raft_state(raft) == RAFT_CANDIDATE) {
			raft_configuration_close(&found);
		} else {
			raft_configuration_close(&raft->configuration);
			raft->configuration = found;
		}
		follow_move(raft);
		all->stale = false;
	}
	/* A snapshot of 0.1.0 can hold a change that came after it. */
	bool pending =
		all->latest_index > raft->commit_index && all->latest_index != all->base_index;
	raft->configuration_uncommitted_index = pending ? all->latest_index : 0;
}

void configurations_free(struct configurations *all)
{
	buf_free(&all->base);
}
